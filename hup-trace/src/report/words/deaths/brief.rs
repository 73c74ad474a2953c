//! The first line of an answer about a death: who decided, or what happened.

use super::{
    details::{self, after_first_step, along_with, first_closing, requested_by, why_terminal_closed},
    people::{behind, sent_by},
};
use crate::{
    analysis::{Cause, Death, DeathCause, Detail, Event, Party, Sent, Step, UnitStop, Who},
    report::words::{after_prompt, ended, name, signal_from},
    trace::Status,
};

/// What follows the process's name.
pub fn death_in_brief(process: &Party, status: Status, death: &Death) -> String {
    let Some(last) = &death.chain else { return without_chain(status, death) };
    let cause = death.cause.value;
    if cause == DeathCause::Shutdown {
        let by = death.instigator.as_ref().map(|instigator| format!(", at the request of {}", behind(instigator)));
        return format!("died as the machine was shut down or rebooted{}", by.unwrap_or_default());
    }
    let brief = with_chain(process, status, cause, death.actor.as_ref(), last);
    if cause == DeathCause::Crash && death.detail.is_some() {
        return brief + &details::fault(death.detail.as_ref());
    }
    let is_by_last = last.sent().map(|sent| sent.signal) == status.signal();
    if status.signal().is_some_and(|signal| signal.is_crash()) && !is_by_last && last.sent().is_some() {
        return format!("{brief}; it crashed as it dealt with that (inferred)");
    }
    brief
}

/// Whether the brief states an order of events, and claims no cause.
pub fn only_tells_facts(status: Status, death: &Death) -> bool {
    let request = death.chain.as_ref().and_then(|last| last.sent());
    death.cause.value == DeathCause::Kill && request.is_some_and(|sent| exited_on(sent, status))
}

/// It took the signal and left in its own way, so it was not killed.
fn exited_on(sent: &Sent, status: Status) -> bool {
    status.signal().is_none() && !sent.stops_unit() && !matches!(sent.detail, Some(Detail::Closing(_)))
}

fn without_chain(status: Status, death: &Death) -> String {
    match death.cause.value {
        DeathCause::Own => with_status(status),
        DeathCause::DeadTerminal => "ended because the terminal that it used had closed".into(),
        DeathCause::Seccomp => FORBIDDEN_CALL.into(),
        DeathCause::Tracer => format!("was killed through ptrace by {}", actor_or_unknown(death.actor.as_ref())),
        _ => format!("{}, and why is not known", ended(status)),
    }
}

fn with_status(status: Status) -> String {
    if status.0 == 0 { "exited with status 0".into() } else { ended(status) }
}

const FORBIDDEN_CALL: &str = "was killed by seccomp, for a system call that it may not make";

fn actor_or_unknown(actor: Option<&Who>) -> String {
    actor.map_or("a process".into(), name)
}

fn with_chain(process: &Party, status: Status, cause: DeathCause, actor: Option<&Who>, last: &Step) -> String {
    let child = child_in_brief(process, last);
    let step = last.before_re_raise().unwrap_or(last);
    let detail = step.sent().and_then(|sent| sent.detail.as_ref());
    match cause {
        DeathCause::Unknown => unknown(status, child, step),
        DeathCause::Own => with_status(status),
        DeathCause::Hangup => hung_up(process, actor, step),
        DeathCause::DeadTerminal => format!("ended because the terminal that it used had closed{}", closing(last)),
        DeathCause::SessionCleanup => with_login(last),
        DeathCause::Shutdown => "died as the machine was shut down or rebooted".into(),
        _ if let Some(child) = child => format!("ended with its child {child}"),
        DeathCause::BrokenPipe if detail == Some(&Detail::ConnectionEnded) => {
            format!("died of a broken pipe, because the ssh connection ended{}", after_first_step(last, process))
        }
        DeathCause::BrokenPipe if detail == Some(&Detail::ChannelClosed) => {
            "died of a broken pipe, because ssh no longer took its output".into()
        }
        DeathCause::BrokenPipe => format!("died of a broken pipe{}", background(last, process)),
        DeathCause::ParentDeath if step.sent().is_some_and(|sent| sent.actor_status.is_none()) => {
            "died as the thread that had started it exited, as it had asked to".into()
        }
        DeathCause::ParentDeath => format!("died with its parent, as it had asked to{}", background(last, process)),
        DeathCause::NamespaceExit => format!("died with its pid namespace{}", background(last, process)),
        DeathCause::Kill if step.sent().is_some_and(|sent| exited_on(sent, status)) => {
            let limit =
                if step.signals().last().is_some_and(has_timed_out) { ", whose time limit had run out" } else { "" };
            format!("{} after it handled {}{limit}", with_status(status), signal_from(step))
        }
        DeathCause::Kill | DeathCause::CgroupKill => killed(process, step),
        DeathCause::OutOfMemory => match actor {
            Some(actor) => format!("was killed by {} because memory was running out", name(actor)),
            None => format!("was killed because {}", details::shortage(detail)),
        },
        DeathCause::Keyboard => "was interrupted from the keyboard".into(),
        DeathCause::Crash => status.signal().map_or("crashed".into(), |signal| format!("crashed with {signal}")),
        DeathCause::IdleTimeout => "logged out after being idle for longer than TMOUT".into(),
        DeathCause::Armed => format!("was killed by {}", details::armed(detail)),
        DeathCause::Limit => format!("was killed as it reached {}", details::limit(detail)),
        DeathCause::Seccomp => FORBIDDEN_CALL.into(),
        DeathCause::Tracer => {
            format!("was killed through ptrace by its tracer {}{}", actor_or_unknown(actor), background(last, process))
        }
    }
}

