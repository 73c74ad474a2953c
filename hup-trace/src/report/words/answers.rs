//! The sentences of `why`.

use super::{cause_of_death, caveat, death_in_brief, ended, name, occasion, sender, why};
use crate::{
    analysis::{
        Basis, Cause, DeathCause, Event, Judged, Origin, Party, Reason, SignalRecord, Step, Why,
        answers::{Answer, Condition, Note, Standing, Stop, Touch},
        observed,
    },
    signal::Signal,
};

/// A script is known by its own name, and not by its interpreter's.
fn title(process: &Party) -> String {
    process.script().map_or_else(|| name(process), |script| format!("{script}[{}]", process.pid))
}

/// The `cause` of an answer, and what it rests on.
pub fn verdict(answer: &Answer) -> Judged<String> {
    fn worded<T>(Judged { basis, evidence, .. }: Judged<T>, value: impl ToString) -> Judged<String> {
        Judged { value: value.to_string(), basis, evidence }
    }
    match &answer.condition {
        Condition::Dead(_, death) => worded(death.cause, death.cause.value),
        Condition::Vanished => observed(DeathCause::Unknown.to_string(), "a recording has it alive, but not its end"),
        Condition::Stopped(stop) => worded(stop.cause, stop.cause.value),
        Condition::Survived(it) => Judged { value: it.reason().to_string(), basis: it.basis(), evidence: why(*it) },
        Condition::Running(standing) => match standing.value {
            Standing::TerminalAlive => worded(*standing, "terminal-alive"),
            Standing::NoTerminal => worded(*standing, "no-terminal"),
            Standing::Outlived(reason) => worded(*standing, reason),
        },
    }
}

/// The answer in one short sentence.
pub fn headline(answer: &Answer) -> String {
    let (process, actor) = (&answer.process, answer.actor.as_deref().map(name));
    let text = match &answer.condition {
        Condition::Dead(status, death) => death_in_brief(process, *status, death),
        Condition::Vanished => "has gone, and its end was not recorded".into(),
        Condition::Stopped(stop) => stop_in_brief(process, stop),
        _ if answer.notes.iter().any(|note| matches!(note, Note::Spins)) => {
            return format!("{} is still running, and spinning on a dead terminal.", title(process));
        }
        Condition::Survived(Why::NamespaceInit) => "is still running: as an init, it does not die of SIGHUP".into(),
        Condition::Survived(why) => format!("is still running: {}", outlived(why.reason())),
        Condition::Running(standing) => match (standing.value, actor) {
            (Standing::TerminalAlive, Some(holder)) => {
                format!("is still running: its terminal is held open by {holder}")
            }
            (Standing::TerminalAlive, None) => format!("is still running: its terminal {} is open", process.tty),
            (Standing::NoTerminal, _) => "is running with no terminal, so none can hang it up".into(),
            (Standing::Outlived(reason), _) => format!("is still running: {}", outlived(reason)),
        },
    };
    // The chain marks each step. A death by a signal that was seen is in no doubt, whatever the sender's motive.
    let is_plain = matches!(&answer.condition, Condition::Dead(status, _) if status.signal().is_some());
    format!("{} {text}{}.", title(process), if is_plain { "" } else { caveat(verdict(answer).basis) })
}

fn outlived(reason: Reason) -> &'static str {
    match reason {
        Reason::Ignored => "its terminal has gone, but it ignores SIGHUP",
        Reason::Handled => "it handled the hangup, and carried on",
        Reason::Blocked => "a SIGHUP is waiting, but it blocks that",
        Reason::LeaderAlive => "its session's leader outlived the hangup",
        Reason::Background => "no hangup reached it in the background",
        Reason::OtherSession => "it was not in the session that was hung up",
        Reason::Unknown => "why is not known",
    }
}

fn stop_in_brief(process: &Party, stop: &Stop) -> String {
    let actor = stop.actor.as_deref().map(|it| if it.pid == process.pid { "it".into() } else { name(it) });
    let (signal, touch) = (stop.signal.map(|signal| signal.to_string()), stop.touch.as_ref().map(|(_, touch)| *touch));
    let who = actor.as_deref().unwrap_or("its group");
    match (stop.cause.value, touch, signal) {
        (Cause::BackgroundRead, ..) => format!("is stopped: {who} read the terminal from the background"),
        (Cause::BackgroundWrite, touch, _) => {
            format!("is stopped: {who} {} from the background", touch.map_or("used the terminal", deed))
        }
        (Cause::Keyboard, ..) => "is stopped: someone pressed Ctrl-Z".into(),
        (Cause::Kill, Some(Touch::Raise(signal)), _) if actor.is_some() => {
            format!("is stopped: {who} sent its own group {signal}")
        }
        (Cause::Kill, _, Some(signal)) => {
            format!("is stopped: {} sent it {signal}", actor.as_deref().unwrap_or("a process"))
        }
        (_, _, Some(signal)) if signal == "SIGTSTP" => "is stopped by SIGTSTP, from Ctrl-Z or from a kill".into(),
        (_, _, Some(signal)) => format!("is stopped by {signal}, and who sent that is not known"),
        (_, Some(Touch::Read), None) => "is stopped while reading the terminal, by that or by Ctrl-Z".into(),
        (_, Some(Touch::Write), None) => "is stopped while writing to the terminal, by that or by Ctrl-Z".into(),
        (_, _, None) => "is stopped, as by Ctrl-Z or a kill; which is not known".into(),
    }
}

fn deed(touch: Touch) -> &'static str {
    match touch {
        Touch::Read => "read the terminal",
        Touch::Write => "wrote to the terminal",
        Touch::SetModes => "set terminal modes",
        Touch::TakeForeground => "tried to take the terminal",
        Touch::ControlLine => "flushed or paused the terminal",
        Touch::Raise(_) => "sent a stop signal",
    }
}

