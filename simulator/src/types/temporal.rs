//! The rounding, parts and arithmetic of dates and times.

use chrono::{Datelike, Months, NaiveDate, Utc};

use super::{Kind, Type, Value};
use crate::error::{Result, error};

pub const SECOND: i64 = 10_000_000;
pub const MINUTE: i64 = 60 * SECOND;
pub const DAY: i64 = 1440 * MINUTE;
pub const YEAR_1900: i64 = 693_595 * DAY;
pub const YEAR_10000: i64 = 3_652_059 * DAY;
const YEAR_1753: i64 = 639_905 * DAY;
const YEAR_1970: i64 = 719_162 * DAY;

pub fn now() -> Value {
    Value::Moment(YEAR_1970 + Utc::now().timestamp_micros() * 10, 0)
}

/// The ticks in one unit of the last fractional digit.
pub fn unit(scale: u8) -> i64 {
    10i64.pow(7 - u32::from(scale))
}

/// `datetime` counts in three-hundredths of a second.
pub fn to_300ths(time_of_day: i64) -> i64 {
    (time_of_day * 300 + SECOND / 2) / SECOND
}

pub fn from_300ths(count: i64) -> i64 {
    (count * SECOND + 150) / 300
}

pub fn round(ticks: i64, unit: i64) -> i64 {
    (ticks + unit / 2) / unit * unit
}

pub fn date_of(ticks: i64) -> NaiveDate {
    NaiveDate::from_num_days_from_ce_opt((ticks / DAY) as i32 + 1).unwrap_or_default()
}

pub fn ticks_of(date: NaiveDate) -> i64 {
    i64::from(date.num_days_from_ce() - 1) * DAY
}

/// Rounds a moment to what `to` can hold, or gives `None` outside its range.
pub fn narrow(utc: i64, offset: i16, to: Type) -> Option<Value> {
    let local = utc.checked_add(i64::from(offset) * MINUTE)?;
    if !(0..YEAR_10000).contains(&local) {
        return None;
    }
    let (midnight, time) = (local - local % DAY, local % DAY);
    let step = unit(to.scale);
    let (ticks, range) = match to.kind {
        Kind::Date => (midnight, 0..YEAR_10000),
        Kind::Time => (round(time, step) % DAY, 0..DAY),
        Kind::DateTime => (
            midnight + from_300ths(to_300ths(time)),
            YEAR_1753..YEAR_10000,
        ),
        Kind::SmallDateTime => (
            midnight + round(from_300ths(to_300ths(time)), MINUTE),
            YEAR_1900..YEAR_1900 + 65_536 * DAY,
        ),
        Kind::DateTime2 => (round(local, step).min(YEAR_10000 - step), 0..YEAR_10000),
        _ => {
            let utc = Some(utc).filter(|utc| (0..YEAR_10000).contains(utc))?;
            return Some(Value::Moment(
                round(utc, step).min(YEAR_10000 - step),
                offset,
            ));
        }
    };
    range.contains(&ticks).then_some(Value::Moment(ticks, 0))
}

/// The first argument of DATEPART, DATEADD and DATEDIFF.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Part {
    Year,
    Quarter,
    Month,
    DayOfYear,
    Day,
    Week,
    IsoWeek,
    Weekday,
    Hour,
    Minute,
    Second,
    Millisecond,
    Microsecond,
    Nanosecond,
    Offset,
}

