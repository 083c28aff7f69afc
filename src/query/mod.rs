//! Statements: their parameters, descriptions and partitions.

mod describe;
mod parameters;
mod partition;

pub use describe::{Description, describe, describe_result};
pub use parameters::{Bound, update_many};
pub use partition::partition;

use crate::columns::TimestampUnit;
use crate::config::{Options, Unit};

pub fn timestamp_unit(options: &Options) -> TimestampUnit {
    match options.timestamp_unit {
        Some(Unit::Nanoseconds) => TimestampUnit::Nanoseconds,
        _ => TimestampUnit::Microseconds,
    }
}
