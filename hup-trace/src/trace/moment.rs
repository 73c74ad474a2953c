//! Points and lengths of time, as people write them.

use std::{
    fmt,
    str::FromStr,
    time::{Duration, SystemTime},
};

use jiff::{Span, Timestamp, civil::Date, tz::TimeZone};
use serde::{Deserialize, Serialize};

use super::{SECOND, calendar};

/// A reading of the wall clock, in nanoseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Moment(pub u64);

impl Moment {
    pub const FOR_EVER: Self = Self(u64::MAX);

    pub fn now() -> Self {
        Self(nanoseconds(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()))
    }

    pub fn plus(self, nanoseconds: u64) -> Self {
        Self(self.0.saturating_add(nanoseconds))
    }

    pub fn minus(self, nanoseconds: u64) -> Self {
        Self(self.0.saturating_sub(nanoseconds))
    }

    /// In nanoseconds; 0 if `earlier` is later.
    pub fn since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }

    /// In UTC, to the microsecond.
    pub fn rfc3339(self) -> String {
        format!("{:.6}", self.timestamp())
    }

    fn timestamp(self) -> Timestamp {
        Timestamp::from_nanosecond(self.0.into()).unwrap_or_default()
    }

    fn of(timestamp: Timestamp) -> Self {
        Self(timestamp.as_nanosecond().clamp(0, u64::MAX.into()) as u64)
    }
}

/// The end of a period. A time of day means the most recent one, unless the period starts after that.
#[derive(Clone, Copy, Debug)]
pub struct Until {
    moment: Moment,
    /// For a time of day or a weekday alone: the next time that it comes.
    next: Option<Moment>,
}

impl Until {
    pub fn after(self, since: Moment) -> Moment {
        self.next.filter(|_| self.moment < since).unwrap_or(self.moment)
    }

    fn parse(text: &str, now: Moment, local: TimeZone) -> Option<Self> {
        let once = |moment| Some(Self { moment, next: None });
        let text = text.trim().to_lowercase();
        if text == "now" {
            return once(now);
        }
        if let Some(seconds) = text.strip_prefix('@') {
            return once(Moment(nanoseconds(Duration::try_from_secs_f64(seconds.parse().ok()?).ok()?)));
        }
        let ago = text.strip_suffix("ago").or(text.strip_prefix('-')).unwrap_or(&text);
        if let Some(length) = length_with_units(ago) {
            return once(now.minus(nanoseconds(length)));
        }
        let (timestamp, next) = calendar::read(&text, now.timestamp(), local)?;
        Some(Self { moment: Moment::of(timestamp), next: next.map(Moment::of) })
    }
}

impl FromStr for Until {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::parse(text, Moment::now(), TimeZone::system())
            .ok_or("not a time, such as 2h, yesterday, 14:00 or '2026-03-01 14:00'")
    }
}

impl FromStr for Moment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(text.parse::<Until>()?.moment)
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.timestamp().strftime("%Y-%m-%d %H:%M:%S UTC"))
    }
}

fn nanoseconds(length: Duration) -> u64 {
    length.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// A length of time. A bare number is seconds, as for sleep(1).
pub fn parse_length(text: &str) -> Result<Duration, &'static str> {
    const LONGEST: Duration = Duration::from_secs(100 * 365 * 86_400);
    let length = match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => length_with_units(&text.to_lowercase()),
    };
    length.map(|length| length.min(LONGEST)).ok_or("not a length of time, such as 500ms, 30s or 2h")
}

/// Such as `1h 30m` or `1.5 days`. jiff wants the units in order and allows no fraction of a day, so it
/// is asked for each unit alone.
fn length_with_units(text: &str) -> Option<Duration> {
    let is_numeric = |c: char| c.is_ascii_digit() || c == '.';
    let mut rest = text.trim();
    let mut total = None;
    while !rest.is_empty() {
        let (number, after) = rest.split_at(rest.find(|c| !is_numeric(c))?);
        let (unit, after) = after.split_at(after.find(is_numeric).unwrap_or(after.len()));
        let nanoseconds = number.parse::<f64>().ok()? * length_of_unit(unit.trim())? as f64;
        if nanoseconds >= u64::MAX as f64 {
            return None;
        }
        total = Some(Duration::from_nanos(nanoseconds.round() as u64).checked_add(total.unwrap_or_default())?);
        rest = after;
    }
    total
}

