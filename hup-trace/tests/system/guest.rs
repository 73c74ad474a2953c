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

fn kernel_version() -> (u8, u8) {
    let version = procfs::KernelVersion::current().unwrap();
    (version.major, version.minor)
}

#[test]
#[ignore = "runs in the guest"]
fn a_low_limit_on_locked_memory_is_lifted_or_named_and_no_staged_command_inherits_the_change() {
    serial_line();
    let lab = Lab::new();
    lab.run("ulimit -l 64; hup-trace try -- \"sh -c 'ulimit -l' > $PWD/limit\"").exits(0);
    assert_eq!(lab.read("limit"), "64\n");
    let unable = lab.run("ulimit -l 64; setpriv --bounding-set=-sys_resource,-ipc_lock hup-trace run disc");
    match kernel_version() {
        (5, 10) => unable.exits(3).tells("ulimit -l unlimited"),
        _ => unable.exits(0),
    };
}

/// From Linux 7.0 on, a program can be preempted, and is skipped until that run has ended.
#[test]
#[ignore = "runs in the guest"]
fn each_run_of_the_probe_that_the_kernel_skips_is_counted_as_lost() {
    serial_line();
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let skipped = || -> u64 {
        let files = fs::read_dir(format!("/proc/{}/fdinfo", watcher.process)).unwrap();
        let info: String = files.filter_map(|file| fs::read_to_string(file.ok()?.path()).ok()).collect();
        info.lines().filter_map(|line| line.strip_prefix("recursion_misses:")?.trim().parse::<u64>().ok()).sum()
    };
    // On one CPU, exits that wake from a timer at a real-time priority cut into other exits.
    let race = "taskset 1 fixture forks=4000000000 & taskset 1 chrt -f 1 fixture late-forks=200 exit; kill $!; wait";
    let run_race = || drop(lab.run(race).exits(0));
    run_race();
    if kernel_version() >= (7, 0) {
        (0..40).take_while(|_| skipped() == 0).for_each(|_| run_race());
        assert_ne!(skipped(), 0, "the kernel skipped nothing");
    }
    // The kernel's total is gone once the watcher is.
    let (before, trace) = (skipped(), watcher.stop());
    assert_eq!(trace.lost(), before);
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
