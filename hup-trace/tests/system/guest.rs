//! What only a virtual machine can show. `cargo xtask test-vm` runs these.

use std::{env, fs};

use crate::support::*;

/// Only the guest's init names one, so these tests cannot touch a real machine.
fn serial_line() -> String {
    env::var("HUP_TRACE_SERIAL_LINE").expect("this test runs in the guest of `cargo xtask test-vm`")
}

#[test]
#[ignore = "runs in the guest"]
fn the_whole_catalogue_holds_with_what_posix_says_of_an_orphaned_group() {
    serial_line();
    let trace = Lab::new().run("hup-trace run --all --json").exits(0).trace();
    trace.one(json!({ "type": "check", "scenario": "orphan-mixed", "varies": true, "held": true }));
    assert_eq!(trace.all(json!({ "status": "passed" })), trace.all(json!({ "type": "summary" })));
}

#[test]
#[ignore = "runs in the guest"]
fn a_leader_that_exits_on_a_serial_line_hangs_up_itself_and_then_the_foreground() {
    let lab = Lab::new();
    let leader = Terminal::lead(&lab, &serial_line(), "fixture as=leader child catch=HUP as=child");
    let (child, watcher) = (lab.find("child"), Watcher::start(&lab, ""));
    leader.signal(SIGKILL);
    let trace = watcher.until_closed(leader);
    for signal in ["SIGHUP", "SIGCONT"] {
        trace
            .first(json!({ "signal": signal, "target": leader, "cause": "leader-exit", "outcome": "already-exiting" }));
    }
    trace.one(hup_to(child, json!({ "origin": "kernel", "cause": "leader-exit", "actor": leader })));
    trace.none(json!({ "signal": "SIGCONT", "target": child }));
    trace.one(survivor(child, "handled"));
    trace.one(json!({ "kind": "dead-terminal-open", "process": { "pid": child.pid, "tty": "ttyS1" } }));
}

/// Lockdown cannot be lifted, so the guest runs this last.
#[test]
#[ignore = "runs in the guest"]
fn lockdown_is_named_as_the_cause() {
    serial_line();
    let lab = Lab::new();
    fs::write("/sys/kernel/security/lockdown", "confidentiality").unwrap();
    lab.run("hup-trace run disc").exits(3).tells("lockdown");
}