/// In nanoseconds. A month and a year are of average length.
fn length_of_unit(unit: &str) -> Option<u64> {
    const DAY: u64 = 86_400 * SECOND;
    if !unit.chars().all(char::is_alphabetic) {
        return None;
    }
    let one: Span = format!("1 {unit}").parse().ok()?;
    let nanoseconds = if one.get_years() == 1 {
        DAY * 1461 / 4
    } else if one.get_months() == 1 {
        DAY * 3044 / 100
    } else {
        one.to_duration(Date::default()).ok()?.as_nanos() as u64
    };
    Some(nanoseconds)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// On a Sunday, at 17:30 by the local clock.
    fn parse(text: &str) -> Option<Until> {
        let now = Moment("2026-03-01T15:30:00Z".parse::<Timestamp>().unwrap().as_nanosecond() as u64);
        Until::parse(text, now, TimeZone::posix("EET-2").unwrap())
    }

    fn read(text: &str) -> Option<String> {
        parse(text).map(|until| until.moment.to_string())
    }

    #[test]
    fn a_period_that_ends_at_a_time_of_day_ends_after_its_start() {
        for (since, until, end) in [
            ("22:00", "06:00", "2026-03-01 04:00:00"),
            ("17:00", "18:00", "2026-03-01 16:00:00"),
            ("17:00", "06:00", "2026-03-02 04:00:00"),
            ("friday", "monday", "2026-03-01 22:00:00"),
            ("3 days", "18:00", "2026-02-28 16:00:00"),
            ("17:00", "today 06:00", "2026-03-01 04:00:00"),
        ] {
            let found = parse(until).unwrap().after(parse(since).unwrap().moment);
            assert_eq!(found.to_string(), format!("{end} UTC"), "{since} to {until}");
        }
    }

    #[test]
    fn a_time_is_read_as_people_write_it() {
        for (text, moment) in [
            ("2h", "2026-03-01 13:30:00"),
            (" 2 Days AGO", "2026-02-27 15:30:00"),
            ("-30m 1h", "2026-03-01 14:00:00"),
            ("Yesterday UTC", "2026-02-28 00:00:00"),
            ("yesterday 9:05 utc", "2026-02-28 09:05:00"),
            ("14:00Z", "2026-03-01 14:00:00"),
            ("14:00", "2026-03-01 12:00:00"),
            ("2026-3-1", "2026-02-28 22:00:00"),
            ("2024-02-29T14:00:07.25Z", "2024-02-29 14:00:07"),
            ("2026-03-01 14:00 -05:30", "2026-03-01 19:30:00"),
            ("2026-03-01 14:00 +0100", "2026-03-01 13:00:00"),
            ("23:00", "2026-02-28 21:00:00"),
            ("today 23:00", "2026-03-01 21:00:00"),
            ("2am", "2026-03-01 00:00:00"),
            ("12 AM", "2026-02-28 22:00:00"),
            ("yesterday 12:30pm", "2026-02-28 10:30:00"),
            ("monday", "2026-02-22 22:00:00"),
            ("Sun", "2026-02-28 22:00:00"),
            ("sunday 18:00", "2026-02-22 16:00:00"),
            ("@1798000000", "2026-12-23 04:26:40"),
            ("Sat Feb 28 04:07:47 UTC 2026", "2026-02-28 04:07:47"),
            ("Sat Feb 28 04:07:47 PM EET 2026", "2026-02-28 14:07:47"),
            ("Sat 28 Feb 2026 04:07:47 AM UTC", "2026-02-28 04:07:47"),
            ("Sat, 28 Feb 2026 04:07:47 +0100", "2026-02-28 03:07:47"),
            ("Sat 2026-02-28 04:07:47 EET", "2026-02-28 02:07:47"),
            ("2026-02-28T04:07:47+01:00", "2026-02-28 03:07:47"),
            ("Feb 28 04:07:47.123456", "2026-02-28 02:07:47"),
            ("Dec 25 04:07:47", "2025-12-25 02:07:47"),
            ("500years", "1970-01-01 00:00:00"),
        ] {
            assert_eq!(read(text), Some(format!("{moment} UTC")), "{text}");
        }
    }

    #[test]
    fn what_is_no_time_is_refused() {
        let huge = "18446744073709551615s 1000ms";
        for text in ["", "utc", "7", "soon", "2026-02-30", "2026-03-01 24:00", "01-03-2026", "1/3/2026", "é:é", huge]
        {
            assert_eq!(read(text), None, "{text}");
        }
        for text in ["13pm", "feb", "@", "@-1", "Mon 2026-03-01", "14:00 PST", "14:00 15:00", "today monday", "feb 30"]
        {
            assert_eq!(read(text), None, "{text}");
        }
        for text in ["", "-1", "nan", "1 parsec", "s", "1..5s", "1h 30", huge] {
            assert!(parse_length(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_length_is_read_in_any_unit() {
        let day = 86_400_000;
        for (text, milliseconds) in
            [("0", 0), ("1.5", 1500), ("500MS", 500), ("1m30s", 90_000), ("1.5 days", day * 3 / 2), ("1w", 7 * day)]
        {
            assert_eq!(parse_length(text), Ok(Duration::from_millis(milliseconds)), "{text}");
        }
    }
}
