//! The facts in which a stage says what it did.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::{Pid, Status, is_default};
use crate::signal::Signal;

/// What `run` or `try` staged. It says nothing of what was expected.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Scene {
    pub scenario: String,
    pub title: String,
    pub shell: String,
    /// For `try`: how the terminal or the command is ended, and which round this is, from 1.
    #[serde(skip_serializing_if = "is_default")]
    pub end: Option<SmolStr>,
    #[serde(skip_serializing_if = "is_default")]
    pub round: Option<u32>,
    /// The signals to report, if they are not the header's.
    #[serde(skip_serializing_if = "is_default")]
    pub signals: Vec<Signal>,
    /// For `run`: what is typed and done, in order.
    #[serde(skip_serializing_if = "is_default")]
    pub steps: Vec<String>,
    /// For `try --no-trace`: the facts come from /proc, so there is no signal among them.
    #[serde(skip_serializing_if = "is_default")]
    pub untraced: bool,
}

impl Scene {
    /// What `try` calls its scenario.
    pub const TRIAL: &str = "try";

    pub fn is_trial(&self) -> bool {
        self.scenario == Self::TRIAL
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mark {
    /// The shell is ready, and the scenario begins.
    Begin,
    /// `try` types the user's command into this shell.
    Command(Pid),
    /// `try --leader` is about to start the command as the leader of a session.
    Leader,
    /// `try` ends the terminal, or signals the command.
    Ending,
    /// `try` was asked whether the command ends whole, so what runs on is a leak.
    MustEnd,
    /// The modes with which the shell hands the terminal to a command.
    Given(Modes),
    Left(Handback),
    /// The last census shows what Ctrl-Z did.
    Suspended,
    /// The last census shows what `fg` did.
    Resumed,
    /// The kernel could not be asked which processes have set PR_SET_PDEATHSIG.
    ParentDeathUnread,
    /// Without a trace: a process has exited since /proc was last read. Its parent may have taken its status.
    Exited {
        pid: Pid,
        status: Option<Status>,
    },
    /// Without a trace: a process that catches or blocks a request to end has run since the ending.
    MayHaveHandled(Pid),
}

/// What a program can set with tcsetattr(3), of what has an effect on a pty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Modes {
    pub input: u32,
    pub output: u32,
    pub local: u32,
    /// The keys that interrupt, quit, suspend, erase, kill a line and end the input.
    pub keys: [u8; 6],
}

/// The terminal as a command left it, before its shell could repair anything.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Handback {
    /// The command's top process.
    pub top: Pid,
    /// It has stopped, and not ended.
    pub stopped: bool,
    /// The group to which the shell had given the foreground.
    pub group: Pid,
    pub foreground: Pid,
    pub modes: Modes,
}
