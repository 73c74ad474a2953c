//! Why a process is stopped.
//!
//! A stop signal goes to a whole group, so the evidence may lie with any stopped member. One that
//! stopped in its own system call is still in it, and /proc shows which.

use crate::{
    analysis::{
        Basis, Cause, Judged, inferred,
        model::{Entry, Link, Model, Step, Who},
        observed,
    },
    arch::Call,
    signal::{DefaultAction, Signal},
    trace::State,
};

/// The requests for which the kernel stops a background caller. They are the same on x86 and Arm.
const SETS_MODES: [u32; 9] = [0x5402, 0x5403, 0x5404, 0x5406, 0x5407, 0x5408, 0x402c_542b, 0x402c_542c, 0x402c_542d];
const TIOCSPGRP: u32 = 0x5410;
/// TCSBRK, TCXONC, TCFLSH, TIOCSETD, TCSBRKP, TIOCSBRK and TIOCCBRK.
const CONTROLS_LINE: [u32; 7] = [0x5409, 0x540a, 0x540b, 0x5423, 0x5425, 0x5427, 0x5428];

/// What a process did that can stop its group.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Touch {
    Read,
    Write,
    SetModes,
    TakeForeground,
    ControlLine,
    /// It sent its own group, or itself, this stop signal.
    Raise(Signal),
}

pub struct Stop {
    pub cause: Judged<Cause>,
    pub signal: Option<Signal>,
    pub actor: Option<Who>,
    /// The member of its group that is stopped in such a call.
    pub touch: Option<(Who, Touch)>,
    /// The signal itself, if it was recorded.
    pub recorded: Option<Link>,
}

impl Touch {
    fn of(call: Call, argument: u32) -> Option<Self> {
        match call {
            Call::Read => Some(Self::Read),
            Call::Write => Some(Self::Write),
            Call::Ioctl if SETS_MODES.contains(&argument) => Some(Self::SetModes),
            Call::Ioctl if argument == TIOCSPGRP => Some(Self::TakeForeground),
            Call::Ioctl if CONTROLS_LINE.contains(&argument) => Some(Self::ControlLine),
            Call::Kill => {
                Signal::new(argument).filter(|it| it.default_action() == DefaultAction::Stop).map(Self::Raise)
            }
            _ => None,
        }
    }

    fn signal(self) -> i32 {
        match self {
            Self::Read => libc::SIGTTIN,
            Self::Raise(signal) => signal.number(),
            _ => libc::SIGTTOU,
        }
    }

    /// A process can wait in these, and so be caught there by any stop signal.
    fn waits(self) -> bool {
        matches!(self, Self::Read | Self::Write)
    }
}

fn touch_of(model: &Model, member: &Entry) -> Option<Touch> {
    let (call, [first, second, _]) = model.call_of(member)?;
    let touch = Touch::of(call, second)?;
    let aims_at_its_own = match touch {
        Touch::Raise(_) => [0, member.who.pid, member.who.pgid.wrapping_neg()].contains(&first),
        _ => member
            .open_terminals()
            .iter()
            .any(|open| open.descriptor == first && !open.master && member.who.is_on(open)),
    };
    aims_at_its_own.then_some(touch)
}

pub fn stopped_group<'a>(model: &'a Model, entry: &Entry) -> Vec<&'a Entry> {
    let is_member = |member: &&Entry| member.who.pgid == entry.who.pgid && member.state() == State::Stopped;
    let mut group: Vec<&Entry> = model.processes.living().filter(is_member).collect();
    group.sort_by_key(|member| (member.who.start, member.who.pid));
    group
}

/// `recorded` is the last stop that a recording has, which may have ended since.
pub fn judge(model: &Model, entry: &Entry, recorded: Option<&Link>) -> Stop {
    let group = stopped_group(model, entry);
    let signal_of = |member: &Entry| member.sighting.as_ref()?.stopped_by;
    let own_signal = signal_of(entry);
    let touches = group.iter().filter_map(|&member| Some((member, touch_of(model, member)?)));
    let touch = touches.min_by_key(|(member, touch)| (touch.waits(), member.who.pid != entry.who.pid));
    let signal = own_signal.or(touch.and_then(|(member, _)| signal_of(member)));
    let fitting = touch.filter(|(_, touch)| signal.map_or(!touch.waits(), |it| it.number() == touch.signal()));
    let now = fitting.map(|(_, touch)| touch.signal()).or(own_signal.map(Signal::number));
    let touch = touch.map(|(member, touch)| (member.who.clone(), touch));

    if let Some(mut stop) =
        recorded.and_then(of_signal).filter(|it| now.is_none_or(|now| it.signal == Signal::new(now)))
    {
        if now.is_none() {
            stop.cause.basis = Basis::Inferred;
        }
        return Stop { touch: stop.touch.or(touch), ..stop };
    }
    let cause = match (fitting.map(|(_, touch)| touch), own_signal) {
        (Some(Touch::Read), _) => inferred(Cause::BackgroundRead, "SIGTTIN stopped it in a read of its terminal"),
        (Some(Touch::Write), _) => inferred(Cause::BackgroundWrite, "SIGTTOU stopped it in a write to its terminal"),
        (Some(Touch::Raise(_)), _) => inferred(Cause::Kill, "that call sent the signal that stopped it"),
        (Some(_), _) => inferred(Cause::BackgroundWrite, "only the foreground may make that call, so it drew SIGTTOU"),
        (None, Some(Signal::STOP)) => inferred(Cause::Kill, "SIGSTOP stopped it, which no key or terminal sends"),
        (None, Some(_)) => observed(Cause::Unknown, "the kernel keeps the signal, but not who sent it"),
        (None, None) => observed(Cause::Unknown, "no recording has the signal, and /proc no longer shows it"),
    };
    let (signal, actor) = (now.and_then(Signal::new), fitting.map(|(member, _)| member.who.clone()));
    Stop { cause, signal, actor, touch, recorded: None }
}

/// The stop that this signal brought about.
pub fn of_signal(link: &Link) -> Option<Stop> {
    // An editor takes Ctrl-Z, tidies up, and raises it again.
    let is_first = |step: &&Step| step.sent().is_none_or(|sent| sent.cause().value != Cause::ReRaise);
    let sent = link.chain().find(is_first)?.sent()?;
    let by_member = sent.actor.clone().filter(|actor| actor.pgid == sent.target.pgid);
    let touch = by_member.zip(sent.call.and_then(|(call, argument)| Touch::of(call, argument)));
    let signal = link.sent().map(|last| last.signal);
    Some(Stop { cause: sent.cause(), signal, actor: sent.actor.clone(), touch, recorded: Some(link.clone()) })
}
