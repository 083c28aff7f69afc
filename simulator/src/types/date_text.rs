//! Dates and times as text, in the styles of CONVERT.

use chrono::{Datelike, NaiveDate};

use super::temporal::{DAY, MINUTE, SECOND, YEAR_1900, date_of, round, ticks_of, unit};
use super::{Kind, Type};
use crate::error::{Result, Stop, error, refusal};

const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

#[derive(Clone, Copy, PartialEq)]
enum Clock {
    Absent,
    TwelveHour,
    Seconds,
    Fraction,
    /// After a `T`, and with a fraction only if it is not zero.
    Iso,
    IsoInUtc,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Style {
    /// `Y` is the year, `y` its last two digits, `m` the month, `b` its name, `d` the day, and `e`
    /// the day padded with a space.
    date: &'static str,
    clock: Clock,
}

/// Why text was not read.
enum Flaw {
    Malformed,
    NoSuchDay,
    /// SQL Server reads more forms than these, and this may be one.
    Unfamiliar,
}

type Reading<T> = std::result::Result<T, Flaw>;

impl Style {
    pub const DEFAULT: Self = Self {
        date: "b e Y",
        clock: Clock::TwelveHour,
    };
    const CANONICAL: Self = Self {
        date: "Y-m-d",
        clock: Clock::Fraction,
    };

    pub fn numbered(number: i64) -> Option<Self> {
        let (date, clock) = match number {
            0 | 100 => return Some(Self::DEFAULT),
            21 | 25 | 121 => return Some(Self::CANONICAL),
            1 => ("m/d/y", Clock::Absent),
            101 => ("m/d/Y", Clock::Absent),
            2 => ("y.m.d", Clock::Absent),
            102 => ("Y.m.d", Clock::Absent),
            3 => ("d/m/y", Clock::Absent),
            103 => ("d/m/Y", Clock::Absent),
            4 => ("d.m.y", Clock::Absent),
            104 => ("d.m.Y", Clock::Absent),
            5 => ("d-m-y", Clock::Absent),
            105 => ("d-m-Y", Clock::Absent),
            6 => ("d b y", Clock::Absent),
            106 => ("d b Y", Clock::Absent),
            7 => ("b d, y", Clock::Absent),
            107 => ("b d, Y", Clock::Absent),
            8 | 24 | 108 => ("", Clock::Seconds),
            10 => ("m-d-y", Clock::Absent),
            110 => ("m-d-Y", Clock::Absent),
            11 => ("y/m/d", Clock::Absent),
            111 => ("Y/m/d", Clock::Absent),
            12 => ("ymd", Clock::Absent),
            112 => ("Ymd", Clock::Absent),
            20 | 120 => ("Y-m-d", Clock::Seconds),
            23 => ("Y-m-d", Clock::Absent),
            126 => ("Y-m-d", Clock::Iso),
            127 => ("Y-m-d", Clock::IsoInUtc),
            _ => return None,
        };
        Some(Self { date, clock })
    }

    /// The style in which CAST prints a type.
    pub fn usual(kind: Kind) -> Self {
        if is_old(kind) {
            Self::DEFAULT
        } else {
            Self::CANONICAL
        }
    }

    /// Whether a value of this type has anything that the style shows.
    pub fn suits(self, kind: Kind) -> bool {
        match kind {
            Kind::Date => !self.date.is_empty(),
            Kind::Time => self.clock != Clock::Absent,
            _ => true,
        }
    }

    pub fn print(self, utc: i64, offset: i16, ty: Type) -> String {
        let shift = if self.clock == Clock::IsoInUtc {
            0
        } else {
            i64::from(offset) * MINUTE
        };
        let local = round(utc + shift, unit(ty.scale));
        let date = print_date(self.date, date_of(local));
        if ty.kind == Kind::Date || self.clock == Clock::Absent {
            return date;
        }
        let clock = self.print_clock(local % DAY, ty);
        let is_iso = matches!(self.clock, Clock::Iso | Clock::IsoInUtc);
        let zone = match self.clock {
            _ if ty.kind != Kind::DateTimeOffset => String::new(),
            Clock::IsoInUtc => "Z".into(),
            _ => {
                let (gap, sign) = (
                    if is_iso { "" } else { " " },
                    if offset < 0 { '-' } else { '+' },
                );
                format!(
                    "{gap}{sign}{:02}:{:02}",
                    offset.abs() / 60,
                    offset.abs() % 60
                )
            }
        };
        if ty.kind == Kind::Time || date.is_empty() {
            format!("{}{zone}", clock.trim_start())
        } else {
            format!("{date}{}{clock}{zone}", if is_iso { 'T' } else { ' ' })
        }
    }

