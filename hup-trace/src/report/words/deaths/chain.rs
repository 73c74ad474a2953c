//! A chain of causes, a line for each step. No step is told twice.

use super::{
    cause::cause_of_death,
    details::{self, along_with},
};
use crate::{
    analysis::{
        Basis, Cause, Death, DeathCause, Detail, Event, Origin, Outcome, Party, Sent, SignalRecord, Step, UnitStop,
    },
    report::words::{clue, ended, name, occasion},
    signal::Signal,
    trace::{Status, Time},
};

pub struct ChainLine<'a> {
    pub time: Time,
    pub basis: Basis,
    pub text: String,
    /// The signal that it tells of.
    pub step: Option<&'a Step>,
}

impl ChainLine<'_> {
    fn plain(time: Time, basis: Basis, text: String) -> Self {
        Self { time, basis, text, step: None }
    }
}

/// What led to this step, the earliest first, and then the step itself.
pub fn chain_lines(last: &Step) -> Vec<ChainLine<'_>> {
    lines(last, None)
}

/// What led to a death, the earliest first, and then the death and what its verdict rests on.
pub fn death_lines<'a>(process: &Party, status: Status, death: &'a Death, time: Time) -> Vec<ChainLine<'a>> {
    let mut all = Vec::new();
    let killer = death.chain.as_deref().and_then(|last| fatal_signal(last, process, status));
    if let Some(last) = &death.chain {
        all.extend(lines(last, killer));
    }
    if killer.is_none() {
        all.push(ChainLine::plain(time, Basis::Observed, format!("{} {}", name(process), ended(status))));
    }
    let evidence = clue(death.cause.evidence);
    let is_told = match death.cause.value {
        // The steps show only how it reached the process.
        DeathCause::Shutdown => death.chain.as_ref().is_some_and(|last| last.signals().any(is_shutdown)),
        DeathCause::OutOfMemory => death.actor.is_none(),
        DeathCause::Unknown => false,
        _ => true,
    };
    let conclusion = match death.cause.value {
        _ if killer.is_some() && is_told => return all,
        // There is no step to draw a conclusion from.
        DeathCause::Own if all.len() == 1 => return all,
        DeathCause::Own | DeathCause::Unknown => evidence.into(),
        _ if death.cause.basis == Basis::Observed => cause_of_death(process, status, death),
        DeathCause::DeadTerminal | DeathCause::IdleTimeout => {
            format!("{}: {evidence}", cause_of_death(process, status, death))
        }
        _ if is_told && death.chain.is_some() => format!("that was the cause, since {evidence}"),
        DeathCause::OutOfMemory => format!("memory was running out, since {evidence}"),
        _ => evidence.into(),
    };
    all.push(ChainLine::plain(time, death.cause.basis, conclusion));
    all
}

fn is_shutdown(sent: &Sent) -> bool {
    sent.unit_stop() == Some(UnitStop::Shutdown)
}

/// The step that tells of the signal of which this process died.
fn fatal_signal<'a>(last: &'a Step, process: &Party, status: Status) -> Option<&'a Step> {
    let step = last.before_re_raise()?;
    let sent = step.sent()?;
    let is_fatal = sent.target.pid == process.pid && status.signal() == Some(sent.signal);
    if is_fatal && !is_noise(step) { Some(step) } else { None }
}

/// Steps that only repeat their neighbours.
fn is_noise(step: &Step) -> bool {
    step.sent().is_some_and(|sent| match sent.cause().value {
        Cause::Unknown => sent.signal == Signal::KILL && sent.origin == Origin::Kernel,
        Cause::LeaderExit => sent.target.leader,
        Cause::ReRaise => true,
        _ => false,
    })
}

