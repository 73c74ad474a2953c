//! Which of the kernel's three paths sent a SIGHUP or SIGCONT, and how a terminal went away.

use libc::{SIGCONT, SIGHUP};

use super::{CLOSE, Case, IOCTL, WORKER};
use crate::{
    analysis::windows::REACTION,
    trace::{Generate, Group, Pid, Terminal},
};

const VHANGUP: i32 = 153;
const ORPHANED: Option<Group> = Some(Group { orphaned: true, has_stopped: true });
const ALL_RUNNING: Option<Group> = Some(Group { orphaned: true, has_stopped: false });
const STILL_TIED: Option<Group> = Some(Group { orphaned: false, has_stopped: true });

/// A session whose processes all handle SIGHUP, so that each can be sent several.
struct Trio {
    case: Case,
    leader: Pid,
    front: Pid,
    back: Pid,
}

impl Trio {
    fn new() -> Self {
        let mut case = Case::new();
        let leader = case.login("dash");
        let back = case.background(leader, "back");
        let front = case.foreground(leader, "front");
        for pid in [leader, front, back] {
            case.handle(pid, SIGHUP);
        }
        Self { case, leader, front, back }
    }

    fn after_leader_exit() -> Self {
        let mut trio = Self::new();
        trio.case.exit(trio.leader, 0);
        trio
    }

    fn after_close_and_leader_exit() -> Self {
        let mut trio = Self::new();
        trio.case.close(trio.leader);
        trio.case.exit(trio.leader, 0);
        trio
    }

    /// The cause of a signal that the kernel sends while `running` is on the CPU.
    fn send(&mut self, running: Pid, target: Pid, signal: i32, group: Option<Group>) -> String {
        self.case.send(Generate { group, ..self.case.by_kernel(running, target, signal) });
        self.case.signal_record(target, signal).cause.value.to_string()
    }
}

/// The cause and the `how` of a SIGHUP to a leader that has just lost its terminal.
fn hang_up(alter: impl FnOnce(&mut Case, &mut Generate)) -> String {
    let Trio { mut case, leader, .. } = Trio::new();
    let owner = case.process(leader).ppid;
    let terminal = case.take_terminal(leader);
    let mut event = case.by_kernel(owner, leader, SIGHUP);
    event.terminal = Some(terminal);
    alter(&mut case, &mut event);
    case.send(event);
    let record = case.signal_record(leader, SIGHUP);
    record.how.map_or(record.cause.value.to_string(), |how| format!("{} {how}", record.cause.value))
}

fn terminal(event: &mut Generate) -> &mut Terminal {
    event.terminal.as_mut().unwrap()
}

fn by_worker(case: &mut Case, event: &mut Generate, name: &str) {
    event.running = case.process(WORKER).clone();
    terminal(event).name = name.into();
}

#[test]
fn a_close_of_the_master_sends_the_leader_sighup_and_sigcont() {
    let Trio { mut case, leader, .. } = Trio::new();
    case.close(leader);
    for signal in [SIGHUP, SIGCONT] {
        assert_eq!(case.cause(leader, signal), "kernel terminal-hangup");
        assert_eq!(case.signal_record(leader, signal).how.unwrap().to_string(), "master-closed");
    }
}

#[test]
fn the_call_of_the_running_task_shows_a_vhangup() {
    for (syscall, argument, expected) in [
        (VHANGUP, 0, "terminal-hangup vhangup"),
        (IOCTL, libc::TIOCVHANGUP as u32, "terminal-hangup vhangup"),
        (IOCTL, 0, "terminal-hangup unknown"),
        (CLOSE, libc::TIOCVHANGUP as u32, "terminal-hangup unknown"),
    ] {
        let found = hang_up(|_, event| {
            event.running_state.syscall = syscall;
            event.running_state.argument = argument;
        });
        assert_eq!(found, expected, "{syscall} {argument}");
    }
}

