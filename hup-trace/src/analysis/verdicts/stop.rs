//! Why a process is stopped.
//!
//! A stop signal goes to a whole group, so the evidence may lie with any stopped member. One that
//! stopped in its own system call is still in it, and /proc shows which.

use crate::{
    analysis::{
        Cause, Clue, Judged, inferred,
        model::{Entry, Link, Model, Sent, Step, Who},
        observed,
    },
    arch::Call,
    signal::{DefaultAction, Signal},
    trace::{Pid, State},
};

/// The requests for which the kernel stops a background caller. They are the same on x86 and Arm.
const SETS_MODES: [u32; 9] = [0x5402, 0x5403, 0x5404, 0x5406, 0x5407, 0x5408, 0x402c_542b, 0x402c_542c, 0x402c_542d];
const TIOCSPGRP: u32 = 0x5410;
/// TCSBRK, TCXONC, TCFLSH, TIOCSETD, TCSBRKP, TIOCSBRK and TIOCCBRK.
const CONTROLS_LINE: [u32; 7] = [0x5409, 0x540a, 0x540b, 0x5423, 0x5425, 0x5427, 0x5428];

/// What a process did that can stop its group.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Touch {
    Read,
    Write,
    SetModes,
    TakeForeground,
    ControlLine,
    /// It sent its own group, or itself, this stop signal.
    Raise(Signal),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Stop {
    pub cause: Judged<Cause>,
    pub signal: Option<Signal>,
    pub actor: Option<Who>,
    /// The member of its group that is stopped in such a call.
    pub touch: Option<(Who, Touch)>,
}

impl Touch {
    /// `argument` is the call's second.
    fn of(call: Call, argument: u32) -> Option<Self> {
        match call {
            Call::Read => Some(Self::Read),
            Call::Write => Some(Self::Write),
            Call::Ioctl if SETS_MODES.contains(&argument) => Some(Self::SetModes),
            Call::Ioctl if argument == TIOCSPGRP => Some(Self::TakeForeground),
            Call::Ioctl if CONTROLS_LINE.contains(&argument) => Some(Self::ControlLine),
            Call::Kill => {
                Signal::new(argument).filter(|signal| signal.default_action() == DefaultAction::Stop).map(Self::Raise)
            }
            _ => None,
        }
    }

    /// The signal that it brings on its group.
    fn signal(self) -> Option<Signal> {
        match self {
            Self::Read => Signal::new(libc::SIGTTIN),
            Self::Raise(signal) => Some(signal),
            _ => Signal::new(libc::SIGTTOU),
        }
    }

    /// A process can wait in these, and so be caught there by any stop signal.
    fn can_wait(self) -> bool {
        matches!(self, Self::Read | Self::Write)
    }

    /// Whether it accounts for a stop by this signal, or by one that /proc no longer shows.
    fn explains(self, signal: Option<Signal>) -> bool {
        match signal {
            Some(_) => signal == self.signal(),
            None => !self.can_wait(),
        }
    }

    fn cause(self) -> Judged<Cause> {
        match self {
            Self::Read => inferred(Cause::BackgroundRead, Clue::StoppedInRead),
            Self::Write => inferred(Cause::BackgroundWrite, Clue::StoppedInWrite),
            Self::Raise(_) => inferred(Cause::Kill, Clue::StoppedInKill),
            Self::SetModes | Self::TakeForeground | Self::ControlLine => {
                inferred(Cause::BackgroundWrite, Clue::ForegroundOnlyCall)
            }
        }
    }
}

/// Why it is stopped, by what /proc shows.
pub fn from_proc(model: &Model, entry: &Entry) -> Stop {
    let signal = stop_signal(entry);
    if let Some(tracer) = tracer_of(entry).filter(|_| signal.is_none()) {
        let actor = model.processes.get(tracer).map(|tracer| tracer.who.clone());
        return Stop { cause: observed(Cause::Tracer, Clue::HeldByTracer), signal, actor, touch: None };
    }
    let mut stop = Stop { cause: cause_by_signal_alone(signal), signal, actor: None, touch: None };
    let Some((member, touch)) = likeliest_touch(model, entry) else { return stop };
    stop.touch = Some((member.who.clone(), touch));
    if touch.explains(signal.or(stop_signal(member))) {
        stop.cause = touch.cause();
        stop.signal = touch.signal();
        stop.actor = Some(member.who.clone());
    }
    stop
}

/// The stop that this signal brought about.
pub fn of_signal(link: &Link) -> Option<Stop> {
    // An editor takes Ctrl-Z, tidies up, and raises it again.
    let is_original = |step: &&Step| step.sent().is_none_or(|sent| sent.cause().value != Cause::ReRaise);
    let original = link.chain().find(is_original)?.sent()?;
    Some(Stop {
        cause: original.cause(),
        signal: link.sent().map(|last| last.signal),
        actor: original.actor.clone(),
        touch: touch_behind(original),
    })
}

/// The stopped members of its group, the oldest first.
pub fn stopped_group<'a>(model: &'a Model, entry: &Entry) -> Vec<&'a Entry> {
    let is_member = |member: &&Entry| member.who.pgid == entry.who.pgid && member.state() == State::Stopped;
    let mut group: Vec<&Entry> = model.processes.living().filter(is_member).collect();
    group.sort_by_key(|member| (member.who.start, member.who.pid));
    group
}

fn tracer_of(entry: &Entry) -> Option<Pid> {
    entry.sighting.as_ref()?.held_by
}

fn stop_signal(entry: &Entry) -> Option<Signal> {
    entry.sighting.as_ref()?.stopped_by
}

fn cause_by_signal_alone(signal: Option<Signal>) -> Judged<Cause> {
    match signal {
        Some(Signal::STOP) => inferred(Cause::Kill, Clue::Sigstop),
        Some(_) => observed(Cause::Unknown, Clue::StopperUnknown),
        None => observed(Cause::Unknown, Clue::StopSignalUnknown),
    }
}

/// A call in which no process waits is the best evidence, and after that the process's own.
fn likeliest_touch<'a>(model: &'a Model, entry: &Entry) -> Option<(&'a Entry, Touch)> {
    let group = stopped_group(model, entry).into_iter();
    let touches = group.filter_map(|member| Some((member, touch_in_progress(model, member)?)));
    touches.min_by_key(|(member, touch)| (touch.can_wait(), member.who.pid != entry.who.pid))
}

/// The call that it is stopped in, if that is aimed at its own terminal or its own group.
fn touch_in_progress(model: &Model, member: &Entry) -> Option<Touch> {
    let who = &member.who;
    let (call, [aim, argument, _]) = model.call_of(member)?;
    let touch = Touch::of(call, argument)?;
    let is_its_own = match touch {
        Touch::Raise(_) => aim == 0 || aim == who.pid || aim == who.pgid.wrapping_neg(),
        _ => member.open_terminals().iter().any(|open| open.descriptor == aim && !open.master && who.is_on(open)),
    };
    if is_its_own { Some(touch) } else { None }
}

/// The call with which a member of the target's own group brought the signal about.
fn touch_behind(sent: &Sent) -> Option<(Who, Touch)> {
    let member = sent.actor.as_ref().filter(|actor| actor.pgid == sent.target.pgid)?;
    let (call, argument) = sent.call?;
    Some((member.clone(), Touch::of(call, argument)?))
}
