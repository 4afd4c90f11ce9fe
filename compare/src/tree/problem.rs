//! What stops the reading of a token, before its place in the document is added.

use datafusion_common::DataFusionError;
use slicesort_engine::Failure;
use slicesort_xml::{Chunk, NeedsDtd};

/// An error that does not know its line and column yet.
pub enum TokenError {
    /// A fault of the document, described for its user.
    Message(String),
    /// A failure of the job, such as a lack of memory.
    Other(Box<DataFusionError>),
    /// A builder that cannot store has met a subtree that needs it.
    TooLarge,
}

impl From<NeedsDtd> for TokenError {
    fn from(error: NeedsDtd) -> Self {
        Self::Message(error.to_string())
    }
}

impl From<DataFusionError> for TokenError {
    fn from(error: DataFusionError) -> Self {
        Self::Other(error.into())
    }
}

impl TokenError {
    /// The error with the position of `token` in `chunk`.
    #[cold]
    pub fn at(self, chunk: &Chunk, token: usize) -> DataFusionError {
        let offset = chunk.offset() + chunk.tape().range(token).start as u64;
        match self {
            Self::Message(message) => Failure::from(chunk.error(offset, message)).into(),
            other => other.within(chunk.file()),
        }
    }

    /// The error with only the name of its `file`.
    #[cold]
    pub fn within(self, file: &str) -> DataFusionError {
        match self {
            Self::Message(message) => Failure::Unfit(format!("{file}: {message}")).into(),
            Self::Other(error) => *error,
            // Whoever uses a builder that stores nothing tries again with one that does.
            Self::TooLarge => Failure::Unfit(format!("{file}: a subtree is too large")).into(),
        }
    }
}
