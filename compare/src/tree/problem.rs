//! What stops the reading of a token, before its place in the document is added.

use datafusion_common::DataFusionError;
use slicesort_engine::Failure;
use slicesort_xml::{Chunk, NeedsDtd};

pub enum Problem {
    Message(String),
    Other(Box<DataFusionError>),
    /// A builder that cannot store has met a subtree that needs it.
    TooLarge,
}

impl From<NeedsDtd> for Problem {
    fn from(error: NeedsDtd) -> Self {
        Self::Message(error.to_string())
    }
}

impl From<DataFusionError> for Problem {
    fn from(error: DataFusionError) -> Self {
        Self::Other(error.into())
    }
}

impl Problem {
    #[cold]
    pub fn at(self, chunk: &Chunk, token: usize) -> DataFusionError {
        let offset = chunk.offset() + chunk.tape().range(token).start as u64;
        match self {
            Self::Message(message) => Failure::from(chunk.error(offset, message)).into(),
            other => other.within(chunk.file()),
        }
    }

    /// For a problem that has no place in `file`.
    #[cold]
    pub fn within(self, file: &str) -> DataFusionError {
        match self {
            Self::Message(message) => Failure::Unfit(format!("{file}: {message}")).into(),
            Self::Other(error) => *error,
            Self::TooLarge => unreachable!("what is too large is left to the builder that stores"),
        }
    }
}
