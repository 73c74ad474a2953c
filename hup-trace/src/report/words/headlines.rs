//! The first line of an answer, and its notes.

use super::{
    caveat, clue, count, death_in_brief, event, name, only_tells_facts, roughly, sent_by, signal_from, stop_in_brief,
};
use crate::{
    analysis::{
        Aim, Basis, Cause, Death, Escape, Outcome, Party, Reason, Risk, Sent, Step,
        account::{Account, Condition, Label, Note, Standing},
        living::Sign,
        remedies::kept::Kept,
    },
    trace::{Status, Time},
};

/// An event that the headline tells of too, with its label and how long before the answer it was.
type Prelude<'a> = (&'a Account, &'a Label, Time);

/// The answer in one short sentence.
pub fn headline(account: &Account, prelude: Option<Prelude>) -> String {
    let process = &account.process;
    let mut basis = account.verdict().basis;
    let text = match &account.condition {
        Condition::Dead(status, death) => {
            // The chain marks each step. A death by a signal that was seen is in no doubt, whatever the sender's motive.
            if status.signal().is_some() || only_tells_facts(*status, death) {
                basis = Basis::Observed;
            }
            death_after(account, *status, death, prelude)
        }
        Condition::Stopped(stop) => match (account.notes.first(), account.chain.as_deref()) {
            (Some(Note::ForegroundTakenBy(child)), _) => {
                format!("is stopped: its child {} took the foreground, and did not give it back", name(child))
            }
            (_, Some(signal)) if let Some(sent) = signal.sent().filter(|sent| is_from_outside(sent)) => {
                format!("is stopped by {} from {}", sent.signal, sent_by(signal))
            }
            _ => stop_in_brief(process, stop),
        },
        Condition::Survived(Escape::NamespaceInit) => "is still running: as an init, it does not die of SIGHUP".into(),
        Condition::Survived(why) => format!("is still running: {}", outlived(why.reason())),
        Condition::Orphaned(stoppage) => format!(
            "is still running, orphaned: {} from {} stopped at {}",
            stoppage.signal,
            sent_by(&stoppage.arrival),
            name(&stoppage.process)
        ),
        Condition::Signalled(..) => {
            let alike = prelude.filter(|(_, label, _)| label.likeness == account.likeness());
            format!("is still running: it {}{}", event(account), times(alike))
        }
        Condition::ParentEnded | Condition::ChildEnded | Condition::Found(_) | Condition::AtWork => {
            "was running when it was last seen".into()
        }
        Condition::Running(_) if let Some((last, ..)) = prelude.filter(|(last, ..)| last.sent().is_some()) => {
            basis = last.verdict().basis;
            format!("is still running: it {}{}", event(last), times(prelude))
        }
        Condition::Running(standing) => match (standing.value, &account.actor) {
            (Standing::TerminalAlive, Some(holder)) => {
                format!("is still running: its terminal is held open by {}", name(holder))
            }
            (Standing::TerminalAlive, None) => format!("is still running: its terminal {} is open", process.tty),
            (Standing::NoTerminal, _) => "is running with no terminal, so none can hang it up".into(),
            (Standing::Outlived(reason), _) => format!("is still running: {}", outlived(reason)),
        },
    };
    format!("{} {text}{}.", name(process), caveat(basis))
}

fn times(prelude: Option<Prelude>) -> String {
    let repeated = prelude.filter(|(_, label, _)| label.earlier > 0);
    repeated.map(|(_, label, _)| format!(" ({})", count(label.repeats(), "time"))).unwrap_or_default()
}

fn death_after(account: &Account, status: Status, death: &Death, prelude: Option<Prelude>) -> String {
    if let Some((request, outcome)) = account.unheard_request() {
        return unheard_stop(account, request, outcome);
    }
    let brief = death_in_brief(&account.process, status, death);
    match prelude {
        Some((last, _, before)) if death.chain.is_none() => {
            format!("{brief}, {} after it {}", roughly(before), event(last))
        }
        Some((last, _, before)) => format!("{brief}; {} before, it {}", roughly(before), event(last)),
        None => match account.before_sending() {
            Some(step) => format!("{brief}; just before, {}", super::happened(step)),
            None => brief,
        },
    }
}

fn unheard_stop(account: &Account, request: &Step, outcome: Outcome) -> String {
    let init = request.subject();
    let wait = roughly(account.time.saturating_sub(request.time));
    let signal = signal_from(request);
    if init.pid == account.process.pid {
        let kill = account.chain.as_deref().map_or("SIGKILL".into(), |kill| format!("SIGKILL from {}", sent_by(kill)));
        return format!(
            "was killed by {kill}, {wait} after it discarded {signal}, as pid 1 does where it has no handler"
        );
    }
    let deed = match outcome {
        Outcome::Discarded => "discarded",
        Outcome::Ignored => "ignored",
        _ => "did not pass on",
    };
    format!(
        "was killed with its container, and never got the request to stop: {wait} before, its pid 1, {}, {deed} {signal}",
        name(init)
    )
}

/// Whether a kill call sent it, and not as a program does that stops itself or its own group.
fn is_from_outside(sent: &Sent) -> bool {
    let is_member = sent.actor.as_ref().is_some_and(|actor| actor.pgid == sent.target.pgid);
    let stops_own_group = is_member && sent.aimed_at != Some(Aim::Process);
    sent.cause().value == Cause::Kill && !sent.is_to_itself() && !stops_own_group
}

pub fn headline_of_kept(process: &Party, kept: &Kept) -> String {
    let state = if kept.waits_for_input { "is waiting for input" } else { "is still running" };
    format!("{} {state}: it is kept on {}.", name(process), kept.terminal)
}

