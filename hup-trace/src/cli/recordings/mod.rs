//! The options of `watch` and `explain`.

mod filter;

use std::{path::PathBuf, time::Duration};

use bytesize::ByteSize;
use clap::{Args, ValueHint};
pub use filter::{FilterOptions, terminal_name};

use super::{AnyFormat, JsonFlag, Recording, duration};
use crate::{
    signal::Signal,
    trace::{Moment, Until},
};

#[derive(Args)]
pub struct Watch {
    /// The signals to trace, by name or number
    #[arg(long, value_delimiter = ',', default_value = "HUP,CONT")]
    pub signal: Vec<Signal>,
    /// Stop after this long, such as 30s or 2h
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub duration: Option<Duration>,
    #[command(flatten)]
    pub json: JsonFlag,
    /// Keep the conclusions in this folder, for `why`; each user can read their own
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub history: Option<PathBuf>,
    /// Keep at most this much history, dropping repeats and routine ends first
    #[arg(long, value_name = "SIZE", default_value = "256MiB", requires = "history", value_parser = history_size)]
    pub history_size: u64,
    /// Fold a long run of alike signals into a count, and in the report one of alike deaths too
    #[arg(long)]
    pub fold: bool,
    #[command(flatten)]
    pub recording: Recording,
    /// Record only the processes that a story or a death needs
    #[arg(long, requires = "output")]
    pub lean: bool,
    /// Rename the recording to FILE.1, FILE.2 and so on at this size, such as 64MiB
    #[arg(long, value_name = "SIZE", requires = "output", value_parser = size)]
    pub max_size: Option<u64>,
    /// Keep only this many files, deleting the oldest [default: all]
    #[arg(long, value_name = "COUNT", requires = "max_size", value_parser = clap::value_parser!(u32).range(2..))]
    pub max_files: Option<u32>,
    /// Keep only this much in all the files, deleting the oldest, such as 512MiB [default: all]
    #[arg(long, value_name = "SIZE", requires = "max_size", value_parser = size)]
    pub max_total: Option<u64>,
    #[command(flatten)]
    pub filter: FilterOptions,
}

#[derive(Args)]
pub struct Explain {
    /// Recordings made with -o, which may be gzipped; a folder of them; or - for stdin
    #[arg(required = true, value_name = "FILE", value_hint = ValueHint::AnyPath)]
    pub files: Vec<PathBuf>,
    /// Only the stories since then: 2h, yesterday, or '2026-03-01 14:00' in local time
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    pub since: Option<Moment>,
    /// Only the stories until then
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    pub until: Option<Until>,
    #[command(flatten)]
    pub format: AnyFormat,
    #[command(flatten)]
    pub filter: FilterOptions,
}

impl Explain {
    /// The start and the end of the time that is asked about.
    pub fn period(&self) -> (Moment, Moment) {
        let since = self.since.unwrap_or_default();
        (since, self.until.map_or(Moment::FOR_EVER, |until| until.after(since)))
    }
}

fn size(text: &str) -> Result<u64, String> {
    match text.parse::<ByteSize>() {
        Ok(ByteSize(bytes @ 1000..)) => Ok(bytes),
        Ok(_) => Err("too small to hold a recording; give at least 1k".into()),
        Err(_) => Err("not a size, such as 500k or 64MiB".into()),
    }
}

fn history_size(text: &str) -> Result<u64, String> {
    match text.parse::<ByteSize>() {
        Ok(ByteSize(..64_000)) => Err("too small to hold a history; give at least 64k".into()),
        _ => size(text),
    }
}
