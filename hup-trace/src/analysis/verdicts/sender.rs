//! Why a process called kill.

use super::{
    evidence::{Provenance, Situation},
    instigator,
};
use crate::{
    analysis::{
        Cause, Clue, Judged, LOST, Origin, inferred,
        model::{Detail, Entry, KILL, Link, Parting},
        observed,
        windows::{CLEAN_UP, LOGOUT, REACTION},
    },
    programs::{Family, Role},
    signal::{DefaultAction, Signal},
    trace::{Exit, Time},
};

struct Motive {
    /// As in [`Provenance`].
    cause: Option<Judged<Cause>>,
    because: Option<Link>,
}

const JUST_KILL: Motive = Motive { cause: Some(KILL), because: None };
const MAYBE_LOGOUT: Motive = Motive { cause: None, because: None };

fn unknown(evidence: Clue) -> Motive {
    Motive { cause: Some(observed(Cause::Unknown, evidence)), because: None }
}

fn reaction(cause: Judged<Cause>, prompt: Link) -> Motive {
    Motive { cause: Some(cause), because: Some(prompt) }
}

/// Whether a sender is reacting to a signal.
enum Prompt {
    Taken(Link),
    None,
    /// A loss may hide one.
    InDoubt,
}

pub(super) fn judge(situation: &Situation, via: &'static str) -> Provenance {
    let origin = origin(situation);
    let motive = match situation.running {
        Some(sender) => motive(situation, sender, origin),
        None if situation.event.signal.is_hup_or_cont() => unknown(Clue::KillFromOutside),
        None => JUST_KILL,
    };
    let detail = if has_timed_out(situation, &motive) { Some(Detail::TimeLimit) } else { None };
    Provenance {
        via: Some(via),
        has_actor: true,
        because: motive.because,
        detail,
        ..Provenance::new(origin, motive.cause)
    }
}

fn origin(situation: &Situation) -> Origin {
    let Situation { event, model, running, .. } = *situation;
    let exe = running.map_or(&event.running.exe, |sender| &sender.who.exe);
    match running {
        _ if exe.is_empty() => Origin::Unknown,
        _ if exe == "busybox" && !running.is_some_and(|sender| model.knows_program(sender)) => Origin::Unknown,
        Some(sender) if sender.who.shell().is_some() => Origin::Shell,
        None if Family::of_executable(exe).is_some() => Origin::Shell,
        _ => Origin::Process,
    }
}

/// timeout(1) sends a signal either because it got one, or because its time is up.
fn has_timed_out(situation: &Situation, motive: &Motive) -> bool {
    let Some(sender) = situation.running else { return false };
    // It follows any signal with SIGCONT.
    if !sender.who.is_timeout() || situation.event.signal == Signal::CONT {
        return false;
    }
    let in_doubt = situation.model.losses.touch(sender, situation.event.time.saturating_sub(REACTION));
    // Only the signals that are followed are sure to be seen when it takes them.
    let would_show = situation.model.source.follows(situation.event.signal) || situation.event.signal == Signal::KILL;
    motive.cause == Some(KILL) && motive.because.is_none() && would_show && !in_doubt
}

fn motive(situation: &Situation, sender: &Entry, origin: Origin) -> Motive {
    let event = situation.event;
    if event.running.pid == event.target.pid {
        return re_raise(situation, sender, origin);
    }
    let explained = match sender.who.role() {
        Some(Role::ServiceManager) => return JUST_KILL,
        Some(Role::ContainerRuntime) if event.signal == Signal::HUP => client_hangup(situation, sender),
        _ if event.signal.is_hup_or_cont() => forward(situation, sender, origin),
        _ if event.signal == Signal::TERM && origin != Origin::Process => after_hangup(situation, sender, origin),
        _ if origin == Origin::Shell && ends_own_job(situation, sender) => after_hangup(situation, sender, origin),
        _ => None,
    };
    if let Some(motive) = explained {
        return motive;
    }
    let mut motive = JUST_KILL;
    if origin != Origin::Process && (event.signal.is_hup_or_cont() || event.signal == Signal::TERM) {
        motive = logout(situation, sender);
    }
    // A SIGCONT that goes with another signal is no order of its own.
    if motive.cause == Some(KILL) && event.signal != Signal::CONT {
        motive.because = passed_on(situation, sender).or_else(|| own_close(situation));
    }
    if motive.cause == Some(KILL) && motive.because.is_none() && ends_own_job(situation, sender) {
        return MAYBE_LOGOUT;
    }
    motive
}

