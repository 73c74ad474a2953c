//! The processes that a user asks about.

use std::{fmt, str::FromStr};

use super::Party;
use crate::trace::Pid;

#[derive(Clone)]
pub enum Subject {
    Pid(Pid),
    Name(String),
}

impl Subject {
    pub fn is(&self, process: &Party) -> bool {
        match self {
            Self::Pid(pid) => process.pid == *pid,
            Self::Name(name) => process.is_called(name),
        }
    }
}

impl FromStr for Subject {
    type Err = &'static str;

    /// It takes `name[123]` too, as reports print it.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let number = text.strip_suffix(']').and_then(|rest| rest.rsplit_once('[')).map_or(text, |(_, pid)| pid);
        match number.parse() {
            _ if text.is_empty() => Err("it is empty; give a pid or a name"),
            Ok(pid) => Ok(Self::Pid(pid)),
            Err(_) if text.bytes().all(|byte| byte.is_ascii_digit()) => Err("too large for a pid"),
            Err(_) => Ok(Self::Name(text.into())),
        }
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pid(pid) => pid.fmt(f),
            Self::Name(name) => write!(f, "called {name}"),
        }
    }
}

impl Party {
    pub fn has_comm(&self, name: &str) -> bool {
        let is_starting =
            (self.is_fork && self.shell().is_some()) || self.role() == Some(crate::programs::Role::Launcher);
        String::from_utf8_lossy(&name.as_bytes()[..name.len().min(15)]) == self.comm.as_str()
            || (is_starting && self.program.as_ref().is_some_and(|program| program.mentions(name)))
    }

    pub fn is_called(&self, name: &str) -> bool {
        let name = super::file_name(name);
        let first = self.program.as_ref().and_then(|program| program.arguments().next());
        self.has_comm(name)
            || self.exe == name
            || self.script() == Some(name)
            || first.map(super::file_name) == Some(name)
    }
}
