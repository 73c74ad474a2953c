//! The filters of `watch` and `explain`.

use clap::{Args, builder::NonEmptyStringValueParser};

use crate::trace::{Filter, Pid};

#[derive(Args)]
#[command(next_help_heading = "Filters (they match sender or target, and keep the causes)")]
pub struct FilterOptions {
    /// Only this process
    #[arg(long, value_delimiter = ',', value_parser = process_id)]
    pid: Vec<Pid>,
    /// Only this session
    #[arg(long, value_delimiter = ',', value_parser = process_id)]
    sid: Vec<Pid>,
    /// Only this terminal: pts/3 or /dev/pts/3
    #[arg(long, value_delimiter = ',', value_parser = terminal_name)]
    tty: Vec<String>,
    /// Only the program or script of this name
    #[arg(long, value_name = "NAME", value_parser = NonEmptyStringValueParser::new())]
    comm: Vec<String>,
    /// Only this user, by name or uid
    #[arg(long, value_delimiter = ',')]
    user: Vec<String>,
    /// Only this cgroup and those below it: a path, a systemd unit or a container id
    #[arg(long, value_parser = NonEmptyStringValueParser::new())]
    cgroup: Vec<String>,
}

impl FilterOptions {
    pub fn filter(&self) -> Filter {
        Filter {
            pid: self.pid.clone(),
            sid: self.sid.clone(),
            tty: self.tty.clone(),
            comm: self.comm.clone(),
            user: self.user.clone(),
            cgroup: self.cgroup.clone(),
        }
    }
}

/// A terminal's name as traces have it, without `/dev/`.
pub fn terminal_name(text: &str) -> Result<String, &'static str> {
    let name = text.strip_prefix("/dev/").unwrap_or(text);
    let is_valid = match name.strip_prefix("pts/") {
        Some(number) => number.parse::<u32>().is_ok(),
        None => name.starts_with(char::is_alphabetic) && name.chars().all(char::is_alphanumeric),
    };
    if !is_valid {
        return Err("not a terminal's name: give one like pts/3, /dev/pts/3 or ttyS0");
    }
    Ok(name.to_owned())
}

fn process_id(text: &str) -> Result<Pid, &'static str> {
    text.parse().ok().filter(|&id| id > 0).ok_or("not a process id, which is above 0")
}
