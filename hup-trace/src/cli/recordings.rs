//! The options of `watch` and `explain`.

use std::{path::PathBuf, time::Duration};

use bytesize::ByteSize;
use clap::{Args, ValueHint};

use super::{AnyFormat, Json, Recording, duration};
use crate::{signal::Signal, trace::Filter};

#[derive(Args)]
pub struct Watch {
    /// The signals to trace, by name or number
    #[arg(long, value_delimiter = ',', default_value = "HUP,CONT")]
    pub signal: Vec<Signal>,
    /// Stop after this long, such as 30s or 2h
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub duration: Option<Duration>,
    #[command(flatten)]
    pub json: Json,
    #[command(flatten)]
    pub recording: Recording,
    /// Rename the recording to FILE.1, FILE.2 and so on at this size, such as 64MiB
    #[arg(long, value_name = "SIZE", requires = "output", value_parser = size)]
    pub max_size: Option<u64>,
    /// Keep only this many files, deleting the oldest [default: all]
    #[arg(long, value_name = "COUNT", requires = "max_size", value_parser = clap::value_parser!(u32).range(2..))]
    pub max_files: Option<u32>,
    #[command(flatten)]
    pub filter: Filter,
}

#[derive(Args)]
pub struct Explain {
    /// A recording made with -o, or - for stdin
    #[arg(value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    #[command(flatten)]
    pub format: AnyFormat,
    #[command(flatten)]
    pub filter: Filter,
}

fn size(text: &str) -> Result<u64, String> {
    match text.parse::<ByteSize>() {
        Ok(ByteSize(bytes @ 1000..)) => Ok(bytes),
        Ok(_) => Err("too small to hold a recording; give at least 1k".into()),
        Err(_) => Err("not a size, such as 500k or 64MiB".into()),
    }
}
