//! Parsing, rounding, printing and arithmetic of dates and times.

use chrono::{Datelike, Months, NaiveDate, Utc};

use super::{Kind, Type, Value};
use crate::sim::error::{Result, error, fail};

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

fn round(ticks: i64, unit: i64) -> i64 {
    (ticks + unit / 2) / unit * unit
}

fn date_of(ticks: i64) -> NaiveDate {
    NaiveDate::from_num_days_from_ce_opt((ticks / DAY) as i32 + 1).unwrap_or_default()
}

fn ticks_of(date: NaiveDate) -> i64 {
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

/// Reads the ISO forms, giving UTC ticks and the offset.
pub fn parse(text: &str, to: Kind) -> Option<(i64, i16)> {
    let text = text.trim();
    let (date, rest) = match text.split_once(['T', ' ']) {
        Some((date, rest)) if !date.contains(':') => (date, rest.trim()),
        _ if text.contains(':') => ("", text),
        _ => (text, ""),
    };
    let (time, zone) = rest.split_at(rest.find(['+', '-', 'Z']).unwrap_or(rest.len()));
    let (clock, fraction) = time.trim().split_once('.').unwrap_or((time.trim(), ""));
    let is_old_type = matches!(to, Kind::DateTime | Kind::SmallDateTime);
    if fraction.len() > if is_old_type { 3 } else { 9 } || (is_old_type && zone.len() > 1) {
        return None;
    }
    let midnight = if date.is_empty() {
        YEAR_1900
    } else {
        let mut forms = ["%Y-%m-%d", "%Y%m%d", "%m/%d/%Y", "%Y/%m/%d"].iter();
        let date = forms.find_map(|form| NaiveDate::parse_from_str(date, form).ok())?;
        ticks_of(Some(date).filter(|date| (1..=9999).contains(&date.year()))?)
    };
    let offset = match zone.split_at_checked(1) {
        Some(("+", size)) => seconds(size)? / 60,
        Some(("-", size)) => -seconds(size)? / 60,
        None | Some((_, "")) => 0,
        _ => return None,
    };
    let nanoseconds: u32 = format!("{fraction:0<9}").parse().ok()?;
    let local = midnight + seconds(clock)? * SECOND + (i64::from(nanoseconds) + 50) / 100;
    (offset.abs() <= 14 * 60).then_some((local - offset * MINUTE, offset as i16))
}

fn seconds(clock: &str) -> Option<i64> {
    if clock.is_empty() {
        return Some(0);
    }
    let parts: Option<Vec<u8>> = clock.split(':').map(|part| part.parse().ok()).collect();
    let (hour, minute, second) = match parts?[..] {
        [hour @ ..24, minute @ ..60] => (hour, minute, 0),
        [hour @ ..24, minute @ ..60, second @ ..60] => (hour, minute, second),
        _ => return None,
    };
    Some(i64::from(hour) * 3600 + i64::from(minute) * 60 + i64::from(second))
}

/// Prints a moment in one of CONVERT's styles.
pub fn format(utc: i64, offset: i16, ty: Type, style: Option<i64>) -> String {
    let local = round(utc + i64::from(offset) * MINUTE, unit(ty.scale));
    let (date, time) = (date_of(local), local % DAY);
    let (hour, minute) = (time / MINUTE / 60, time / MINUTE % 60);
    let mut clock = format!("{hour:02}:{minute:02}:{:02}", time / SECOND % 60);
    if ty.scale > 0 && !matches!(style, Some(20 | 120)) {
        clock += &format!(".{:07}", time % SECOND)[..=usize::from(ty.scale)];
    }
    let gap = if matches!(style, Some(126 | 127)) {
        "T"
    } else {
        " "
    };
    match (ty.kind, style) {
        (_, Some(112)) => date.to_string().replace('-', ""),
        (Kind::Date, _) | (_, Some(23)) => date.to_string(),
        (Kind::Time, _) => clock,
        (Kind::DateTime | Kind::SmallDateTime, None) => {
            let month = &"JanFebMarAprMayJunJulAugSepOctNovDec"[date.month0() as usize * 3..][..3];
            let half = if hour < 12 { "AM" } else { "PM" };
            format!(
                "{month} {:2} {} {:2}:{minute:02}{half}",
                date.day(),
                date.year(),
                (hour + 11) % 12 + 1
            )
        }
        (Kind::DateTimeOffset, _) => {
            let sign = if offset < 0 { '-' } else { '+' };
            let space = gap.trim_matches('T');
            format!(
                "{date}{gap}{clock}{space}{sign}{:02}:{:02}",
                offset.abs() / 60,
                offset.abs() % 60
            )
        }
        _ => format!("{date}{gap}{clock}"),
    }
}

/// The unit of DATEADD and DATEDIFF.
#[derive(Clone, Copy)]
pub enum Part {
    Months(i64),
    Ticks(i64),
}

impl Part {
    pub fn named(name: &str) -> Result<Self> {
        Ok(match name.to_lowercase().as_str() {
            "year" | "yy" | "yyyy" => Self::Months(12),
            "quarter" | "qq" | "q" => Self::Months(3),
            "month" | "mm" | "m" => Self::Months(1),
            "week" | "wk" | "ww" => Self::Ticks(7 * DAY),
            "day" | "dd" | "d" => Self::Ticks(DAY),
            "hour" | "hh" => Self::Ticks(60 * MINUTE),
            "minute" | "mi" | "n" => Self::Ticks(MINUTE),
            "second" | "ss" | "s" => Self::Ticks(SECOND),
            "millisecond" | "ms" => Self::Ticks(10_000),
            "microsecond" | "mcs" => Self::Ticks(10),
            _ => return fail(155, format!("'{name}' is not a recognized dateadd option.")),
        })
    }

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
