//! What an account is found, counted and thinned out by. Its serde form is part of the history's format.

use std::hash::{Hash, Hasher};

use serde::{Deserialize, Deserializer, Serialize};
use siphasher::sip::SipHasher13;
use smol_str::SmolStr;

use super::{Account, Condition, Note, Weight};
use crate::{
    analysis::{
        model::{Event, Party},
        windows::SHORT_LIVED,
    },
    trace::{Identity, Moment, Pid, is_default},
};

/// From this many on, the signals that one family sends within itself are its routine.
pub const CROWD: u64 = 5;
/// How many of the deaths that a label stands for can still be found by their pids.
const MAX_OTHERS: usize = 5000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Label {
    pub topic: Topic,
    pub weight: Weight,
    pub time: Moment,
    pub uid: u32,
    pub boot: SmolStr,
    pub pid: Pid,
    /// The pid inside its container.
    #[serde(default, skip_serializing_if = "is_default")]
    pub ns_pid: Option<Pid>,
    pub start: u64,
    pub names: Vec<SmolStr>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub likeness: Likeness,
    /// How many earlier alike events it stands for as well, and when the first of them was.
    #[serde(default, skip_serializing_if = "is_default")]
    pub earlier: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub first: Option<Moment>,
    /// The processes of those earlier deaths, as far as there is room.
    #[serde(default, skip_serializing_if = "is_default")]
    pub others: Vec<Identity>,
    /// The process was hung up between its fork and its exec, so the name that it was to have is not known.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unstarted: bool,
    /// The process failed within seconds of its start, and nothing else happened to it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub quick: bool,
    /// If the signal came from the process's own family: the parent in that family.
    #[serde(default, skip_serializing_if = "is_default")]
    pub family: Option<Pid>,
}

/// The kinds of account. An event stays true, and each of the others is outdated by a later one on its topic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Topic {
    End,
    Event,
    Stop,
    Survival,
    Orphaning,
    /// Only in format 1, which kept no other signal that a process lived through.
    Request,
    AtWork,
}

/// The same for alike events: of one program, by one cause and one sender. Pids and arguments play no part.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
pub struct Likeness(u64);

impl Likeness {
    pub const MAX: Self = Self(u64::MAX);

    pub fn of(value: impl Hash) -> Self {
        let mut hasher = SipHasher13::new();
        value.hash(&mut hasher);
        // Tools such as jq keep only 53 bits of a number.
        Self(hasher.finish() >> 12)
    }
}

impl<'de> Deserialize<'de> for Likeness {
    /// Format 1 has a string here.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct NumberOrText;
        impl serde::de::Visitor<'_> for NumberOrText {
            type Value = Likeness;

            fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.write_str("a number or a string")
            }

            fn visit_u64<E>(self, number: u64) -> Result<Likeness, E> {
                Ok(Likeness(number))
            }

            fn visit_str<E>(self, text: &str) -> Result<Likeness, E> {
                Ok(Likeness::of(text))
            }
        }
        deserializer.deserialize_any(NumberOrText)
    }
}

impl Account {
    /// `epoch` is when time 0 of its trace was.
    pub fn label(&self, epoch: Moment, boot: &str) -> Label {
        let process = &self.process;
        Label {
            topic: self.topic(),
            weight: self.weight(),
            time: epoch.plus(self.time),
            uid: process.uid,
            boot: boot.into(),
            pid: process.pid,
            ns_pid: process.ns_pid,
            start: process.start,
            names: process.all_names(),
            likeness: self.likeness(),
            earlier: self.repeats.map_or(0, |(earlier, _)| earlier),
            first: self.repeats.map(|(_, first)| epoch.plus(first)),
            others: Vec::new(),
            unstarted: self.notes.contains(&Note::Unstarted),
            quick: self.is_quick_failure(),
            family: self.family(),
        }
    }

