//! Days and times of day, as people write them and as date and journalctl print them.

use jiff::{
    Span, Timestamp, ToSpan,
    civil::{Date, Time},
    tz::{Offset, TimeZone},
};

const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// The parts of a text, of which each may be given once.
#[derive(Default)]
struct Parts<'a> {
    date: Option<Date>,
    days_ago: Option<i8>,
    /// From Monday, as 0.
    weekday: Option<i8>,
    year: Option<i16>,
    month: Option<i8>,
    day: Option<i8>,
    time: Option<Time>,
    zone: Option<TimeZone>,
    /// Any other word, which must be what the local zone is called at that time.
    zone_name: Option<&'a str>,
}

/// Reads a text in lower case. One that fits many moments means the most recent, and the next is then given too.
pub fn read(text: &str, now: Timestamp, local: TimeZone) -> Option<(Timestamp, Option<Timestamp>)> {
    let mut parts = Parts::default();
    let mut words = text.split([' ', ',']).filter(|word| !word.is_empty()).peekable();
    while let Some(word) = words.next() {
        match words.next_if(|next| matches!(*next, "am" | "pm")) {
            Some(half) => parts.add_clock(&format!("{word}{half}"))?,
            None => parts.add(word)?,
        }
    }
    let zone = parts.zone.clone().unwrap_or(local);
    let at = |date: Date| zone.to_timestamp(date.to_datetime(parts.time.unwrap_or(Time::midnight()))).ok();
    let (mut date, cycle) = parts.day(zone.to_datetime(now).date())?;
    if let Some(cycle) = cycle
        && at(date)? > now
    {
        date = date.checked_sub(cycle).ok()?;
    }
    let moment = at(date)?;
    let fits_zone = |name: &str| zone.to_offset_info(moment).abbreviation().eq_ignore_ascii_case(name);
    let fits_day = |weekday| weekday == date.weekday().to_monday_zero_offset();
    if !parts.zone_name.is_none_or(fits_zone) || !parts.weekday.is_none_or(fits_day) {
        return None;
    }
    Some((moment, cycle.and_then(|cycle| at(date.checked_add(cycle).ok()?))))
}

impl<'a> Parts<'a> {
    /// The day and, if the text leaves that open, how often such a day comes.
    fn day(&self, today: Date) -> Option<(Date, Option<Span>)> {
        match (self.date, self.days_ago, self.year, self.month, self.day) {
            (Some(date), None, None, None, None) => Some((date, None)),
            (None, Some(days), None, None, None) => Some((today.checked_sub(days.days()).ok()?, None)),
            (None, None, Some(year), Some(month), Some(day)) => Some((Date::new(year, month, day).ok()?, None)),
            (None, None, None, Some(month), Some(day)) => {
                Some((Date::new(today.year(), month, day).ok()?, Some(1.year())))
            }
            (None, None, None, None, None) => match self.weekday {
                Some(weekday) => {
                    let days = (today.weekday().to_monday_zero_offset() - weekday).rem_euclid(7);
                    Some((today.checked_sub(days.days()).ok()?, Some(1.week())))
                }
                None => self.time.map(|_| (today, Some(1.day()))),
            },
            _ => None,
        }
    }

    fn add(&mut self, word: &'a str) -> Option<()> {
        let among = |names: &[&str]| names.iter().position(|name| word.len() >= 3 && name.starts_with(word));
        if let Some(index) = among(&WEEKDAYS) {
            return set(&mut self.weekday, index as i8);
        }
        if let Some(index) = among(&MONTHS) {
            return set(&mut self.month, index as i8 + 1);
        }
        if let Some(zone) = zone(word) {
            return set(&mut self.zone, zone);
        }
        // A year of two digits could as well be a day.
        if word.find('-') == Some(4) && !word[..4].contains(':') {
            let (date, clock) = word.split_once('t').map_or((word, None), |(date, clock)| (date, Some(clock)));
            set(&mut self.date, Date::strptime("%Y-%m-%d", date).ok()?)?;
            return clock.map_or(Some(()), |clock| self.add_clock(clock));
        }
        let is_number = word.bytes().all(|byte| byte.is_ascii_digit());
        match word {
            "today" => set(&mut self.days_ago, 0),
            "yesterday" => set(&mut self.days_ago, 1),
            _ if is_number && word.len() == 4 => set(&mut self.year, word.parse().ok()?),
            _ if is_number => set(&mut self.day, word.parse().ok()?),
            _ if word.starts_with(|first: char| first.is_ascii_digit()) => self.add_clock(word),
            _ => set(&mut self.zone_name, word),
        }
    }

    /// Such as `14:00`, `2pm` or `14:00:07.25+01:00`.
    fn add_clock(&mut self, word: &str) -> Option<()> {
        let (clock, suffix) = word.split_at(word.find(['z', 'u', '+', '-']).unwrap_or(word.len()));
        if !suffix.is_empty() {
            set(&mut self.zone, zone(suffix)?)?;
        }
        let forms = ["%H:%M", "%H:%M:%S%.f", "%I%P", "%I:%M%P", "%I:%M:%S%.f%P"];
        set(&mut self.time, forms.into_iter().find_map(|form| Time::strptime(form, clock).ok())?)
    }
}

fn set<T>(part: &mut Option<T>, value: T) -> Option<()> {
    if part.replace(value).is_none() { Some(()) } else { None }
}

/// `utc`, `z` or an offset such as `+01:00`.
fn zone(word: &str) -> Option<TimeZone> {
    if matches!(word, "utc" | "gmt" | "z") {
        return Some(TimeZone::UTC);
    }
    if !word.starts_with(['+', '-']) {
        return None;
    }
    let midnight_there: Timestamp = format!("1970-01-01T00:00{word}").parse().ok()?;
    Some(TimeZone::fixed(Offset::from_seconds(-midnight_there.as_second() as i32).ok()?))
}
