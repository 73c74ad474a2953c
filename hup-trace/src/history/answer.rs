//! What a history has on one line: a label, and the account that it is the label of.

use serde::Deserialize;

use super::{format::line_of, packed::Packed, worded::Worded};
use crate::{
    analysis::{
        account::{Account, Label, Topic},
        is_in_cgroup,
    },
    signal::Signal,
    trace::{Moment, Pid, Time},
};

#[derive(Clone, Debug, PartialEq)]
pub struct Answer {
    pub label: Label,
    pub body: Body,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    Account(Box<Account>),
    /// From format 1.
    Worded(Box<Worded>),
}

impl Answer {
    /// `epoch` is when time 0 of the account's trace was.
    pub fn new(account: Account, epoch: Moment, boot: &str) -> Self {
        Self { label: account.label(epoch, boot), body: Body::Account(Box::new(account)) }
    }

    /// `label` was read from the line, and may have been made to count more since. `None` if the line is damaged.
    pub fn parse(label: Label, line: &[u8]) -> Option<Self> {
        #[derive(Deserialize)]
        struct Line {
            account: Packed,
        }
        let body = match serde_json::from_slice::<Line>(line) {
            Ok(line) => Body::Account(Box::new(line.account.unpack(&label)?)),
            Err(_) => Body::Worded(serde_json::from_slice(line).ok()?),
        };
        Some(Self { label, body })
    }

    pub fn line(&self) -> Vec<u8> {
        match &self.body {
            Body::Account(account) => account_line(&self.label, &Packed::of(account, None)),
            Body::Worded(worded) => worded_line(&self.label, worded),
        }
    }

    /// The line that the owner of its process may read.
    pub fn line_for_owner(&self) -> Option<Vec<u8>> {
        let owner = self.label.uid;
        match &self.body {
            Body::Account(account) => {
                let packed = Packed::of(account, Some(owner));
                // Names can come from arguments, so they are drawn anew from what the owner may see.
                let visible = packed.unpack(&self.label)?;
                let label =
                    Label { names: visible.process.all_names(), likeness: visible.likeness(), ..self.label.clone() };
                Some(account_line(&label, &packed))
            }
            Body::Worded(worded) => Some(worded_line(&self.label, &worded.for_owner())),
        }
    }

    pub fn account(&self) -> Option<&Account> {
        if let Body::Account(account) = &self.body { Some(account) } else { None }
    }

    /// For a time of its account.
    pub fn moment(&self, time: Time) -> Moment {
        self.label.time.minus(self.account().map_or(0, |account| account.time)).plus(time)
    }

    pub fn is_dead(&self) -> bool {
        self.label.topic == Topic::End
    }

    /// Whether its cause is other than `unknown`.
    pub fn is_decided(&self) -> bool {
        self.cause() != "unknown"
    }

    /// As the JSON has it.
    pub fn cause(&self) -> String {
        match &self.body {
            Body::Account(account) => account.verdict().value.to_string(),
            Body::Worded(worded) => worded.cause.to_string(),
        }
    }

    pub fn signal(&self) -> Option<Signal> {
        match &self.body {
            Body::Account(account) => account.signal(),
            Body::Worded(worded) => worded.signal,
        }
    }

    /// The process that forked its process.
    pub fn parent(&self) -> Pid {
        match &self.body {
            Body::Account(account) => account.process.first_parent,
            Body::Worded(worded) => worded.parent,
        }
    }

    pub fn group(&self) -> Pid {
        match &self.body {
            Body::Account(account) => account.process.pgid,
            Body::Worded(worded) => worded.process.pgid,
        }
    }

    /// When the first step of its chain was.
    pub fn origin(&self) -> Option<Moment> {
        match &self.body {
            Body::Account(account) => Some(self.moment(account.chain.as_ref()?.chain().last()?.time)),
            Body::Worded(worded) => worded.chain.first()?.when,
        }
    }

    pub fn is_in_cgroup(&self, wanted: &str) -> bool {
        match &self.body {
            Body::Account(account) => account.process.is_in_cgroup(wanted),
            Body::Worded(worded) => {
                let process = &worded.process;
                let container = [process.container.as_deref(), process.container_name.as_deref()];
                process.cgroup.as_ref().is_some_and(|path| is_in_cgroup(path, container, wanted))
            }
        }
    }
}

/// The label comes first, so that a search need not parse the rest.
fn account_line(label: &Label, account: &Packed) -> Vec<u8> {
    #[derive(serde::Serialize)]
    struct Line<'a> {
        label: &'a Label,
        account: &'a Packed,
    }
    line_of(&Line { label, account })
}

fn worded_line(label: &Label, worded: &Worded) -> Vec<u8> {
    #[derive(serde::Serialize)]
    struct Line<'a> {
        label: &'a Label,
        #[serde(flatten)]
        worded: &'a Worded,
    }
    line_of(&Line { label, worded })
}
