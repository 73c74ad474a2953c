//! The value of `--since`.

use std::{
    fmt,
    str::FromStr,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use super::{Header, SECOND, Time};

/// Nanoseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Since(u64);

impl Since {
    /// The same moment on a recording's clock; 0 if it is before the start.
    pub fn time_in(self, header: &Header) -> Time {
        self.0.saturating_sub(header.start)
    }

    fn parse(text: &str, now: Duration) -> Option<Self> {
        let text = text.trim().to_lowercase();
        let length = text.strip_suffix("ago").or(text.strip_prefix('-')).unwrap_or(&text).trim();
        let moment = match humantime::parse_duration(length) {
            Ok(length) => now.saturating_sub(length),
            Err(_) if text == "now" => now,
            Err(_) => on_calendar(&text, now)?,
        };
        Some(Self(moment.as_nanos().try_into().unwrap_or(u64::MAX)))
    }
}

impl FromStr for Since {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self::parse(text, now).ok_or("not a time, such as 2h, yesterday, 14:00 or '2026-03-01 14:00'".into())
    }
}

impl fmt::Display for Since {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_nanos(self.0));
        f.write_str(&time.to_string().replace('T', " ").replace('Z', " UTC"))
    }
}

/// A day, a time of day, or both; local unless a zone follows.
fn on_calendar(text: &str, now: Duration) -> Option<Duration> {
    let (text, zone) = split_zone(text)?;
    let day_length = match text.find(':') {
        Some(colon) => text[..colon].trim_end_matches(|digit: char| digit.is_ascii_digit()).len(),
        None => text.len(),
    };
    let (day, clock) = text.split_at(day_length);
    let mut moment = broken_down(now.as_secs() as i64, zone)?;
    match day.strip_suffix('t').unwrap_or(day).trim() {
        "" if clock.is_empty() => return None,
        "" | "today" => {}
        "yesterday" => moment.tm_mday -= 1,
        date => {
            let [year @ 1000..=9999, month, day] = numbers(date, '-')?[..] else { return None };
            // It refuses the 30th of February, which mktime would make a day in March.
            humantime::parse_rfc3339(&format!("{:04}-{month:02}-{day:02}T00:00:00Z", 2000 + year % 400)).ok()?;
            (moment.tm_year, moment.tm_mon, moment.tm_mday) = (year - 1900, month - 1, day);
        }
    }
    let (clock, fraction) = clock.split_once('.').unwrap_or((clock, "0"));
    let fraction = fraction.bytes().all(|digit| digit.is_ascii_digit()).then(|| format!("{fraction:0<9.9}"))?;
    (moment.tm_hour, moment.tm_min, moment.tm_sec) = match numbers(clock, ':')?[..] {
        [] => (0, 0, 0),
        [hour @ 0..24, minute @ 0..60] => (hour, minute, 0),
        [hour @ 0..24, minute @ 0..60, second @ 0..=60] => (hour, minute, second),
        _ => return None,
    };
    moment.tm_isdst = -1;
    // SAFETY: either call reads and normalises the one `tm`.
    let seconds =
        unsafe { if let Some(zone) = zone { libc::timegm(&mut moment) - zone } else { libc::mktime(&mut moment) } };
    Some(Duration::new(seconds.max(0) as u64, (fraction.parse::<u64>().ok()? % SECOND) as u32))
}

/// Takes `utc`, `z` or an offset such as `+01:00` off the end, as seconds east of Greenwich.
fn split_zone(text: &str) -> Option<(&str, Option<i64>)> {
    if let Some(rest) = text.strip_suffix("utc").or(text.strip_suffix('z')) {
        return Some((rest.trim_end(), Some(0)));
    }
    let Some(sign) = text.rfind(['+', '-']).filter(|&sign| text[..sign].contains(':')) else {
        return Some((text, None));
    };
    let digits = text[sign + 1..].replace(':', "");
    let offset: i64 = format!("{digits:0<4}").parse().ok().filter(|_| matches!(digits.len(), 2 | 4))?;
    let seconds = offset / 100 * 3600 + offset % 100 * 60;
    Some((text[..sign].trim_end(), Some(if text[sign..].starts_with('-') { -seconds } else { seconds })))
}

fn numbers(text: &str, separator: char) -> Option<Vec<i32>> {
    text.split_terminator(separator).map(|number| number.parse().ok()).collect()
}

fn broken_down(seconds: i64, zone: Option<i64>) -> Option<libc::tm> {
    // SAFETY: all zeroes are a valid `tm`, and either call writes to that one alone.
    unsafe {
        let mut moment = std::mem::zeroed();
        let filled = match zone {
            Some(zone) => libc::gmtime_r(&(seconds + zone), &mut moment),
            None => libc::localtime_r(&seconds, &mut moment),
        };
        (!filled.is_null()).then_some(moment)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_read_as_people_write_it() {
        let now = humantime::parse_rfc3339("2026-03-01T15:30:00Z").unwrap().duration_since(UNIX_EPOCH).unwrap();
        let read = |text| Since::parse(text, now).map(|since| since.to_string());
        for (text, moment) in [
            ("2h", "2026-03-01 13:30:00"),
            (" 2 Days AGO", "2026-02-27 15:30:00"),
            ("Yesterday UTC", "2026-02-28 00:00:00"),
            ("yesterday 9:05 utc", "2026-02-28 09:05:00"),
            ("14:00Z", "2026-03-01 14:00:00"),
            ("2024-02-29T14:00:07.25Z", "2024-02-29 14:00:07"),
            ("2026-03-01 14:00 -05:30", "2026-03-01 19:30:00"),
            ("500years", "1970-01-01 00:00:00"),
        ] {
            assert_eq!(read(text), Some(format!("{moment} UTC")), "{text}");
        }
        for text in
            ["", "utc", "7", "soon", "2026-02-30", "2026-03-01 24:00", "01-03-2026", "1/3/2026", "14:00 pm", "é:é"]
        {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
