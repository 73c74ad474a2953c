//! Points and lengths of time, as people write them.

use std::{
    fmt,
    str::FromStr,
    time::{Duration, SystemTime},
};

use jiff::{
    Span, Timestamp,
    civil::{Date, Time},
    tz::{Offset, TimeZone},
};
use serde::{Deserialize, Serialize};

use super::SECOND;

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

    fn parse(text: &str, now: Self, local: TimeZone) -> Option<Self> {
        let text = text.trim().to_lowercase();
        if text == "now" {
            return Some(now);
        }
        let ago = text.strip_suffix("ago").or(text.strip_prefix('-')).unwrap_or(&text);
        if let Some(length) = length_with_units(ago) {
            return Some(now.minus(nanoseconds(length)));
        }
        let timestamp = on_calendar(&text, now.timestamp(), local)?;
        Some(Self(timestamp.as_nanosecond().clamp(0, u64::MAX.into()) as u64))
    }
}

impl FromStr for Moment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::parse(text, Self::now(), TimeZone::system())
            .ok_or("not a time, such as 2h, yesterday, 14:00 or '2026-03-01 14:00'")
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

/// A day, a time of day, or both; local unless a zone follows.
fn on_calendar(text: &str, now: Timestamp, local: TimeZone) -> Option<Timestamp> {
    let (text, zone) = split_zone(text, local)?;
    let day_length = match text.find(':') {
        Some(colon) => text[..colon].trim_end_matches(|digit: char| digit.is_ascii_digit()).len(),
        None => text.len(),
    };
    let (day, clock) = text.split_at(day_length);
    let today = zone.to_datetime(now).date();
    let date = match day.strip_suffix('t').unwrap_or(day).trim() {
        "" if clock.is_empty() => return None,
        "" | "today" => today,
        "yesterday" => today.yesterday().ok()?,
        // A year of two digits could as well be a day.
        date if date.find('-') == Some(4) => Date::strptime("%Y-%m-%d", date).ok()?,
        _ => return None,
    };
    let time = if clock.is_empty() {
        Time::midnight()
    } else {
        Time::strptime("%H:%M", clock).or_else(|_| Time::strptime("%H:%M:%S%.f", clock)).ok()?
    };
    zone.to_timestamp(date.to_datetime(time)).ok()
}

/// Takes `utc`, `z` or an offset such as `+01:00` off the end.
fn split_zone(text: &str, local: TimeZone) -> Option<(&str, TimeZone)> {
    if let Some(rest) = text.strip_suffix("utc").or(text.strip_suffix('z')) {
        return Some((rest.trim_end(), TimeZone::UTC));
    }
    let Some(sign) = text.rfind(['+', '-']).filter(|&sign| text[..sign].contains(':')) else {
        return Some((text, local));
    };
    let midnight_there: Timestamp = format!("1970-01-01T00:00{}", &text[sign..]).parse().ok()?;
    let offset = Offset::from_seconds(-midnight_there.as_second() as i32).ok()?;
    Some((text[..sign].trim_end(), TimeZone::fixed(offset)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Option<String> {
        let now = Moment("2026-03-01T15:30:00Z".parse::<Timestamp>().unwrap().as_nanosecond() as u64);
        let local = TimeZone::fixed(Offset::from_hours(2).unwrap());
        Moment::parse(text, now, local).map(|moment| moment.to_string())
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