/// A loop that burns CPU is more urgent than why the process is still there.
pub fn headline_of_spin(process: &Party, signs: &[Sign]) -> Option<String> {
    let text = if signs.contains(&Sign::SpinsOnTerminal) {
        ", and spinning on a dead terminal"
    } else if signs.contains(&Sign::ParentGone) && signs.contains(&Sign::Spins) {
        ": its parent has gone, and it is spinning"
    } else {
        return None;
    };
    Some(format!("{} is still running{text}.", name(process)))
}

/// For either end of a wait on a pipe.
pub fn headline_of_wait(process: &Party, signs: &[Sign]) -> Option<String> {
    let wait = signs.iter().find_map(|sign| if let Sign::PipeWait(wait) = sign { Some(wait) } else { None })?;
    let (waiter, holder) = (name(&wait.waiter), name(&wait.holder));
    let pipe = format!("pipe {}", wait.inode);
    let stream = match wait.descriptor {
        1 => "stdout".into(),
        2 => "stderr".into(),
        descriptor => format!("descriptor {descriptor}"),
    };
    let caveat = caveat(wait.basis);
    let facts = if process.pid == wait.waiter.pid {
        format!("{waiter} is waiting on {pipe}{caveat}, which {holder} keeps open as its {stream}")
    } else if process.pid == wait.holder.pid {
        format!("{holder} keeps {pipe} open as its {stream}, and {waiter} is waiting on that{caveat}")
    } else {
        format!("{} keeps {pipe} open, as {holder} does, and {waiter} is waiting on that{caveat}", name(process))
    };
    Some(format!("{facts}: start {holder} with `{}`.", wait.remedy.command))
}

pub fn outlived(reason: Reason) -> &'static str {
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

/// `None` for one that the headline or the weight has used.
pub fn note(note: &Note) -> Option<String> {
    Some(match note {
        Note::Unstarted => {
            "It was a fork of a script, and had not yet started a program. If that was to be run by nohup or setsid, it \
             lost a race with the script's exit (inferred). Start such a job with: setsid -w sh -c 'JOB &'"
                .into()
        }
        Note::ForegroundTakenBy(_) => "A child such as `bash -i -c …` does that. Under `setsid -w` it cannot.".into(),
        Note::IgnoreInherited(source) => format!("It inherited the ignored SIGHUP from {} (inferred).", name(source)),
        Note::IgnoreFromNohup => "nohup made it ignore SIGHUP (inferred from its output going to nohup.out).".into(),
        Note::HangupStoppedAt(above) => format!("The hangup stopped at {}.", name(above)),
        Note::Risk(risk) => at_risk(risk),
        Note::KeptLog(log) => format!("It had been kept, and its last output is in {log}"),
        Note::Blocks | Note::FromSiblings | Note::SenderHadJust(_) => return None,
        Note::Undisturbed | Note::UnderDaemon | Note::StoppedAtInit(..) => return None,
    })
}

fn at_risk(risk: &Risk) -> String {
    format!("At risk: {}.", clue(risk.detail))
}

pub fn sign(sign: &Sign) -> String {
    match sign {
        Sign::Kept(Kept { holder, terminal, is_abandoned, .. }) => {
            let tense = if *is_abandoned { "Now that" } else { "Once" };
            let (process, log) = (name(&holder.process), &holder.log);
            format!("{process} holds {terminal} open. {tense} the terminal's owner has gone, its output goes to {log}")
        }
        Sign::ForegroundHeldBy(holder) => format!("{} holds the foreground.", name(holder)),
        Sign::ForegroundDead(group) => {
            format!("The foreground group {group} is dead: it exited without giving the terminal back.")
        }
        Sign::MovedOutBy(timeout) => {
            format!("{} moved it out of the foreground, into a process group of its own.", name(timeout))
        }
        Sign::StoppedBelow(below) => format!("It may be waiting for {}, which is stopped.", name(below)),
        Sign::Pending(signal) => {
            format!("{signal} is pending: once it is resumed, that will end it unless it handles or blocks it.")
        }
        Sign::Risk(risk) => at_risk(risk),
        Sign::MasterUnseen => "No process that this user can look into holds the terminal's master.".into(),
        Sign::MasterLeaked => "The session holds its own master, so closing the window cannot hang it up.".into(),
        Sign::ParentGone => "The process that started it has gone (inferred); /proc does not show how.".into(),
        Sign::KeepsOpen(tty, holder) => {
            let holder = holder.as_deref().map_or("a terminal".into(), name);
            format!("It keeps {tty} open, so {holder} may be waiting for it before it closes.")
        }
        Sign::DeadTerminalOpen(tty) => format!("It still has the dead terminal {tty} open, where a write will fail."),
        Sign::DeadInput(tty) => format!("Only its stdin is on the dead terminal {tty}, where a read finds nothing."),
        Sign::SpinsOnTerminal => {
            "It burns CPU on reads or writes that keep failing, and has the dead terminal open.".into()
        }
        Sign::Spins => "It burns CPU on reads or writes that keep failing, as on a broken pipe or socket.".into(),
        Sign::PipeWait(wait) => {
            let is_read = wait.basis == Basis::Observed;
            let call = if is_read { "a read of the pipe" } else { "poll or epoll, with the pipe open" };
            format!(
                "{} is in {call}. A pipe ends only once all its writers have closed it, and the process that started \
                 {} has gone (inferred).",
                name(&wait.waiter),
                name(&wait.holder)
            )
        }
        Sign::ReaderUnseen(inode) => format!(
            "Its output is pipe {inode}. Whether ssh or another process is waiting on that was not checked: no \
             process that this user can look into reads it."
        ),
        Sign::FilesUnread => "Its open files cannot be read by this user; sudo may tell more.".into(),
    }
}