    fn print_clock(self, time: i64, ty: Type) -> String {
        let (hour, minute, fraction) = (time / MINUTE / 60, time / MINUTE % 60, time % SECOND);
        let digits = match self.clock {
            Clock::TwelveHour => {
                let half = if hour < 12 { "AM" } else { "PM" };
                return format!("{:2}:{minute:02}{half}", (hour + 11) % 12 + 1);
            }
            Clock::Absent | Clock::Seconds => 0,
            Clock::Iso | Clock::IsoInUtc if fraction == 0 => 0,
            _ if is_old(ty.kind) => 3,
            _ => usize::from(ty.scale),
        };
        let fraction = format!(".{fraction:07}");
        format!(
            "{hour:02}:{minute:02}:{:02}{}",
            time / SECOND % 60,
            fraction[..=digits].trim_end_matches('.')
        )
    }

    /// Gives UTC ticks and the offset.
    pub fn read(self, text: &str, to: Kind) -> Result<(i64, i16)> {
        self.read_moment(&text.trim().to_ascii_uppercase(), to)
            .map_err(|flaw| flaw.error(text, to))
    }

    fn read_moment(self, text: &str, to: Kind) -> Reading<(i64, i16)> {
        let mut words = text.split(|next: char| !next.is_alphabetic());
        if !words
            .all(|word| ["", "T", "Z", "AM", "PM"].contains(&word) || month_named(word).is_some())
        {
            return Err(Flaw::Malformed);
        }
        let clock_start = text.find(':').map_or(text.len(), |colon| {
            text[..colon]
                .trim_end_matches(|next: char| next.is_ascii_digit())
                .len()
        });
        let (date, time) = text.split_at(clock_start);
        let midnight = match date.strip_suffix('T').filter(|_| !time.is_empty()) {
            Some(iso) => Self::CANONICAL.read_date(iso, to)?,
            None if date.is_empty() => YEAR_1900,
            None => self.read_date(date.trim_end(), to)?,
        };
        let (clock, zone) = time.split_at(time.find(['+', '-', 'Z']).unwrap_or(time.len()));
        let offset = match zone.split_at_checked(1) {
            None | Some(("Z", "")) => 0,
            Some(_) if is_old(to) && self.clock == Clock::IsoInUtc => return Err(Flaw::Unfamiliar),
            Some(("+", size)) if !is_old(to) && size.contains(':') => {
                read_clock(size, to)? / MINUTE
            }
            Some(("-", size)) if !is_old(to) && size.contains(':') => {
                -read_clock(size, to)? / MINUTE
            }
            // The hyphen may belong to a date that follows the time.
            Some(_) if date.is_empty() => return Err(Flaw::Unfamiliar),
            Some(_) => return Err(Flaw::Malformed),
        };
        if offset.abs() > 14 * 60 {
            return Err(Flaw::Malformed);
        }
        Ok((
            midnight + read_clock(clock, to)? - offset * MINUTE,
            offset as i16,
        ))
    }

    fn read_date(self, text: &str, to: Kind) -> Reading<i64> {
        let fields: Vec<_> = text
            .split(['/', '-', '.', ' ', ','])
            .filter(|field| !field.is_empty())
            .collect();
        let is_named = |field| month_named(field).is_some();
        let [year, month, day] = match fields[..] {
            [digits] if digits.bytes().all(|byte| byte.is_ascii_digit()) => match digits.len() {
                4 => [digits, "1", "1"],
                length @ (6 | 8) => [
                    &digits[..length - 4],
                    &digits[length - 4..length - 2],
                    &digits[length - 2..],
                ],
                _ => return Err(Flaw::Malformed),
            },
            [month, day, year] | [day, month, year] if is_named(month) && day.len() <= 2 => {
                [year, month, day]
            }
            [year, month, day] if is_named(month) => [year, month, day],
            [a, b, c] if !text.contains([' ', ',']) => self.in_order([a, b, c], text, to)?,
            _ => return Err(Flaw::Unfamiliar),
        };
        let year = match (year.len(), number(year)?) {
            (4, year) => year,
            (..=2, year @ ..50) => 2000 + year,
            (..=2, year) => 1900 + year,
            _ => return Err(Flaw::Malformed),
        };
        let month = month_named(month).map_or_else(|| number(month), Ok)?;
        let date = NaiveDate::from_ymd_opt(year as i32, month, number(day)?);
        date.filter(|_| year > 0)
            .map(ticks_of)
            .ok_or(Flaw::NoSuchDay)
    }

