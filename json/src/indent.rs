//! Laying out JSON with each child on a line of its own.

/// Takes the text of one value in any pieces, and writes it indented.
pub struct Indenter {
    /// A line break, with the indentation of the line that the value starts on.
    margin: Vec<u8>,
    /// What each level adds to that.
    step: Vec<u8>,
    depth: usize,
    /// A bracket has just opened, and may turn out to hold nothing.
    is_after_opener: bool,
    is_in_string: bool,
    is_escaped: bool,
}

impl Indenter {
    /// An indenter for a value whose line starts with `margin`, line break and all. Each level gets one
    /// more `step`.
    pub fn new(margin: &[u8], step: &[u8]) -> Self {
        let (depth, is_after_opener, is_in_string, is_escaped) = Default::default();
        let (margin, step) = (margin.to_vec(), step.to_vec());
        Self { margin, step, depth, is_after_opener, is_in_string, is_escaped }
    }

    /// Appends the next `text` of the value.
    pub fn write(&mut self, text: &[u8], out: &mut Vec<u8>) {
        for &byte in text {
            if self.is_in_string {
                self.is_in_string = self.is_escaped || byte != b'"';
                self.is_escaped = !self.is_escaped && byte == b'\\';
                out.push(byte);
                continue;
            }
            if byte.is_ascii_whitespace() {
                continue;
            }
            let is_closer = matches!(byte, b']' | b'}');
            self.depth = self.depth.saturating_sub(is_closer.into());
            if std::mem::take(&mut self.is_after_opener) != is_closer {
                self.new_line(out);
            }
            out.push(byte);
            match byte {
                b'[' | b'{' => (self.depth, self.is_after_opener) = (self.depth + 1, true),
                b',' => self.new_line(out),
                b':' => out.push(b' '),
                _ => self.is_in_string = byte == b'"',
            }
        }
    }

    fn new_line(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.margin);
        (0..self.depth).for_each(|_| out.extend_from_slice(&self.step));
    }
}