    pub fn topic(&self) -> Topic {
        match self.condition {
            Condition::Dead(..) => Topic::End,
            Condition::Stopped(_) => Topic::Stop,
            Condition::Survived(_) => Topic::Survival,
            Condition::Orphaned(_) => Topic::Orphaning,
            Condition::Signalled(..) | Condition::ParentEnded | Condition::ChildEnded | Condition::Found(_) => {
                Topic::Event
            }
            Condition::AtWork | Condition::Running(_) => Topic::AtWork,
        }
    }

    pub fn is_quick_failure(&self) -> bool {
        self.notes.contains(&Note::Undisturbed) && self.age.is_some_and(|age| age < SHORT_LIVED)
    }

    pub fn likeness(&self) -> Likeness {
        fn program(process: &Party) -> (&str, bool) {
            (process.name(), process.is_fork)
        }
        let last_step = self.chain.as_ref().map(|last| match &last.event {
            Event::Signal(sent) => u32::try_from(sent.signal.number()).unwrap_or(0),
            Event::Exit { status, .. } => status.0,
        });
        let what = match &self.condition {
            Condition::Dead(status, death) => Likeness::of((status.0, death.cause.value)),
            Condition::Signalled(outcome, _) => Likeness::of((last_step, outcome, self.sent().map(|sent| sent.origin))),
            Condition::ParentEnded => Likeness::of("parent"),
            Condition::ChildEnded => Likeness::of(last_step),
            Condition::Found(finding) => Likeness::of(finding.value),
            Condition::Survived(why) => Likeness::of(why),
            Condition::Stopped(_) | Condition::Orphaned(_) | Condition::AtWork | Condition::Running(_) => {
                return Likeness::default();
            }
        };
        let instigator = self.instigator().map(|instigator| {
            let uid = instigator.login.as_ref().map_or(instigator.process.uid, |login| login.uid);
            (program(&instigator.process), uid)
        });
        let actor = self.actor.as_deref().map(program);
        Likeness::of((what, program(&self.process), actor, instigator, self.is_quick_failure()))
    }

    /// A person at a shell is no family, and nor is a tool that was run to send the signal.
    fn family(&self) -> Option<Pid> {
        if !matches!(self.condition, Condition::Dead(..) | Condition::Signalled(..)) {
            return None;
        }
        let sent = self.chain.as_ref()?.before_re_raise()?.sent()?;
        let sender = sent.actor.as_ref().filter(|_| sent.via.is_some() && !sent.stops_unit())?;
        if sender.is_interactive_shell() || sent.is_to_itself() {
            return None;
        }
        let target = &self.process;
        if sender.pid == target.first_parent {
            return Some(sender.pid);
        }
        let parent = if sender.first_parent == target.pid { target.pid } else { target.first_parent };
        sent.within_job.then_some(parent)
    }
}

impl Label {
    pub fn identity(&self) -> Identity {
        Identity(self.pid, self.start)
    }

    /// How many events it stands for.
    pub fn repeats(&self) -> u64 {
        self.earlier.saturating_add(1)
    }

    /// When the first of them was.
    pub fn began(&self) -> Moment {
        self.first.unwrap_or(self.time)
    }

    /// Makes it stand for the deaths of another as well, with their pids.
    pub fn absorb(&mut self, other: Self) {
        self.count_in(&other);
        let identity = other.identity();
        self.others = other.others;
        self.others.push(identity);
    }

    /// Takes over the count and the first time of another, and not its pids.
    pub fn count_in(&mut self, other: &Self) {
        self.first = Some(other.began().min(self.began()));
        self.earlier = self.earlier.saturating_add(other.repeats());
    }

    pub fn has_room_for_more(&self) -> bool {
        self.others.len() < MAX_OTHERS
    }

    /// Each process that it is known to be about.
    pub fn identities(&self) -> impl Iterator<Item = Identity> {
        [self.identity()].into_iter().chain(self.others.iter().copied())
    }
}
