//! The days that each date type can hold, counted from 1970.

use std::ops::RangeInclusive;

pub const YEAR_1: i64 = -719_162;
/// Where `datetime` counts from, and the date that SQL Server gives a bare time.
pub const YEAR_1900: i64 = -25_567;
pub const LAST_DAY: i64 = 2_932_896;
const YEAR_1753: i64 = -79_257;

pub const DATE_DAYS: RangeInclusive<i64> = YEAR_1..=LAST_DAY;
pub const DATETIME_DAYS: RangeInclusive<i64> = YEAR_1753..=LAST_DAY;
pub const SMALLDATETIME_DAYS: RangeInclusive<i64> = YEAR_1900..=YEAR_1900 + u16::MAX as i64;
