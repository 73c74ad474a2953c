//! Why a process is stopped.

use libc::{SIGSTOP, SIGTERM, SIGTSTP, SIGTTIN, SIGTTOU};

use super::{Case, IOCTL, KILL_CALL, READ, WAIT, WORKER, WRITE};
use crate::{
    analysis::verdicts::stop::{self, Stop, Touch},
    signal::Signal,
    trace::{Pid, State},
};

const TCGETS: u32 = 0x5401;
const TCSETS: u32 = 0x5402;
const TCFLSH: u32 = 0x540b;
const TIOCSPGRP: u32 = 0x5410;
const NO_LONGER_SHOWN: i32 = 0;

impl Case {
    fn show_stopped(&mut self, pid: Pid, signal: i32) {
        self.task(pid).seen.state = State::Stopped;
        self.task(pid).seen.stopped_by = Signal::new(signal);
    }

    fn stop_from_proc(&mut self, pid: Pid) -> Stop {
        self.census();
        let model = self.analysis().model;
        stop::from_proc(&model, model.processes.get(pid).unwrap())
    }

    fn stop_from_trace(&self, pid: Pid) -> Stop {
        let model = self.analysis().model;
        stop::of_signal(model.processes.get(pid).unwrap().activity().stopped_by.as_ref().unwrap()).unwrap()
    }
}

fn touch(stop: &Stop) -> Option<Touch> {
    stop.touch.as_ref().map(|(_, touch)| *touch)
}

#[test]
fn a_tracing_stop_is_its_tracers_whatever_call_it_is_in() {
    for (is_traced, cause) in [(true, "tracer"), (false, "unknown")] {
        let mut case = Case::new();
        let shell = case.login("bash");
        let [job, gdb] = ["job", "gdb"].map(|command| case.background(shell, command));
        case.show_stopped(job, NO_LONGER_SHOWN);
        case.in_call(job, READ, [0, 0, 0]);
        case.task(job).seen.held_by = is_traced.then_some(gdb);
        let stop = case.stop_from_proc(job);
        assert_eq!(stop.cause.value.to_string(), cause);
        assert_eq!(stop.actor.map(|actor| actor.pid), is_traced.then_some(gdb));
    }
}

#[test]
fn the_call_that_it_is_stopped_in_must_fit_the_signal() {
    for (signal, call, arguments, cause, expected_touch) in [
        (SIGTTIN, READ, [0, 0, 0], "background-read", Some(Touch::Read)),
        (SIGTSTP, READ, [0, 0, 0], "unknown", Some(Touch::Read)),
        (NO_LONGER_SHOWN, READ, [0, 0, 0], "unknown", Some(Touch::Read)),
        (SIGTTIN, READ, [7, 0, 0], "unknown", None),
        (SIGTTOU, WRITE, [1, 0, 0], "background-write", Some(Touch::Write)),
        (SIGTTOU, IOCTL, [0, TCSETS, 0], "background-write", Some(Touch::SetModes)),
        (NO_LONGER_SHOWN, IOCTL, [0, TCSETS, 0], "background-write", Some(Touch::SetModes)),
        (SIGTTOU, IOCTL, [0, TIOCSPGRP, 0], "background-write", Some(Touch::TakeForeground)),
        (SIGTTOU, IOCTL, [0, TCFLSH, 0], "background-write", Some(Touch::ControlLine)),
        (SIGTTOU, IOCTL, [0, TCGETS, 0], "unknown", None),
        (SIGSTOP, WAIT, [0, 0, 0], "kill", None),
        (SIGTSTP, WAIT, [0, 0, 0], "unknown", None),
        (NO_LONGER_SHOWN, WAIT, [0, 0, 0], "unknown", None),
    ] {
        let mut case = Case::new();
        let shell = case.login("bash");
        let job = case.background(shell, "job");
        case.show_stopped(job, signal);
        case.in_call(job, call, arguments);
        let stop = case.stop_from_proc(job);
        assert_eq!(stop.cause.value.to_string(), cause, "{signal} {call} {arguments:?}");
        assert_eq!(touch(&stop), expected_touch, "{signal} {call} {arguments:?}");
    }
}

#[test]
fn a_read_of_another_terminal_stops_nobody() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let job = case.background(shell, "job");
    case.task(job).seen.terminals[0].name = "ttyS0".into();
    case.show_stopped(job, SIGTTIN);
    case.in_call(job, READ, [0, 0, 0]);
    assert_eq!(touch(&case.stop_from_proc(job)), None);
}

#[test]
fn a_process_stops_itself_only_with_a_stop_signal_to_its_own_group() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let job = case.background(shell, "job");
    case.show_stopped(job, SIGTTIN);
    for (aim, signal, cause) in [
        (0, SIGTTIN, "kill"),
        (job, SIGTTIN, "kill"),
        (job.wrapping_neg(), SIGTTIN, "kill"),
        (shell, SIGTTIN, "unknown"),
        (0, SIGTSTP, "unknown"),
        (0, SIGTERM, "unknown"),
    ] {
        case.in_call(job, KILL_CALL, [aim, signal as u32, 0]);
        assert_eq!(case.stop_from_proc(job).cause.value.to_string(), cause, "{aim} {signal}");
    }
    assert_eq!(touch(&case.stop_from_proc(job)), None);
}

#[test]
fn the_evidence_may_lie_with_another_stopped_member_of_its_group() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let parent = case.background(shell, "parent");
    let child = case.child(parent, "child");
    let other_job = case.background(shell, "other");
    case.show_stopped(parent, NO_LONGER_SHOWN);
    case.show_stopped(other_job, SIGTTIN);
    case.in_call(other_job, READ, [0, 0, 0]);
    case.in_call(child, READ, [0, 0, 0]);
    assert_eq!(touch(&case.stop_from_proc(parent)), None);

    case.show_stopped(child, SIGTTIN);
    let stop = case.stop_from_proc(parent);
    assert_eq!((stop.actor.unwrap().pid, stop.signal), (child, Signal::new(SIGTTIN)));
}

#[test]
fn its_own_call_is_better_evidence_unless_it_may_only_be_waiting_there() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let parent = case.background(shell, "parent");
    let child = case.child(parent, "child");
    for pid in [parent, child] {
        case.show_stopped(pid, SIGTTOU);
        case.in_call(pid, WRITE, [1, 0, 0]);
    }
    assert_eq!(case.stop_from_proc(child).actor.unwrap().pid, child);
    case.in_call(parent, IOCTL, [0, TCSETS, 0]);
    assert_eq!(case.stop_from_proc(child).actor.unwrap().pid, parent);
}

#[test]
fn an_editor_that_raises_ctrl_z_again_was_stopped_by_the_key() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let editor = case.foreground(shell, "vi");
    case.handle(editor, SIGTSTP);
    case.send(case.by_kernel(WORKER, editor, SIGTSTP));
    case.restore_default(editor, SIGTSTP);
    case.kill(editor, editor, SIGTSTP);
    assert_eq!(case.stop_from_trace(editor).cause.value.to_string(), "keyboard");
}

#[test]
fn a_traced_stop_names_a_call_only_of_the_groups_own() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let stopped_by_shell = case.background(shell, "job");
    let stopped_by_itself = case.background(shell, "job");
    case.kill(shell, stopped_by_shell, SIGSTOP);
    case.kill(stopped_by_itself, stopped_by_itself, SIGSTOP);
    assert_eq!(touch(&case.stop_from_trace(stopped_by_shell)), None);
    assert_eq!(touch(&case.stop_from_trace(stopped_by_itself)), Some(Touch::Raise(Signal::STOP)));
}