#[test]
fn a_kernel_workers_task_shows_what_happened_to_a_line() {
    for (format, name, hangup_work, workqueue, expected) in [
        (2, "ttyS1", true, "events", "terminal-hangup carrier-loss"),
        (2, "ttyUSB0", false, "usb_hub_wq", "terminal-hangup device-removed"),
        (2, "pts/1", true, "events", "terminal-hangup unknown"),
        (2, "ttyS1", false, "events", "terminal-hangup unknown"),
        (1, "ttyS1", false, "", "terminal-hangup carrier-loss"),
        (1, "tty1", false, "", "terminal-hangup unknown"),
    ] {
        let found = hang_up(|case, event| {
            case.header.format = format;
            by_worker(case, event, name);
            terminal(event).hangup_work = hangup_work;
            terminal(event).workqueue = workqueue.into();
        });
        assert_eq!(found, expected, "{format} {name} {workqueue}");
    }
}

#[test]
fn without_the_terminal_only_a_close_or_an_exit_shows_how() {
    let without = |alter: fn(&mut Generate)| {
        hang_up(|_, event| {
            event.terminal = None;
            alter(event);
        })
    };
    assert_eq!(without(|event| event.running_state.syscall = CLOSE), "terminal-hangup master-closed");
    assert_eq!(without(|event| event.running_state.exiting = true), "terminal-hangup master-closed");
    assert_eq!(without(|_| {}), "terminal-hangup unknown");
}

#[test]
fn a_leader_hangs_up_its_own_terminal_only_by_a_call_that_does_so() {
    for (syscall, expected) in [(VHANGUP, "terminal-hangup vhangup"), (IOCTL, "unknown")] {
        let found = hang_up(|_, event| {
            event.running = event.target.clone();
            event.running_state.syscall = syscall;
        });
        assert_eq!(found, expected);
    }
}

#[test]
fn a_member_that_dies_holding_the_master_hangs_up_its_own_leader() {
    let mut trio = Trio::new();
    trio.case.exit(trio.back, 0);
    let terminal = Some(trio.case.take_terminal(trio.leader));
    assert_eq!(trio.send(trio.back, trio.leader, SIGHUP, None), "unknown");
    trio.case.send(Generate { terminal, ..trio.case.by_kernel(trio.back, trio.leader, SIGHUP) });
    assert_eq!(trio.send(trio.back, trio.leader, SIGHUP, None), "unknown");
    assert_eq!(trio.send(trio.back, trio.leader, SIGCONT, None), "terminal-hangup");
    assert_eq!(trio.send(trio.back, trio.leader, SIGCONT, None), "unknown");
}

#[test]
fn no_hangup_goes_to_a_leader_that_has_its_terminal_or_never_had_one() {
    let mut trio = Trio::new();
    let daemon = trio.case.daemon("daemon");
    assert_eq!(trio.send(WORKER, trio.leader, SIGHUP, None), "unknown");
    assert_eq!(trio.send(WORKER, daemon, SIGHUP, None), "unknown");
    trio.case.take_terminal(trio.leader);
    assert_eq!(trio.send(WORKER, trio.front, SIGHUP, None), "unknown");
}

#[test]
fn a_leaders_exit_hangs_up_the_foreground_alone() {
    for mut trio in [Trio::after_leader_exit(), Trio::after_close_and_leader_exit()] {
        assert_eq!(trio.send(trio.leader, trio.front, SIGCONT, None), "unknown");
        assert_eq!(trio.send(trio.leader, trio.front, SIGHUP, ALL_RUNNING), "leader-exit");
        assert_eq!(trio.send(trio.leader, trio.front, SIGCONT, None), "leader-exit");
        assert_eq!(trio.send(trio.leader, trio.back, SIGCONT, None), "unknown");
        assert_eq!(trio.send(trio.leader, trio.back, SIGHUP, ALL_RUNNING), "unknown");
        assert_eq!(trio.send(trio.leader, trio.leader, SIGHUP, None), "leader-exit");
    }
}

#[test]
fn the_exit_itself_may_show_which_group_was_in_front() {
    let mut trio = Trio::new();
    trio.case.take_terminal(trio.leader);
    trio.case.exit(trio.leader, 0).old_foreground = trio.front;
    assert_eq!(trio.send(trio.leader, trio.front, SIGHUP, ALL_RUNNING), "leader-exit");
}

