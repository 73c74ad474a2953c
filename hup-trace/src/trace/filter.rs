//! Which processes a report is about.

use clap::Args;
use serde::{Deserialize, Serialize};

use super::{Pid, is_default};

/// A process must match one value of each kind that is given.
#[derive(Args, Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[command(next_help_heading = "Filters (they match sender or target, and keep the causes)")]
#[serde(default)]
pub struct Filter {
    /// Only this process
    #[arg(long, value_delimiter = ',', value_parser = process_id)]
    #[serde(skip_serializing_if = "is_default")]
    pub pid: Vec<Pid>,
    /// Only this session
    #[arg(long, value_delimiter = ',', value_parser = process_id)]
    #[serde(skip_serializing_if = "is_default")]
    pub sid: Vec<Pid>,
    /// Only this terminal: pts/3 or /dev/pts/3
    #[arg(long, value_delimiter = ',', value_parser = Filter::terminal_name)]
    #[serde(skip_serializing_if = "is_default")]
    pub tty: Vec<String>,
    /// Only processes of this name
    #[arg(long, value_name = "NAME", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    #[serde(skip_serializing_if = "is_default")]
    pub comm: Vec<String>,
    /// Only this user, by name or uid
    #[arg(long, value_delimiter = ',')]
    #[serde(skip_serializing_if = "is_default")]
    pub user: Vec<String>,
    /// Only this cgroup and those below it: a path, a systemd unit or a container id
    #[arg(long, value_parser = clap::builder::NonEmptyStringValueParser::new())]
    #[serde(skip_serializing_if = "is_default")]
    pub cgroup: Vec<String>,
}

impl Filter {
    /// A terminal's name as traces have it, without `/dev/`.
    pub fn terminal_name(text: &str) -> Result<String, String> {
        let name = text.strip_prefix("/dev/").unwrap_or(text);
        let valid = match name.strip_prefix("pts/") {
            Some(number) => number.parse::<u32>().is_ok(),
            None => name.starts_with(char::is_alphabetic) && name.chars().all(char::is_alphanumeric),
        };
        match valid {
            true => Ok(name.to_owned()),
            false => Err("not a terminal's name: give one like pts/3, /dev/pts/3 or ttyS0".into()),
        }
    }
}

fn process_id(text: &str) -> Result<Pid, String> {
    text.parse().ok().filter(|&id| id > 0).ok_or("not a process id, which is above 0".into())
}
