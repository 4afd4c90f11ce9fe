//! A task's failure, on its way to the client.

use std::io;

use datafusion_common::DataFusionError;
use serde::{Deserialize, Serialize};
use slicesort_common::Position;
use slicesort_engine::Failure;

/// A [`Failure`] in a form that serde takes. `Other` is the message of any other error.
#[derive(Serialize, Deserialize)]
pub(super) enum TaskFailure {
    Input { file: String, position: Option<Position>, message: String },
    Io(String),
    Unfit(String),
    UnfitAt { file: String, line: u64, message: String },
    Stored(String),
    Memory { consumer: String, bytes: usize },
    Other(String),
}

impl TaskFailure {
    pub fn of(error: &DataFusionError) -> Self {
        let failure = match error.find_root() {
            DataFusionError::External(inner) => inner.downcast_ref(),
            _ => None,
        };
        match failure {
            Some(Failure::Input(error)) if error.io_kind.is_none() => Self::Input {
                file: error.file.to_string(),
                position: error.position,
                message: error.message.clone(),
            },
            Some(failure @ (Failure::Input(_) | Failure::Io { .. })) => {
                Self::Io(failure.to_string())
            }
            Some(Failure::Unfit(message)) => Self::Unfit(message.clone()),
            Some(Failure::UnfitAt { file, line, message }) => {
                Self::UnfitAt { file: file.to_string(), line: *line, message: message.clone() }
            }
            Some(Failure::Stored(message)) => Self::Stored(message.clone()),
            Some(Failure::Memory { consumer, bytes }) => {
                Self::Memory { consumer: consumer.clone(), bytes: *bytes }
            }
            Some(Failure::Conflict(_)) | None => Self::Other(error.find_root().strip_backtrace()),
        }
    }

    /// The error for the client. A fault of the input reads as it would without a cluster, and any
    /// other names the `executor`.
    pub fn into_error(self, executor: &str) -> DataFusionError {
        let location = format!("on the executor {executor}");
        DataFusionError::from(match self {
            Self::Input { file, position, message } => {
                Failure::Input(slicesort_xml::Error::new(&file.into(), position, message))
            }
            Self::Io(message) => Failure::io(location, io::Error::other(message)),
            Self::Unfit(message) => Failure::Unfit(message),
            Self::UnfitAt { file, line, message } => {
                Failure::UnfitAt { file: file.into(), line, message }
            }
            Self::Stored(message) => Failure::Stored(message),
            Self::Memory { consumer, bytes } => {
                Failure::Memory { consumer: format!("{consumer} {location}"), bytes }
            }
            Self::Other(message) => {
                return DataFusionError::Execution(format!("{location}: {message}"));
            }
        })
    }
}