impl Part {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name.to_lowercase().as_str() {
            "year" | "yy" | "yyyy" => Self::Year,
            "quarter" | "qq" | "q" => Self::Quarter,
            "month" | "mm" | "m" => Self::Month,
            "dayofyear" | "dy" | "y" => Self::DayOfYear,
            "day" | "dd" | "d" => Self::Day,
            "week" | "wk" | "ww" => Self::Week,
            "iso_week" | "isowk" | "isoww" => Self::IsoWeek,
            "weekday" | "dw" | "w" => Self::Weekday,
            "hour" | "hh" => Self::Hour,
            "minute" | "mi" | "n" => Self::Minute,
            "second" | "ss" | "s" => Self::Second,
            "millisecond" | "ms" => Self::Millisecond,
            "microsecond" | "mcs" => Self::Microsecond,
            "nanosecond" | "ns" => Self::Nanosecond,
            "tzoffset" | "tz" => Self::Offset,
            _ => return None,
        })
    }

    pub fn is_in(self, kind: Kind) -> bool {
        match kind {
            Kind::Date => self < Self::Hour,
            Kind::Time => (Self::Hour..Self::Offset).contains(&self),
            Kind::DateTime | Kind::SmallDateTime => self != Self::Offset,
            _ => true,
        }
    }

    /// `date_first` is the day that starts a week, from 1 for Monday.
    pub fn of(self, utc: i64, offset: i16, kind: Kind, date_first: i64) -> i64 {
        let local = utc + i64::from(offset) * MINUTE;
        let (date, time) = (date_of(local), local % DAY);
        // Day zero is a Monday.
        let days_into_week = |day: i64| (day + 1 - date_first).rem_euclid(7);
        let days_into_year = i64::from(date.ordinal0());
        match self {
            Self::Year => date.year().into(),
            Self::Quarter => (date.month0() / 3 + 1).into(),
            Self::Month => date.month().into(),
            Self::DayOfYear => days_into_year + 1,
            Self::Day => date.day().into(),
            Self::Week => (days_into_year + days_into_week(local / DAY - days_into_year)) / 7 + 1,
            Self::IsoWeek => date.iso_week().week().into(),
            Self::Weekday => days_into_week(local / DAY) + 1,
            Self::Hour => time / MINUTE / 60,
            Self::Minute => time / MINUTE % 60,
            Self::Second => time / SECOND % 60,
            // A datetime's two-thirds of a millisecond shows as a whole one.
            Self::Millisecond if kind == Kind::DateTime => round(time % SECOND, unit(3)) / unit(3),
            Self::Millisecond => time % SECOND / unit(3),
            Self::Microsecond => time % SECOND / unit(6),
            Self::Nanosecond => time % SECOND * 100,
            Self::Offset => offset.into(),
        }
    }

    pub fn unit(self) -> Option<Unit> {
        Some(match self {
            Self::Year => Unit::Months(12),
            Self::Quarter => Unit::Months(3),
            Self::Month => Unit::Months(1),
            Self::Week => Unit::Ticks(7 * DAY),
            Self::DayOfYear | Self::Day | Self::Weekday => Unit::Ticks(DAY),
            Self::Hour => Unit::Ticks(60 * MINUTE),
            Self::Minute => Unit::Ticks(MINUTE),
            Self::Second => Unit::Ticks(SECOND),
            Self::Millisecond => Unit::Ticks(unit(3)),
            Self::Microsecond => Unit::Ticks(unit(6)),
            Self::IsoWeek | Self::Nanosecond | Self::Offset => return None,
        })
    }
}

/// What DATEADD and DATEDIFF count in.
#[derive(Clone, Copy)]
pub enum Unit {
    Months(i64),
    Ticks(i64),
}

impl Unit {
    pub fn add(self, count: i32, utc: i64, offset: i16, ty: Type) -> Result<Value> {
        let shift = i64::from(offset) * MINUTE;
        let moved = match self {
            Self::Ticks(size) => size
                .checked_mul(count.into())
                .and_then(|ticks| utc.checked_add(ticks)),
            Self::Months(size) => {
                let date = date_of(utc + shift);
                let months = Months::new(count.unsigned_abs().saturating_mul(size as u32));
                let date = if count < 0 {
                    date.checked_sub_months(months)
                } else {
                    date.checked_add_months(months)
                };
                date.filter(|date| (1..=9999).contains(&date.year()))
                    .map(|date| ticks_of(date) + (utc + shift) % DAY - shift)
            }
        };
        let wrapped = moved.map(|ticks| {
            if ty.kind == Kind::Time {
                ticks.rem_euclid(DAY)
            } else {
                ticks
            }
        });
        wrapped
            .and_then(|ticks| narrow(ticks, offset, ty))
            .ok_or_else(|| {
                error(
                    517,
                    format!(
                        "Adding a value to a '{}' column caused an overflow.",
                        ty.kind.name()
                    ),
                )
            })
    }

    /// How many boundaries of this unit lie before a moment.
    pub fn boundaries(self, ticks: i64) -> i64 {
        match self {
            // Day zero is a Monday, and weeks begin on Sunday.
            Self::Ticks(size) => (ticks + DAY) / size,
            Self::Months(size) => {
                let date = date_of(ticks);
                (i64::from(date.year()) * 12 + i64::from(date.month0())) / size
            }
        }
    }
}