#[test]
fn only_an_exiting_leader_of_the_same_session_hangs_up_the_foreground() {
    let mut trio = Trio::new();
    let stranger = trio.case.login("dash");
    assert_eq!(trio.send(trio.leader, trio.front, SIGHUP, ORPHANED), "unknown");
    trio.case.exit(stranger, 0);
    assert_eq!(trio.send(stranger, trio.front, SIGHUP, ORPHANED), "unknown");
    trio.case.exit(trio.back, 0);
    assert_eq!(trio.send(trio.back, trio.front, SIGHUP, ALL_RUNNING), "unknown");
}

#[test]
fn a_group_is_hung_up_if_it_is_orphaned_and_has_a_stopped_member() {
    let mut trio = Trio::after_leader_exit();
    assert_eq!(trio.send(trio.leader, trio.back, SIGHUP, STILL_TIED), "unknown");
    assert_eq!(trio.send(trio.leader, trio.back, SIGHUP, ORPHANED), "orphaned-group");
    // By the next member's turn, the stopped one may have died.
    assert_eq!(trio.send(trio.leader, trio.back, SIGHUP, ALL_RUNNING), "orphaned-group");
    assert_eq!(trio.send(trio.leader, trio.back, SIGCONT, None), "orphaned-group");
}

#[test]
fn a_stopped_foreground_is_hung_up_twice_for_two_reasons() {
    let mut trio = Trio::after_close_and_leader_exit();
    assert_eq!(trio.send(trio.leader, trio.front, SIGHUP, ORPHANED), "leader-exit");
    assert_eq!(trio.send(trio.leader, trio.front, SIGHUP, ALL_RUNNING), "unknown");
    assert_eq!(trio.send(trio.leader, trio.front, SIGHUP, ORPHANED), "orphaned-group");
}

#[test]
fn a_leader_that_still_has_its_terminal_is_not_yet_orphaning_its_foreground() {
    let mut trio = Trio::after_leader_exit();
    trio.case.lose_events();
    assert_eq!(trio.send(trio.leader, trio.front, SIGHUP, ORPHANED), "leader-exit");
}

#[test]
fn in_a_group_too_large_to_walk_a_stopped_target_stands_for_it() {
    let mut trio = Trio::after_leader_exit();
    assert_eq!(trio.send(trio.leader, trio.back, SIGHUP, None), "unknown");
    trio.case.kill(trio.front, trio.back, libc::SIGSTOP);
    assert_eq!(trio.send(trio.leader, trio.back, SIGHUP, None), "orphaned-group");
    trio.case.kill(trio.front, trio.back, SIGCONT);
    assert_eq!(trio.send(trio.leader, trio.back, SIGHUP, None), "orphaned-group");
}

#[test]
fn a_recent_loss_may_hide_the_first_signals_of_an_exit() {
    for (delay, expected) in [(REACTION, "unknown"), (REACTION + 1, "orphaned-group")] {
        let mut trio = Trio::new();
        trio.case.lose_events();
        trio.case.wait(delay);
        trio.case.exit(trio.front, 0);
        trio.case.exit(trio.leader, 0);
        assert_eq!(trio.send(trio.leader, trio.back, SIGHUP, ORPHANED), expected);
        // Only a leader's exit has two reasons to choose from.
        assert_eq!(trio.send(trio.front, trio.back, SIGHUP, ORPHANED), "orphaned-group");
        assert_eq!(trio.send(trio.front, trio.back, SIGCONT, None), expected);
    }
}

#[test]
fn format_1_tells_the_two_by_how_far_the_exit_has_got() {
    let cause = |running: fn(&Trio) -> Pid, target: fn(&Trio) -> Pid, left_namespaces| {
        let mut trio = Trio::new();
        trio.case.header.format = 1;
        trio.case.exit(running(&trio), 0);
        let mut event = trio.case.by_kernel(running(&trio), target(&trio), SIGHUP);
        event.running_state.left_namespaces = left_namespaces;
        trio.case.send(event);
        trio.case.cause(target(&trio), SIGHUP)
    };
    assert_eq!(cause(|trio| trio.leader, |trio| trio.front, false), "kernel leader-exit");
    assert_eq!(cause(|trio| trio.leader, |trio| trio.back, true), "kernel orphaned-group");
    assert_eq!(cause(|trio| trio.front, |trio| trio.back, false), "kernel unknown");
    assert_eq!(cause(|trio| trio.front, |trio| trio.leader, true), "kernel unknown");
}