/// `killer` is the step whose line also tells of the death at the chain's end.
fn lines<'a>(last: &'a Step, killer: Option<&Step>) -> Vec<ChainLine<'a>> {
    let mut steps: Vec<&Step> = last.chain().filter(|step| !is_noise(step)).collect();
    steps.reverse();
    let mut all = Vec::new();
    for (index, &step) in steps.iter().enumerate() {
        let next = steps.get(index + 1).copied();
        match &step.event {
            Event::Signal(sent) => {
                if let Some(command) = &sent.asked_by {
                    let text = format!("the next step was taken at the request of {}", name(command));
                    all.push(ChainLine::plain(step.time, Basis::Inferred, text));
                }
                let kills_last = killer.is_some_and(|killer| std::ptr::eq(killer, step));
                let kills_next =
                    next.is_some_and(|exit| died_of_earlier(exit) && !is_told_by(exit, steps.get(index + 2)));
                all.extend(signal_line(
                    step,
                    sent,
                    if kills_last || kills_next { Outcome::Killed } else { Outcome::Unknown },
                ));
            }
            Event::Exit { process, status, .. } => {
                if !died_of_earlier(step) && !is_told_by(step, next.as_ref()) {
                    let role = if process.leader && process.has_terminal() { ", the session leader," } else { "" };
                    let text = format!("{}{role} {}", name(process), ended(*status));
                    all.push(ChainLine::plain(step.time, Basis::Observed, text));
                }
            }
        }
    }
    all
}

/// Whether it is an exit that the line of its fatal signal can tell of.
fn died_of_earlier(exit: &Step) -> bool {
    let Event::Exit { process, status, .. } = &exit.event else { return false };
    exit.because.as_ref().is_some_and(|before| fatal_signal(before, process, *status).is_some())
}

/// The line of a signal that an exit set off tells of that exit.
fn is_told_by(exit: &Step, next: Option<&&Step>) -> bool {
    let Some(sent) = next.and_then(|next| next.sent()) else { return false };
    sent.actor_status.is_some() && sent.actor.as_ref().is_some_and(|actor| actor.pid == exit.subject().pid)
}

fn signal_line<'a>(step: &'a Step, sent: &Sent, outcome: Outcome) -> Option<ChainLine<'a>> {
    let signal = sent.signal;
    let target = name(&sent.target);
    let sender = sent.actor.as_deref().map_or("a process".into(), name);
    let detail = sent.detail.as_ref();
    let mut basis = sent.cause().basis;
    let has_killed = outcome == Outcome::Killed;
    let effect = if has_killed { format!("; {signal} killed {target}") } else { format!(" ({signal} to {target})") };
    let effect_on_it = if has_killed { format!("; {signal} killed it") } else { format!(" ({signal} to it)") };
    let text = match (sent.cause().value, detail) {
        (_, Some(Detail::UnitStop(stop))) => {
            // With no command that asked for it, only the kind of signal shows that it was a stop.
            if sent.asked_by.is_none() && *stop != UnitStop::Shutdown {
                basis = Basis::Inferred;
            }
            format!("{sender} {}{effect}", details::unit_stop(&sent.target, *stop))
        }
        (Cause::Kill, _) => {
            let target = if sent.is_to_itself() { "itself".into() } else { target };
            let why = if detail == Some(&Detail::TimeLimit) {
                "ran out of time (inferred), and "
            } else if step.prompt().is_some() {
                "reacted to that (inferred), and "
            } else {
                ""
            };
            let end = if has_killed { "; that killed it" } else { "" };
            format!("{sender} {why}sent {signal} to {target}{}{end}", along_with(sent.aimed_at))
        }
        (Cause::OutOfMemory, _) => {
            format!("{}, and the OOM killer chose {target}{effect_on_it}", details::shortage(detail))
        }
        (Cause::Limit, _) => format!("{target} reached {}{effect_on_it}", details::limit(detail)),
        (Cause::Seccomp, Some(Detail::ForbiddenCall(number))) => {
            format!("{target} made system call {number}, which its seccomp filter forbids{effect_on_it}")
        }
        // The instigator has a line of its own.
        _ => {
            let occasion = occasion(&SignalRecord { instigator: None, ..SignalRecord::of_step(step)? });
            let is_own_doing = sent.actor.as_ref().is_some_and(|actor| actor.identity() == sent.target.identity());
            occasion + if is_own_doing { &effect_on_it } else { &effect }
        }
    };
    Some(ChainLine { time: step.time, basis, text, step: Some(step) })
}