/// Such as "worker[7], which was killed by …", if the last step is the exit of its child.
fn child_in_brief(parent: &Party, last: &Step) -> Option<String> {
    let is_child = last.sent().is_none() && last.subject().ppid == parent.pid;
    is_child.then(|| exit_in_brief(last))
}

/// The process of an exit, and how it ended.
pub fn exit_in_brief(exit: &Step) -> String {
    let Event::Exit { process, status, cause, actor } = &exit.event else { return name(exit.subject()) };
    let brief = match &exit.because {
        Some(before) => with_chain(process, *status, *cause, actor.as_ref(), before),
        None if *cause == DeathCause::Seccomp => FORBIDDEN_CALL.into(),
        None => with_status(*status),
    };
    format!("{}, which {brief}", name(process))
}

fn unknown(status: Status, child: Option<String>, step: &Step) -> String {
    let doubt = "whether that is why is not known";
    match (child, step.sent()) {
        (Some(child), _) => format!("{} soon after its child {child}; {doubt}", ended(status)),
        (None, Some(_)) if status.signal().is_none() && first_closing(step).is_some() => {
            format!("{} after its terminal closed{}; {doubt}", ended(status), closing(step))
        }
        (None, Some(sent)) if status.signal().is_none() => {
            format!("{} after it had handled {} from {}; {doubt}", ended(status), sent.signal, sent_by(step))
        }
        _ => format!("{}, and why is not known", ended(status)),
    }
}

/// What follows "its terminal closed".
fn closing(last: &Step) -> String {
    why_terminal_closed(last).map(|why| format!(": {why}")).unwrap_or_default()
}

/// A clause on what began the chain, for a death that was only its consequence.
fn background(last: &Step, process: &Party) -> String {
    match first_closing(last) {
        Some(_) => format!(", after its terminal closed{}", closing(last)),
        None if last.signals().any(|sent| sent.detail == Some(Detail::ConnectionEnded)) => {
            ", after the ssh connection ended".into()
        }
        None => after_first_step(last, process),
    }
}

fn hung_up(process: &Party, actor: Option<&Who>, last: &Step) -> String {
    let has = |cause| last.signals().any(|sent| sent.cause().value == cause);
    let reason = if first_closing(last).is_some() {
        return format!("died because its terminal closed{}", closing(last));
    } else if has(Cause::Logout) {
        "as its shell logged out".into()
    } else if has(Cause::LeaderExit) {
        "because its session's leader exited".into()
    } else if has(Cause::OrphanedGroup) {
        "because its stopped job lost its parent".into()
    } else {
        format!("by {}", actor_or_unknown(actor))
    };
    format!("was hung up {reason}{}", after_first_step(last, process))
}

fn with_login(last: &Step) -> String {
    let Some(sent) = last.signals().filter(|sent| sent.stops_unit()).last() else {
        return "was killed by systemd when its login ended".into();
    };
    let when = match sent.unit_stop() {
        Some(UnitStop::UserManagerAtLogout) => {
            format!("when it stopped {} after the user's last logout", details::stopped_unit(sent))
        }
        Some(UnitStop::UserManager) => format!("when it stopped {}", details::stopped_unit(sent)),
        _ => "when its login session ended".into(),
    };
    format!("was killed by systemd {when}{}", requested_by(last))
}

fn killed(process: &Party, step: &Step) -> String {
    let Some(sent) = step.sent() else { return "was killed".into() };
    if sent.stops_unit() {
        let why = if sent.asked_by.is_some() { requested_by(step) } else { after_first_step(step, process) };
        return format!("was ended as systemd stopped {}{why}", details::stopped_unit(sent));
    }
    if matches!(sent.detail, Some(Detail::Closing(_))) {
        return format!("died because its terminal closed{}", closing(step));
    }
    let aim = along_with(sent.aimed_at);
    if sent.is_to_itself() {
        return format!("killed itself{aim}");
    }
    let sender = actor_or_unknown(sent.actor.as_ref());
    if sent.is_parting_kill() || sent.cause().value == Cause::Logout {
        return format!("was killed by its shell {sender}, as that exited");
    }
    let was_ordered = step.signals().last().is_some_and(|first| first.via.is_some() || first.aimed_at.is_some());
    let instigator = match &step.instigator {
        Some(instigator) if was_ordered && first_closing(step).is_none() => instigator,
        _ => return format!("was killed by {sender}{}", background(step, process)),
    };
    if instigator.process.identity() == process.identity() {
        return format!("was killed by its own command {sender}{aim}");
    }
    if step.signals().last().is_some_and(has_timed_out) {
        return format!("was killed by {}, whose time limit had run out", name(&instigator.process));
    }
    if let Some(after) = after_prompt(step) {
        return format!("was killed by {sender}{aim}{after}");
    }
    let relay =
        if step.because.is_some() || sent.asked_by.is_some() { format!(", by way of {sender}") } else { String::new() };
    let kin = if instigator.is_or_descends_from(&sent.target) { "; the sender descends from it" } else { "" };
    format!("was killed by {}{relay}{aim}{kin}", behind(instigator))
}

fn has_timed_out(sent: &Sent) -> bool {
    sent.detail == Some(Detail::TimeLimit)
}