/// Whether a shell, by its name or by its part in the session, sends a job of its own a signal that kills.
fn ends_own_job(situation: &Situation, sender: &Entry) -> bool {
    let Situation { event, model, .. } = *situation;
    // Only a signal that has a record is settled if the shell stays.
    if !model.source.follows_outside || event.tallied || event.signal.default_action() != DefaultAction::Terminate {
        return false;
    }
    let (shell, job) = (&event.running, &event.target);
    let started_it = model.processes.get(job.pgid).is_some_and(|first| first.who.first_parent == shell.pid);
    let is_typed_into = shell.leader && event.running_state.input != 0 && sender.who.role().is_none();
    let is_shell = !sender.who.is_fork && (sender.who.is_interactive_shell() || is_typed_into);
    is_shell && started_it && job.sid == shell.sid && job.pgid != shell.pgid
}

/// The request to end that the sender, or whoever had it send this, has just been given.
fn passed_on(situation: &Situation, sender: &Entry) -> Option<Link> {
    let decider = instigator::decider(situation, sender);
    // With `use_pty`, one sudo takes the signal and its child sends it.
    let parent = situation.model.processes.ancestors(sender).next();
    let outer_sudo = parent.filter(|parent| sender.who.is_fork && parent.who.is_sudo());
    [Some(sender), Some(decider), outer_sudo].into_iter().flatten().find_map(|entry| recent_request(situation, entry))
}

fn recent_request(situation: &Situation, entry: &Entry) -> Option<Link> {
    // What is typed at a prompt is a new decision, whatever the shell was sent before.
    if entry.who.is_interactive_shell() {
        return None;
    }
    let activity = entry.activity();
    if entry.who.role() == Some(Role::Relay) {
        let same = activity.took(situation.event.signal).filter(|taken| situation.since(taken.time) <= REACTION);
        if let Some(taken) = same {
            return Some(taken.link.clone());
        }
    }
    if let Some(signal) = activity.prompted(situation.event.time) {
        return if has_had_other_trouble(entry, signal) { None } else { Some(signal.clone()) };
    }
    let interrupt = activity.took(Signal::new(libc::SIGINT)?)?;
    if situation.since(interrupt.time) <= REACTION { Some(interrupt.link.clone()) } else { None }
}

/// Whether it has since lost a child, and not through whoever sent that signal. It is then more likely to act on that.
fn has_had_other_trouble(entry: &Entry, signal: &Link) -> bool {
    let decider = |step: &Link| step.instigator.as_ref().map(|instigator| instigator.process.identity());
    let child = entry.activity().last_child_death.as_ref();
    child.is_some_and(|child| child.time > signal.time && !child.leads_to_close() && decider(child) != decider(signal))
}

fn prompt(signal: Signal, situation: &Situation, sender: &Entry, origin: Origin) -> Prompt {
    let event = situation.event;
    let activity = sender.activity();
    // A shell that has lost its terminal may run a long trap before it passes the hangup on.
    let may_be_late =
        origin != Origin::Process && signal == Signal::HUP && event.running.leader && !event.running.has_terminal();
    let since = event.time.saturating_sub(REACTION);
    let late_is_fine = may_be_late && origin == Origin::Shell && activity.hangup.is_some();
    if let Some(taken) = activity.took(signal)
        && (taken.time >= since || late_is_fine)
    {
        return Prompt::Taken(taken.link.clone());
    }
    if situation.model.losses.touch(sender, if may_be_late { 0 } else { since }) {
        return Prompt::InDoubt;
    }
    Prompt::None
}

fn re_raise(situation: &Situation, sender: &Entry, origin: Origin) -> Motive {
    match prompt(situation.event.signal, situation, sender, origin) {
        Prompt::Taken(taken) => reaction(inferred(Cause::ReRaise, Clue::ReRaised), taken),
        Prompt::None => JUST_KILL,
        Prompt::InDoubt => unknown(LOST),
    }
}

