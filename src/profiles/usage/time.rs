//! Times and durations, as people and their tools write them.

use std::{fmt, str::FromStr};

use jiff::{Span, SpanRelativeTo, Timestamp, Unit, civil::DateTime, tz::Offset};

/// As seconds this is the year 5138, so a larger Unix time is in milliseconds.
const LARGEST_UNIX_SECONDS: f64 = 1e11;

/// Forms that are not ISO 8601, yet leave no doubt which number is the day.
const OTHER_FORMS: [&str; 12] = [
    "%d %b %Y %H:%M:%S",
    "%d %b %Y %H:%M",
    "%b %d, %Y %H:%M:%S",
    "%b %d, %Y %H:%M",
    "%Y/%m/%d %H:%M:%S",
    "%Y/%m/%d %H:%M",
    "%d.%m.%Y %H:%M:%S",
    "%d.%m.%Y %H:%M",
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%d %H:%M",
    "%Y-%m-%d %I:%M:%S %p",
    "%Y-%m-%d %I:%M %p",
];

/// Reads ISO 8601, or Unix time in seconds or milliseconds. A time with no zone is taken as UTC.
pub fn parse_time(text: &str) -> Result<Timestamp, &'static str> {
    let unix = |time: f64| {
        let milliseconds = if time < LARGEST_UNIX_SECONDS { time * 1000.0 } else { time };
        Timestamp::from_millisecond(milliseconds as i64).ok().filter(|_| time >= 0.0)
    };
    let civil = || {
        let text = text.trim_end_matches(" UTC").trim_end_matches(" GMT");
        let time =
            text.parse().ok().or_else(|| OTHER_FORMS.iter().find_map(|form| DateTime::strptime(form, text).ok()));
        Offset::UTC.to_timestamp(time.filter(|time| time.year() >= 1970)?).ok()
    };
    let time = match text.parse() {
        Ok(number) => unix(number),
        Err(_) => text.parse().ok().or_else(civil),
    };
    time.ok_or(match text.matches('/').count() {
        2 => "the day and the month could be either way round; write the time like 2025-01-31 14:05:00",
        _ => "not a time; write it like 2025-01-31T14:05:00Z, or as Unix seconds or milliseconds",
    })
}

/// A length of time, such as `5m` or `14d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Seconds(pub u64);

impl FromStr for Seconds {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let total = |span: Span| span.total((Unit::Second, SpanRelativeTo::days_are_24_hours())).ok();
        let seconds = text.parse().ok().and_then(total);
        seconds
            .filter(|seconds| (0.0..=f64::from(u32::MAX)).contains(seconds) && seconds.fract() == 0.0)
            .map(|seconds| Self(seconds as u64))
            .ok_or("expected whole seconds with a unit, such as 30s, 5m, 12h, 14d or 2w")
    }
}

impl fmt::Display for Seconds {
    /// Prometheus reads this form too.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 == 0 {
            return f.write_str("0s");
        }
        let mut left = self.0;
        for (size, unit) in [(86_400, 'd'), (3600, 'h'), (60, 'm'), (1, 's')] {
            if left >= size {
                write!(f, "{}{unit}", left / size)?;
                left %= size;
            }
        }
        Ok(())
    }
}
