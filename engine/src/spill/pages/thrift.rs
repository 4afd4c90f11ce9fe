//! As much of Thrift's compact protocol as a page's header and a footer need.

use slicesort_common::packing::{Packed, push_bytes, push_number};

const I32: u8 = 5;
const I64: u8 = 6;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const STRUCT: u8 = 12;

/// Writes the fields of one struct. Their ids must ascend in steps of less than 16.
pub(super) struct StructWriter<'a> {
    out: &'a mut Vec<u8>,
    last_id: u8,
}

impl StructWriter<'_> {
    /// Appends the struct whose fields `fill` writes.
    pub fn write(out: &mut Vec<u8>, fill: impl FnOnce(&mut StructWriter)) {
        fill(&mut StructWriter { out, last_id: 0 });
        out.push(0);
    }

    pub fn i32(&mut self, id: u8, number: usize) -> &mut Self {
        self.field(id, I32).number(number)
    }

    pub fn i64(&mut self, id: u8, number: usize) -> &mut Self {
        self.field(id, I64).number(number)
    }

    pub fn text(&mut self, id: u8, text: &str) -> &mut Self {
        push_bytes(text.as_bytes(), self.field(id, BINARY).out);
        self
    }

    pub fn structure(&mut self, id: u8, fill: impl FnOnce(&mut StructWriter)) {
        Self::write(self.field(id, STRUCT).out, fill);
    }

    pub fn list_of_one_i32(&mut self, id: u8, number: usize) -> &mut Self {
        self.list(id, I32, 1).number(number)
    }

    pub fn list_of_one_text(&mut self, id: u8, text: &str) -> &mut Self {
        push_bytes(text.as_bytes(), self.list(id, BINARY, 1).out);
        self
    }

    /// Writes a list of `count` structs. `fill` is given the index of each.
    pub fn structures(
        &mut self,
        id: u8,
        count: usize,
        fill: impl Fn(usize, &mut StructWriter),
    ) -> &mut Self {
        self.list(id, STRUCT, count);
        (0..count).for_each(|index| Self::write(self.out, |fields| fill(index, fields)));
        self
    }

    fn field(&mut self, id: u8, kind: u8) -> &mut Self {
        self.out.push((id - std::mem::replace(&mut self.last_id, id)) << 4 | kind);
        self
    }

    fn list(&mut self, id: u8, kind: u8, count: usize) -> &mut Self {
        const LONG: usize = 15;
        self.field(id, LIST).out.push((count.min(LONG) as u8) << 4 | kind);
        if count >= LONG {
            push_number(count as u64, self.out);
        }
        self
    }

    fn number(&mut self, number: usize) -> &mut Self {
        push_number((number as u64) << 1, self.out);
        self
    }
}

/// Reads the next `N` fields, all of which are numbers.
pub(super) fn read_numbers<const N: usize>(fields: &mut Packed) -> [usize; N] {
    [(); N].map(|()| {
        fields.byte();
        (fields.number() >> 1) as usize
    })
}