fn forward(situation: &Situation, sender: &Entry, origin: Origin) -> Option<Motive> {
    let lost_terminal = sender.who.has_terminal() && !situation.event.running.has_terminal();
    match prompt(Signal::HUP, situation, sender, origin) {
        Prompt::Taken(taken) => Some(reaction(inferred(Cause::Forward, Clue::SenderTookHangup), taken)),
        Prompt::None if lost_terminal && !situation.model.source.follows(Signal::HUP) => {
            Some(unknown(Clue::HangupUntraced))
        }
        Prompt::None => None,
        Prompt::InDoubt => Some(unknown(LOST)),
    }
}

/// As bash dies of a hangup, it also sends its stopped jobs SIGTERM.
fn after_hangup(situation: &Situation, sender: &Entry, origin: Origin) -> Option<Motive> {
    let may_log_out = sender.who.has_terminal() && situation.event.running.sid == situation.event.target.sid;
    match prompt(Signal::HUP, situation, sender, origin) {
        Prompt::Taken(taken) => Some(reaction(KILL, taken)),
        Prompt::InDoubt if may_log_out => Some(unknown(LOST)),
        _ => None,
    }
}

fn client_hangup(situation: &Situation, runtime: &Entry) -> Option<Motive> {
    let hangup = situation.model.client_hangup.as_ref()?;
    // runc is started for each signal, and can be slow to get to it.
    let asked = if runtime.born > hangup.time { runtime.born } else { situation.event.time };
    if asked.saturating_sub(hangup.time) > 2 * REACTION {
        return None;
    }
    let evidence = Clue::ClientTookHangup;
    Some(reaction(inferred(Cause::Forward, evidence), hangup.clone()))
}

/// The hangup of the target's terminal, if the sender has lately brought that about itself.
fn own_close(situation: &Situation) -> Option<Link> {
    let Situation { event, model, target, .. } = *situation;
    let hangup = &model.processes.leader_of(&target.who)?.activity().hangup.as_ref()?.link;
    let closer = hangup.sent()?.actor.as_ref()?;
    if closer.identity() != event.running.identity() || situation.since(hangup.time) > CLEAN_UP {
        return None;
    }
    Some(hangup.clone())
}

fn logout(situation: &Situation, sender: &Entry) -> Motive {
    let event = situation.event;
    let shell = &event.running;
    let job = &event.target;
    let resumes_foreground = event.signal == Signal::CONT && shell.foreground == job.pgid;
    if job.sid != shell.sid || job.pgid == shell.pgid || resumes_foreground {
        return JUST_KILL;
    }
    if !situation.model.knows_program(sender) {
        return unknown(Clue::ShellCommandUnknown);
    }
    // A shell that never sends this as it exits was told to, even if `exit` was on the same line.
    if !sender.who.may_send_at_logout(event.signal, event.target_state.stopped) {
        return JUST_KILL;
    }
    if event.running_state.master_closed {
        let evidence = Clue::ShellLeftFirst;
        return Motive { cause: Some(inferred(Cause::Logout, evidence)), because: None };
    }
    MAYBE_LOGOUT
}

/// A shell's signal to its job was a logout if the shell exits without reading another command.
pub fn at_exit_of_shell(sent: Time, parting: Parting, exit: &Exit) -> Judged<Cause> {
    let at_once = exit.time.saturating_sub(sent) <= LOGOUT;
    let then_exited = at_once && exit.status.signal().is_none() && parting.input == exit.input;
    let is_hidden = at_once && !exit.process.has_terminal() && parting.input != 0;
    match parting.is_habit {
        true if then_exited => inferred(Cause::Logout, Clue::ShellThenExited),
        true if is_hidden => observed(Cause::Unknown, Clue::ShellReadHidden),
        // A trap on EXIT looks the same as `kill %1; exit`, so it stays a kill.
        false if then_exited => observed(Cause::Kill, Clue::KilledThenExited),
        _ => KILL,
    }
}
