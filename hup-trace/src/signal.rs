//! Signal numbers, their names and their default actions.

use std::{borrow::Cow, fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use smol_str::SmolStr;

/// A Linux signal, 1 to 64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Signal(u8);

/// What the kernel does with a signal that has no handler.
#[derive(Clone, Copy, PartialEq)]
pub enum DefaultAction {
    Terminate,
    Stop,
    Continue,
    Ignore,
}

const FIRST_REAL_TIME: u8 = 34;
const LAST: u8 = 64;

impl Signal {
    pub const HUP: Self = Self(libc::SIGHUP as u8);
    pub const KILL: Self = Self(libc::SIGKILL as u8);
    pub const TERM: Self = Self(libc::SIGTERM as u8);
    pub const CONT: Self = Self(libc::SIGCONT as u8);
    pub const PIPE: Self = Self(libc::SIGPIPE as u8);
    pub const STOP: Self = Self(libc::SIGSTOP as u8);
    pub const CHLD: Self = Self(libc::SIGCHLD as u8);

    pub fn new(number: impl TryInto<u8>) -> Option<Self> {
        number.try_into().ok().filter(|number| (1..=LAST).contains(number)).map(Self)
    }

    pub fn all() -> impl Iterator<Item = Self> {
        (1..=LAST).map(Self)
    }

    pub fn number(self) -> i32 {
        self.0.into()
    }

    /// This signal's bit in one of the kernel's signal masks.
    pub fn bit(self) -> u64 {
        1 << (self.0 - 1)
    }

    pub fn mask(signals: &[Self]) -> u64 {
        signals.iter().fold(0, |mask, signal| mask | signal.bit())
    }

    pub fn is_in(self, mask: u64) -> bool {
        mask & self.bit() != 0
    }

    /// The pair that a hangup consists of.
    pub fn is_hup_or_cont(self) -> bool {
        self == Self::HUP || self == Self::CONT
    }

    /// Whether every trace follows it, since the fate of a process cannot be told without.
    pub fn is_fateful(self) -> bool {
        use libc::{SIGCONT, SIGHUP, SIGINT, SIGPIPE, SIGQUIT, SIGSTOP, SIGTERM, SIGTSTP, SIGTTIN, SIGTTOU};
        [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGPIPE, SIGSTOP, SIGTSTP, SIGTTIN, SIGTTOU, SIGCONT]
            .contains(&self.number())
    }

    /// The signal of a fault, or of abort(3).
    pub fn is_crash(self) -> bool {
        use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};
        matches!(self.number(), SIGABRT | SIGSEGV | SIGBUS | SIGILL | SIGFPE | SIGTRAP | SIGSYS)
    }

    /// Whether several can be pending at once.
    pub fn queues(self) -> bool {
        self.0 >= 32
    }

    pub fn default_action(self) -> DefaultAction {
        match self.number() {
            libc::SIGSTOP | libc::SIGTSTP | libc::SIGTTIN | libc::SIGTTOU => DefaultAction::Stop,
            libc::SIGCONT => DefaultAction::Continue,
            libc::SIGCHLD | libc::SIGURG | libc::SIGWINCH => DefaultAction::Ignore,
            _ => DefaultAction::Terminate,
        }
    }

    pub fn name(self) -> Cow<'static, str> {
        match nix::sys::signal::Signal::try_from(self.number()) {
            Ok(standard) => standard.as_str().into(),
            Err(_) if self.0 < FIRST_REAL_TIME => format!("SIG{}", self.0).into(),
            Err(_) if self.0 == FIRST_REAL_TIME => "SIGRTMIN".into(),
            Err(_) => format!("SIGRTMIN+{}", self.0 - FIRST_REAL_TIME).into(),
        }
    }
}

impl fmt::Display for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.name())
    }
}

impl FromStr for Signal {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Ok(standard) = nix::sys::signal::Signal::from_str(text) {
            return Ok(Self(standard as u8));
        }
        let upper = text.trim().to_ascii_uppercase();
        let bare = upper.strip_prefix("SIG").unwrap_or(&upper);
        let found = match (bare.parse::<u8>(), bare.strip_prefix("RTMAX")) {
            (Ok(number), _) => Self::new(number),
            (_, Some("")) => Self::new(LAST),
            (_, Some(below)) => below.parse::<i8>().ok().and_then(|n| Self::new(i32::from(n) + 64)),
            _ => Self::all().find(|signal| signal.name()[3..] == *bare),
        };
        found.ok_or_else(|| format!("unknown signal {text:?}: give a name such as HUP or SIGCONT, or 1 to {LAST}"))
    }
}

impl Serialize for Signal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.name())
    }
}

impl<'de> Deserialize<'de> for Signal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        SmolStr::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_names_in_any_case_and_numbers() {
        for text in ["HUP", "sighup", "SigHup", "1", "SIGHUP"] {
            assert_eq!(text.parse(), Ok(Signal::HUP));
        }
        for text in ["", "0", "65", "SIG", "HANGUP", "RTMAX+1"] {
            assert!(text.parse::<Signal>().is_err(), "{text}");
        }
    }

    #[test]
    fn every_name_reads_back() {
        for signal in Signal::all() {
            assert_eq!(signal.name().parse(), Ok(signal));
        }
    }
}
