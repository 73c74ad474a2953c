//! The three paths on which the kernel sends SIGHUP and SIGCONT with SEND_SIG_PRIV.

use super::Situation;
use crate::{
    analysis::{Cause, How, Judged, LOST, model::Entry, observed, windows::REACTION},
    arch::Call,
    signal::Signal,
};

const TERMINAL_HANGUP: Judged<Cause> =
    observed(Cause::TerminalHangup, "SEND_SIG_PRIV, to a session leader whose terminal had just been taken");
const LEADER_EXIT: Judged<Cause> =
    observed(Cause::LeaderExit, "SEND_SIG_PRIV, from the exiting session leader to its terminal's foreground group");
const ORPHANED_GROUP: Judged<Cause> = observed(
    Cause::OrphanedGroup,
    "SEND_SIG_PRIV, from an exiting member of the session to a group that was orphaned and had a stopped member",
);

pub fn cause(situation: &Situation) -> Option<Judged<Cause>> {
    let event = situation.event;
    let (running, target) = (&event.running, &event.target);
    let exiting_member = event.running_state.exiting && running.sid == target.sid && !running.kernel_thread;
    let lost_terminal = target.leader && !target.has_terminal();
    if lost_terminal && running.pid != target.pid {
        let had_one = situation.target.who.has_terminal() || how(situation) != How::Unknown;
        if event.terminal.is_some() || follows_hangup(situation).is_some() || (had_one && !exiting_member) {
            return Some(TERMINAL_HANGUP);
        }
    }
    match situation.running {
        // A leader can hang up its own terminal, as a getty does.
        _ if lost_terminal && !exiting_member => (how(situation) != How::Unknown).then_some(TERMINAL_HANGUP),
        _ if exiting_member && situation.model.source.is_format_1 => by_stage_of_exit(situation),
        Some(running) if exiting_member => by_group(situation, running),
        _ => None,
    }
}

/// Format 1 lacks the group's state. Its kernels all give up the terminal before the namespaces.
fn by_stage_of_exit(Situation { event, .. }: &Situation) -> Option<Judged<Cause>> {
    match event.running_state.left_namespaces {
        false if event.running.leader => Some(observed(
            Cause::LeaderExit,
            "SEND_SIG_PRIV, from the session leader at the point of its exit where it gives up the terminal",
        )),
        true if !event.target.leader => {
            Some(observed(Cause::OrphanedGroup, "SEND_SIG_PRIV, from a member of the session at the end of its exit"))
        }
        _ => None,
    }
}

fn by_group(situation: &Situation, running: &Entry) -> Option<Judged<Cause>> {
    let (event, history) = (situation.event, running.history());
    let group = event.target.pgid;
    let in_doubt = situation.model.losses.touch_lifecycles(event.time.saturating_sub(REACTION));
    let under_way = history.hung_up_group.filter(|&(hung_up, _)| hung_up == group).map(|(_, cause)| cause);
    if event.running.leader && event.running.pid == event.target.pid {
        return Some(observed(Cause::LeaderExit, "SEND_SIG_PRIV, from the exiting session leader to itself"));
    }
    if event.signal == Signal::CONT {
        // It has already resumed its target, so the group no longer shows why it was sent.
        return match under_way {
            _ if in_doubt => Some(observed(Cause::Unknown, LOST)),
            Some(Cause::LeaderExit) => Some(LEADER_EXIT),
            Some(Cause::OrphanedGroup) => Some(ORPHANED_GROUP),
            _ => None,
        };
    }

    let at_hangup = history.hangup.as_ref().and_then(|hangup| hangup.terminal.as_ref());
    let in_front = event.running.leader
        && match event.running.has_terminal() {
            true => event.running.foreground == group,
            false => history.last_foreground == Some(group) || at_hangup.is_some_and(|it| it.foreground == group),
        };
    let orphaned = match event.group {
        Some(state) => state.orphaned && (state.has_stopped || under_way == Some(Cause::OrphanedGroup)),
        // It was too large to walk.
        None => !in_front && !in_doubt && (event.target_state.stopped || under_way == Some(Cause::OrphanedGroup)),
    };
    // The terminal is given up first, and each member is signalled once for that.
    let had_its_turn = history.hung_up_in_front.contains(&event.target.pid);
    match (in_front, orphaned) {
        (true, true) if event.running.has_terminal() => Some(LEADER_EXIT),
        (_, true) if in_doubt && event.running.leader => Some(observed(Cause::Unknown, LOST)),
        (true, true) if had_its_turn => Some(ORPHANED_GROUP),
        (true, _) if !had_its_turn => Some(LEADER_EXIT),
        (false, true) => Some(ORPHANED_GROUP),
        _ => None,
    }
}

/// If this is the SIGCONT of a terminal's hangup, how that came about.
fn follows_hangup(Situation { event, target, .. }: &Situation) -> Option<How> {
    let hangup = target.history().hangup.as_ref()?;
    (event.signal == Signal::CONT && hangup.cont_due_from == Some(event.running.pid)).then_some(hangup.how)
}

pub fn how(situation: &Situation) -> How {
    if let Some(how) = follows_hangup(situation) {
        return how;
    }
    let (event, call) = (situation.event, situation.call());
    let in_vhangup = call == Some(Call::Vhangup)
        || (call == Some(Call::Ioctl) && event.running_state.argument == libc::TIOCVHANGUP as u32);
    let in_close = call == Some(Call::Close) || (event.running_state.exiting && !event.running.kernel_thread);
    let is_format_1 = situation.model.source.is_format_1;
    match &event.terminal {
        _ if in_vhangup => How::Vhangup,
        Some(terminal) if terminal.master_closed => How::MasterClosed,
        Some(terminal) if terminal.workqueue == "usb_hub_wq" => How::DeviceRemoved,
        Some(terminal) if terminal.hangup_work && !terminal.name.starts_with("pts/") => How::CarrierLoss,
        Some(terminal) if is_format_1 && event.running.kernel_thread && terminal.name.starts_with("ttyS") => {
            How::CarrierLoss
        }
        None if in_close => How::MasterClosed,
        _ => How::Unknown,
    }
}
