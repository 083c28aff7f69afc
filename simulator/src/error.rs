//! SQL Server's errors, and the other reasons for which a request stops early.

use std::io;

/// The number that Azure SQL gives to T-SQL that it lacks.
const REFUSAL: i32 = 40517;

/// Follows a syntax error, since the parser cannot tell wrong SQL from SQL that it lacks.
pub const SUBSET_NOTE: &str = "Note that the demo's simulator knows only a subset of T-SQL.";

pub type Result<T> = std::result::Result<T, Stop>;

#[derive(Debug)]
pub enum Stop {
    /// An error that the client has not been sent yet.
    Error(Box<SqlError>),
    /// A reported error ends the request.
    BatchAborted,
    /// A reported error ends the innermost procedure or dynamic batch.
    ScopeAborted,
    Attention,
    /// The client withdrew a half-sent message with the IGNORE bit.
    Ignored,
    Closed,
    /// The consumer of a row stream needs no more rows.
    Enough,
    Return(i32),
    Break,
    Continue,
}

impl From<io::Error> for Stop {
    fn from(_: io::Error) -> Self {
        Self::Closed
    }
}

impl From<SqlError> for Stop {
    fn from(error: SqlError) -> Self {
        Self::Error(Box::new(error))
    }
}

/// How much an error ends when XACT_ABORT is off.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reach {
    Statement,
    Scope,
    Batch,
    Transaction,
}

#[derive(Clone, Debug)]
pub struct SqlError {
    pub number: i32,
    pub class: u8,
    pub state: u8,
    pub line: u32,
    pub message: String,
    pub reach: Reach,
}

impl SqlError {
    pub fn new(number: i32, message: impl Into<String>) -> Self {
        let (class, state) = match number {
            0 | 3621 => (0, 0),
            5701 | 5703 => (0, 1),
            102..=195 | 1033 | 1038 | 10738 => (15, 1),
            515 => (16, 2),
            547 => (16, 0),
            1205 => (13, 51),
            1222 => (16, 56),
            2601 | 2627 | 18456 => (14, 1),
            2714 => (16, 6),
            2812 => (16, 62),
            3701 => (11, 5),
            4060 => (11, 1),
            4815 => (17, 1),
            8114 => (16, 5),
            266 | 8115 | 8169 => (16, 2),
            _ => (16, 1),
        };
        let reach = match number {
            235 | 241 | 245 | 248 | 530 | 1205 | 2714 | 3609 | 8114 | 8169 => Reach::Transaction,
            102..=195 | 205..=209 | 213 | 257 | 264 | 271 | 273 | 1033 | 4104 | 8120 | 8155 => {
                Reach::Scope
            }
            // What follows may count on what was refused.
            REFUSAL => Reach::Batch,
            _ => Reach::Statement,
        };
        Self {
            number,
            class,
            state,
            line: 0,
            message: message.into(),
            reach,
        }
    }

    /// Neither CATCH nor TRY_CAST may hide a refusal, since SQL Server would not have failed.
    pub fn is_refusal(&self) -> bool {
        self.number == REFUSAL
    }
}

pub fn error(number: i32, message: impl Into<String>) -> Stop {
    SqlError::new(number, message).into()
}

pub fn fail<T>(number: i32, message: impl Into<String>) -> Result<T> {
    Err(error(number, message))
}

/// Refuses what may be valid T-SQL, but is outside the subset.
pub fn refusal(what: &str) -> Stop {
    error(
        REFUSAL,
        format!(
            "{what} is not supported by the demo's simulator; a real SQL Server may accept it."
        ),
    )
}

pub fn unsupported<T>(what: &str) -> Result<T> {
    Err(refusal(what))
}
