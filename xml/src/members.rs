//! gzip and bzip2 files of several members, with the zero bytes that tapes and block devices add.

use std::io::{self, BufRead, Read};

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;

/// A decoder that stops at the end of one member.
pub(crate) trait MemberDecoder: Read {
    type Input: BufRead;

    fn begin(input: Self::Input) -> Self;
    fn input(&mut self) -> &mut Self::Input;
    fn end(self) -> Self::Input;
}

macro_rules! member {
    ($decoder:ident) => {
        impl<R: BufRead> MemberDecoder for $decoder<R> {
            type Input = R;

            fn begin(input: R) -> Self {
                Self::new(input)
            }

            fn input(&mut self) -> &mut R {
                self.get_mut()
            }

            fn end(self) -> R {
                self.into_inner()
            }
        }
    };
}
member!(GzDecoder);
member!(BzDecoder);

/// Reads the content of all members of a file, one after the other.
pub(crate) struct Members<M>(Option<M>);

impl<M: MemberDecoder> Members<M> {
    pub fn new(input: M::Input) -> Self {
        Self(Some(M::begin(input)))
    }
}

impl<M: MemberDecoder> Read for Members<M> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = self.0.as_mut().filter(|_| !buffer.is_empty()) {
            if let count @ 1.. = member.read(buffer)? {
                return Ok(count);
            }
            let has_more = skip_zeros(member.input())?;
            self.0 = self.0.take().filter(|_| has_more).map(|done| M::begin(done.end()));
        }
        Ok(0)
    }
}

/// Skips zero bytes, and tells whether anything follows them.
fn skip_zeros(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let bytes = input.fill_buf()?;
        match bytes.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!bytes.is_empty()),
            zeros => input.consume(zeros),
        }
    }
}
