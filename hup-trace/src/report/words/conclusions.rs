//! The first line of an answer, and its notes.

use super::{caveat, death_in_brief, name, sent_by, stop_in_brief, title_of, why};
use crate::analysis::{
    Aim, Basis, Cause, DeathCause, Judged, Outcome, Party, Reason, Sent, Why,
    answers::{Conclusion, Condition, Note, Standing},
    observed,
};

/// The `cause` of an answer, and what it rests on.
pub fn verdict(conclusion: &Conclusion) -> Judged<String> {
    fn worded<T>(Judged { basis, evidence, .. }: Judged<T>, value: impl ToString) -> Judged<String> {
        Judged { value: value.to_string(), basis, evidence }
    }
    match &conclusion.condition {
        Condition::Dead(_, death) => worded(death.cause, death.cause.value),
        Condition::Stopped(stop) => worded(stop.cause, stop.cause.value),
        Condition::Survived(it) => Judged { value: it.reason().to_string(), basis: it.basis(), evidence: why(*it) },
        Condition::Orphaned(_) => observed("orphaned".into(), "no signal was passed on to it"),
        Condition::Asked(_, Outcome::Ignored) => observed(Reason::Ignored.to_string(), "it ignores that signal"),
        Condition::Asked(..) => observed(
            Reason::Handled.to_string(),
            "it took the signal and has not exited; it may be shutting down slowly",
        ),
        Condition::AtWork => {
            observed(DeathCause::Unknown.to_string(), "neither its end nor a close that it outlived was seen")
        }
        Condition::Running(standing) => match standing.value {
            Standing::TerminalAlive => worded(*standing, "terminal-alive"),
            Standing::NoTerminal => worded(*standing, "no-terminal"),
            Standing::Outlived(reason) => worded(*standing, reason),
        },
    }
}

/// The answer in one short sentence.
pub fn headline(conclusion: &Conclusion) -> String {
    let process = &conclusion.process;
    let mut basis = verdict(conclusion).basis;
    let text = match &conclusion.condition {
        Condition::Dead(status, death) => {
            // The chain marks each step. A death by a signal that was seen is in no doubt, whatever the sender's motive.
            if status.signal().is_some() {
                basis = Basis::Observed;
            }
            death_in_brief(process, *status, death)
        }
        Condition::Stopped(stop) => match (conclusion.notes.first(), conclusion.chain.as_deref()) {
            (Some(Note::ForegroundTakenBy(child)), _) => {
                format!("is stopped: its child {} took the foreground, and did not give it back", name(child))
            }
            (_, Some(signal)) if let Some(sent) = signal.sent().filter(|sent| is_from_outside(sent)) => {
                format!("is stopped by {} from {}", sent.signal, sent_by(signal))
            }
            _ => stop_in_brief(process, stop),
        },
        Condition::Survived(Why::NamespaceInit) => "is still running: as an init, it does not die of SIGHUP".into(),
        Condition::Survived(why) => format!("is still running: {}", outlived(why.reason())),
        Condition::Orphaned(stoppage) => format!(
            "is still running, orphaned: {} from {} stopped at {}",
            stoppage.signal,
            sent_by(&stoppage.arrival),
            title_of(&stoppage.process)
        ),
        Condition::Asked(request, outcome) => {
            let signal = request.sent().map(|sent| sent.signal.to_string()).unwrap_or_default();
            format!("is still running: it {outcome} {signal} from {}", sent_by(request))
        }
        Condition::AtWork => "was running when it was last seen".into(),
        Condition::Running(standing) => match (standing.value, &conclusion.actor) {
            (Standing::TerminalAlive, Some(holder)) => {
                format!("is still running: its terminal is held open by {}", name(holder))
            }
            (Standing::TerminalAlive, None) => format!("is still running: its terminal {} is open", process.tty),
            (Standing::NoTerminal, _) => "is running with no terminal, so none can hang it up".into(),
            (Standing::Outlived(reason), _) => format!("is still running: {}", outlived(reason)),
        },
    };
    format!("{} {text}{}.", title_of(process), caveat(basis))
}

/// Whether a kill call sent it, and not as a program does that stops itself or its own group.
fn is_from_outside(sent: &Sent) -> bool {
    let is_member = sent.actor.as_ref().is_some_and(|actor| actor.pgid == sent.target.pgid);
    let stops_own_group = is_member && sent.aimed_at != Some(Aim::Process);
    sent.cause().value == Cause::Kill && !sent.is_to_itself() && !stops_own_group
}

/// A loop that burns CPU is more urgent than why the process is still there.
pub fn headline_of_spin(process: &Party, present: &[Note]) -> Option<String> {
    let text = match present {
        [Note::SpinsOnTerminal, ..] => ", and spinning on a dead terminal",
        [Note::ParentGone, Note::Spins, ..] => ": its parent has gone, and it is spinning",
        _ => return None,
    };
    Some(format!("{} is still running{text}.", title_of(process)))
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

pub fn note(note: &Note) -> String {
    match note {
        Note::Unstarted => {
            "It was a fork of a script, and had not yet started a program. If that was to be run by nohup or setsid, it \
             lost a race with the script's exit (inferred). Start such a job with: setsid -w sh -c 'JOB &'"
                .into()
        }
        Note::Sentence(text) => text.clone(),
        Note::ForegroundHeldBy(holder) => format!("{} holds the foreground.", name(holder)),
        Note::ForegroundDead(group) => {
            format!("The foreground group {group} is dead: it exited without giving the terminal back.")
        }
        Note::ForegroundTakenBy(_) => "A child such as `bash -i -c …` does that. Under `setsid -w` it cannot.".into(),
        Note::MovedOutBy(timeout) => {
            format!("{} moved it out of the foreground, into a process group of its own.", name(timeout))
        }
        Note::StoppedBelow(below) => format!("It may be waiting for {}, which is stopped.", name(below)),
        Note::IgnoreInherited(source) => format!("It inherited the ignored SIGHUP from {} (inferred).", name(source)),
        Note::IgnoreFromNohup => "nohup made it ignore SIGHUP (inferred from its output going to nohup.out).".into(),
        Note::HangupStoppedAt(above) => format!("The hangup stopped at {}.", name(above)),
        Note::MasterUnseen => "No process that this user can look into holds the terminal's master.".into(),
        Note::MasterLeaked => "The session holds its own master, so closing the window cannot hang it up.".into(),
        Note::ParentGone => "The process that started it has gone; /proc does not show how.".into(),
        Note::KeepsOpen(tty, holder) => {
            let holder = holder.as_deref().map_or("a terminal".into(), name);
            format!("It keeps {tty} open, so {holder} may be waiting for it before it closes.")
        }
        Note::DeadTerminalOpen(tty) => format!("It still has the dead terminal {tty} open, where a write will fail."),
        Note::DeadInput(tty) => format!("Only its stdin is on the dead terminal {tty}, where a read finds nothing."),
        Note::SpinsOnTerminal => {
            "It burns CPU on reads or writes that keep failing, and has the dead terminal open.".into()
        }
        Note::Spins => "It burns CPU on reads or writes that keep failing, as on a broken pipe or socket.".into(),
        Note::Risk(risk) => format!("At risk: {}.", risk.detail),
        Note::FilesUnread => "Its open files cannot be read by this user; sudo may tell more.".into(),
    }
}