fn system_call(touch: Touch) -> &'static str {
    match touch {
        Touch::Read => "read",
        Touch::Write => "write",
        Touch::SetModes => "ioctl (tcsetattr)",
        Touch::TakeForeground => "ioctl (tcsetpgrp)",
        Touch::ControlLine => "ioctl",
        Touch::Raise(_) => "kill",
    }
}

/// One line of what led to an answer.
pub struct Point {
    /// In nanoseconds since 1970.
    pub when: Option<u64>,
    pub basis: Basis,
    pub text: String,
}

/// The earliest first, and last what the verdict rests on.
pub fn chain(answer: &Answer) -> Vec<Point> {
    let mut points = Vec::new();
    if let Some((last, start)) = &answer.chain {
        let mut steps: Vec<&Step> = last.chain().filter(|step| !is_noise(step)).collect();
        // The line of a signal that an exit set off tells of that exit.
        steps.dedup_by(|exit, next| {
            let sender = next.sent().filter(|sent| sent.actor_status.is_some()).and_then(|sent| sent.actor.as_ref());
            let is_plain = matches!(exit.event, Event::Exit { cause, .. } if cause != DeathCause::OutOfMemory);
            is_plain && sender.is_some_and(|sender| sender.pid == exit.subject().pid)
        });
        points.extend(steps.into_iter().rev().filter_map(|step| point(step, start.saturating_add(step.time))));
    }
    let Judged { basis, evidence, .. } = verdict(answer);
    let mut add = |basis, text| points.push(Point { when: answer.when, basis, text });
    match &answer.condition {
        Condition::Dead(status, death) => {
            add(Basis::Observed, format!("{} {}", name(&answer.process), ended(*status)));
            let is_told =
                status.signal().is_some() && matches!(death.cause.value, DeathCause::Hangup | DeathCause::Keyboard);
            match death.cause.value {
                DeathCause::Own | DeathCause::Unknown => add(basis, evidence.into()),
                _ if is_told => {}
                _ if basis == Basis::Observed => add(basis, cause_of_death(&answer.process, death)),
                // The steps above name the cause, so only the link to it is left to tell.
                DeathCause::Hangup | DeathCause::BrokenPipe | DeathCause::Kill | DeathCause::Keyboard => {
                    add(basis, format!("that was the cause, since {evidence}"));
                }
                _ => add(basis, format!("{}, since {evidence}", cause_of_death(&answer.process, death))),
            }
        }
        Condition::Stopped(Stop { touch, recorded, .. }) => {
            if let Some((member, touch)) = touch {
                let own = if member.pid == answer.process.pid { "" } else { ", of the same process group," };
                add(Basis::Observed, format!("{}{own} was in a call to {}", name(member), system_call(*touch)));
            }
            match (recorded, basis) {
                (Some(_), Basis::Observed) => {}
                (Some(_), Basis::Inferred) => {
                    add(basis, "that is its last recorded stop, so it is taken to be this one".into())
                }
                (None, _) => add(basis, evidence.into()),
            }
        }
        _ => add(basis, evidence.into()),
    }
    points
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

fn point(step: &Step, when: u64) -> Option<Point> {
    let (basis, text) = match (&step.event, SignalRecord::of_step(step)) {
        (_, Some(it)) => {
            (it.cause.basis, format!("{} ({} from {} to {})", occasion(&it), it.signal, sender(&it), name(&it.target)))
        }
        (Event::Exit { process, cause: DeathCause::OutOfMemory, .. }, _) => {
            (Basis::Observed, format!("memory ran out, and the OOM killer took {}", name(process)))
        }
        (Event::Exit { process, status, .. }, _) => {
            let role = if process.leader && process.has_terminal() { ", the session leader," } else { "" };
            (Basis::Observed, format!("{}{role} {}", name(process), ended(*status)))
        }
        (Event::Signal(_), None) => return None,
    };
    Some(Point { when: Some(when), basis, text })
}

pub fn note(note: &Note) -> String {
    match note {
        Note::Elsewhere(host) => format!("That is as of the end of a recording from {host}."),
        Note::Foreground(Ok(holder)) => format!("{} holds the foreground.", name(holder)),
        Note::Foreground(Err(group)) => {
            format!("The foreground group {group} is dead: it exited without giving the terminal back.")
        }
        Note::MovedOutBy(timeout) => {
            format!("{} moved it out of the foreground, into a process group of its own.", name(timeout))
        }
        Note::StoppedBelow(below) => format!("It may be waiting for {}, which is stopped.", name(below)),
        Note::IgnoreInherited(source) => format!("It inherited the ignored SIGHUP from {} (inferred).", name(source)),
        Note::IgnoreFromNohup => "It got the ignored SIGHUP from nohup (inferred from nohup.out).".into(),
        Note::HangupStoppedAt(above) => format!("The hangup stopped at {}.", name(above)),
        Note::MasterUnseen => "No process that this user can look into holds the terminal's master.".into(),
        Note::MasterLeaked => "The session holds its own master, so closing the window cannot hang it up.".into(),
        Note::KeepsOpen(tty, holder) => {
            let holder = holder.as_deref().map_or("a terminal".into(), name);
            format!("It keeps {tty} open, so {holder} may be waiting for it before it closes.")
        }
        Note::DeadTerminalOpen(tty) => format!("It still has the dead terminal {tty} open, where a write will fail."),
        Note::Spins => "It burns CPU on reads or writes that keep failing, and has the dead terminal open.".into(),
        Note::Risk(risk) => format!("At risk: {}.", risk.detail),
        Note::FilesUnread => "Its open files cannot be read by this user; sudo may tell more.".into(),
    }
}