    /// Picks the year, the month and the day from three numbers.
    fn in_order<'a>(self, [a, b, c]: [&'a str; 3], text: &str, to: Kind) -> Reading<[&'a str; 3]> {
        let is_year_first = a.len() == 4;
        if self == Self::DEFAULT {
            return Ok(if is_year_first { [a, b, c] } else { [c, a, b] });
        }
        let fields = match self.date.bytes().next() {
            Some(b'Y' | b'y') if c.len() <= 2 => [a, b, c],
            Some(b'm') if is_year_first => [a, b, c],
            Some(b'm') => [c, a, b],
            Some(b'd') if !is_year_first => [c, b, a],
            // Only the newer types read an ISO date as such in a style that puts the day first.
            Some(b'd') if is_old(to) => [a, c, b],
            Some(b'd') if text.contains('-') => [a, b, c],
            _ => return Err(Flaw::Unfamiliar),
        };
        if (fields[0].len() == 4) == self.date.contains('Y') {
            Ok(fields)
        } else {
            Err(Flaw::Malformed)
        }
    }
}

impl Flaw {
    fn error(self, text: &str, to: Kind) -> Stop {
        match self {
            Self::Unfamiliar => refusal(&format!("Reading '{text:.100}' as a date or time")),
            Self::NoSuchDay if is_old(to) => error(
                242,
                format!(
                    "The conversion of a varchar data type to a {} data type resulted in an out-of-range value.",
                    to.name()
                ),
            ),
            _ => error(
                241,
                "Conversion failed when converting date and/or time from character string.",
            ),
        }
    }
}

fn is_old(kind: Kind) -> bool {
    matches!(kind, Kind::DateTime | Kind::SmallDateTime)
}

fn month_named(word: &str) -> Option<u32> {
    let is_meant =
        |name: &str| word.eq_ignore_ascii_case(name) || word.eq_ignore_ascii_case(&name[..3]);
    (1..)
        .zip(MONTHS)
        .find(|(_, name)| is_meant(name))
        .map(|(month, _)| month)
}

fn number(digits: &str) -> Reading<u32> {
    let is_plain = digits.bytes().all(|byte| byte.is_ascii_digit());
    digits
        .parse()
        .ok()
        .filter(|_| is_plain)
        .ok_or(Flaw::Unfamiliar)
}

fn print_date(pattern: &str, date: NaiveDate) -> String {
    let field = |letter| match letter {
        'Y' => format!("{:04}", date.year()),
        'y' => format!("{:02}", date.year() % 100),
        'm' => format!("{:02}", date.month()),
        'b' => MONTHS[date.month0() as usize][..3].into(),
        'd' => format!("{:02}", date.day()),
        'e' => format!("{:2}", date.day()),
        other => other.to_string(),
    };
    pattern.chars().map(field).collect()
}

/// Gives the ticks since midnight.
fn read_clock(text: &str, to: Kind) -> Reading<i64> {
    if text.is_empty() {
        return Ok(0);
    }
    let text = text.trim();
    let (text, half) = text.split_at(text.find(['A', 'P']).unwrap_or(text.len()));
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let fraction = fraction.trim();
    if fraction.len() > if is_old(to) { 3 } else { 9 } {
        return Err(Flaw::Malformed);
    }
    let fields = whole
        .split(':')
        .map(|field| number(field.trim()).map(i64::from));
    let (hour, minute, second, thousandths) = match fields.collect::<Reading<Vec<_>>>()?[..] {
        [hour, minute] if fraction.is_empty() => (hour, minute, 0, 0),
        [hour, minute, second] => (hour, minute, second, 0),
        [hour, minute, second, thousandths @ ..1000] if fraction.is_empty() => {
            (hour, minute, second, thousandths)
        }
        _ => return Err(Flaw::Unfamiliar),
    };
    let hour = match (half, hour) {
        _ if minute > 59 || second > 59 => return Err(Flaw::Malformed),
        ("AM", 12) => 0,
        ("PM", 1..12) => hour + 12,
        ("", ..24) | ("AM", ..12) | ("PM", 12..24) => hour,
        ("" | "AM" | "PM", _) => return Err(Flaw::Malformed),
        _ => return Err(Flaw::Unfamiliar),
    };
    let nanoseconds = i64::from(number(&format!("{fraction:0<9}"))?);
    Ok((hour * 60 + minute) * MINUTE
        + second * SECOND
        + thousandths * unit(3)
        + (nanoseconds + 50) / 100)
}
