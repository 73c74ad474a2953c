//! The three paths on which the kernel sends SIGHUP and SIGCONT with SEND_SIG_PRIV.

use super::evidence::Situation;
use crate::{
    analysis::{Cause, Clue, How, Judged, LOST, model::Entry, observed, windows::REACTION},
    arch::Call,
    signal::Signal,
    trace::Generate,
};

const TERMINAL_HANGUP: Judged<Cause> = observed(Cause::TerminalHangup, Clue::PrivToLeader);
const LEADER_EXIT: Judged<Cause> = observed(Cause::LeaderExit, Clue::PrivToForeground);
const ORPHANED_GROUP: Judged<Cause> = observed(Cause::OrphanedGroup, Clue::PrivToOrphanedGroup);
const UNDECIDED: Judged<Cause> = observed(Cause::Unknown, LOST);

pub fn cause(situation: &Situation) -> Option<Judged<Cause>> {
    if is_terminal_hangup(situation) {
        return Some(TERMINAL_HANGUP);
    }
    if !is_from_exiting_member(situation.event) {
        return None;
    }
    if situation.model.source.is_format_1 {
        return by_stage_of_exit(situation.event);
    }
    by_group(situation, situation.running?)
}

fn is_from_exiting_member(event: &Generate) -> bool {
    event.running_state.exiting && event.running.sid == event.target.sid && !event.running.kernel_thread
}

fn is_terminal_hangup(situation: &Situation) -> bool {
    let event = situation.event;
    if !event.target.leader || event.target.has_terminal() {
        return false;
    }
    // A leader can hang up its own terminal, as a getty does.
    let is_from_another = event.running.pid != event.target.pid;
    if is_from_another && (event.terminal.is_some() || follows_hangup(situation).is_some()) {
        return true;
    }
    if is_from_exiting_member(event) {
        return false;
    }
    let had_terminal = situation.target.who.has_terminal();
    how(situation) != How::Unknown || (is_from_another && had_terminal)
}

/// Format 1 lacks the group's state. Its kernels all give up the terminal before the namespaces.
fn by_stage_of_exit(event: &Generate) -> Option<Judged<Cause>> {
    let has_left_namespaces = event.running_state.left_namespaces;
    if !has_left_namespaces && event.running.leader {
        let evidence = Clue::PrivAtTerminalRelease;
        return Some(observed(Cause::LeaderExit, evidence));
    }
    if has_left_namespaces && !event.target.leader {
        let evidence = Clue::PrivAtEndOfExit;
        return Some(observed(Cause::OrphanedGroup, evidence));
    }
    None
}

/// Tells a leader's exit from an orphaned group. One exit can bring about both, in that order.
fn by_group(situation: &Situation, running: &Entry) -> Option<Judged<Cause>> {
    let event = situation.event;
    if event.running.leader && event.running.pid == event.target.pid {
        return Some(observed(Cause::LeaderExit, Clue::PrivToExitingLeader));
    }
    if event.signal == Signal::CONT {
        return of_following_cont(situation, running);
    }
    let was_in_front = was_in_front(event, running);
    let is_orphaned = is_orphaned_with_stopped_member(situation, running);
    if was_in_front && is_orphaned && event.running.has_terminal() {
        return Some(LEADER_EXIT);
    }
    if is_orphaned && event.running.leader && is_in_doubt(situation) {
        return Some(UNDECIDED);
    }
    // Each member is signalled once as the terminal is given up.
    if was_in_front && !running.activity().hung_up_in_front.contains(&event.target.pid) {
        return Some(LEADER_EXIT);
    }
    if is_orphaned {
        return Some(ORPHANED_GROUP);
    }
    None
}

/// SIGCONT has already resumed its target, so the group no longer shows why it was sent.
fn of_following_cont(situation: &Situation, running: &Entry) -> Option<Judged<Cause>> {
    if is_in_doubt(situation) {
        return Some(UNDECIDED);
    }
    match cause_under_way(situation.event, running)? {
        Cause::LeaderExit => Some(LEADER_EXIT),
        _ => Some(ORPHANED_GROUP),
    }
}

/// Whether an earlier signal of the same exit may have been lost.
fn is_in_doubt(situation: &Situation) -> bool {
    situation.model.losses.touch_lifecycles(situation.event.time.saturating_sub(REACTION))
}

/// Why this exit has just sent SIGHUP to the target's group, if it has.
fn cause_under_way(event: &Generate, running: &Entry) -> Option<Cause> {
    let (group, cause) = running.activity().hung_up_group?;
    if group == event.target.pgid { Some(cause) } else { None }
}

/// Whether the running task is the leader, and the target's group was the last in its foreground.
fn was_in_front(event: &Generate, running: &Entry) -> bool {
    let group = event.target.pgid;
    if !event.running.leader {
        return false;
    }
    if event.running.has_terminal() {
        return event.running.foreground == group;
    }
    let activity = running.activity();
    let at_hangup = activity.hangup.as_ref().and_then(|hangup| hangup.terminal.as_ref());
    activity.last_foreground == Some(group) || at_hangup.is_some_and(|terminal| terminal.foreground == group)
}

fn is_orphaned_with_stopped_member(situation: &Situation, running: &Entry) -> bool {
    let event = situation.event;
    // The first signal may have killed the stopped member.
    let is_under_way = cause_under_way(event, running) == Some(Cause::OrphanedGroup);
    if let Some(group) = event.group {
        return group.orphaned && (group.has_stopped || is_under_way);
    }
    // The group was too large for the probe to walk.
    !was_in_front(event, running) && !is_in_doubt(situation) && (event.target_state.stopped || is_under_way)
}

/// If this is the SIGCONT of a terminal's hangup, how that came about.
fn follows_hangup(situation: &Situation) -> Option<How> {
    let event = situation.event;
    let hangup = situation.target.activity().hangup.as_ref()?;
    if event.signal == Signal::CONT && hangup.cont_due_from == Some(event.running.pid) {
        return Some(hangup.how);
    }
    None
}

pub fn how(situation: &Situation) -> How {
    if let Some(how) = follows_hangup(situation) {
        return how;
    }
    let event = situation.event;
    let call = situation.call();
    let is_vhangup_ioctl = call == Some(Call::Ioctl) && event.running_state.argument == libc::TIOCVHANGUP as u32;
    if call == Some(Call::Vhangup) || is_vhangup_ioctl {
        return How::Vhangup;
    }
    let Some(terminal) = &event.terminal else {
        let closes_files = call == Some(Call::Close) || (event.running_state.exiting && !event.running.kernel_thread);
        return if closes_files { How::MasterClosed } else { How::Unknown };
    };
    if terminal.master_closed {
        return How::MasterClosed;
    }
    if terminal.workqueue == "usb_hub_wq" {
        return How::DeviceRemoved;
    }
    if terminal.hangup_work && !terminal.name.starts_with("pts/") {
        return How::CarrierLoss;
    }
    // Format 1 does not say which work a kernel worker is doing.
    if situation.model.source.is_format_1 && event.running.kernel_thread && terminal.name.starts_with("ttyS") {
        return How::CarrierLoss;
    }
    How::Unknown
}
