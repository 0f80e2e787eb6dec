//! The ways in which a computation ends early.

/// Why a computation gave no result. Every message names the cause and the remedy.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    /// The caller may know a label for the spin, so the number is kept apart from the words.
    #[error("spin {spin} {problem}")]
    AtSpin { spin: usize, problem: String },
    #[error("{what} needs {needed:.0} bytes of memory")]
    Memory { what: String, needed: f64 },
    #[error("interrupted")]
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::Invalid`] with a formatted message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::Invalid(format!($($message)+)));
        }
    };
}
pub(crate) use ensure;
