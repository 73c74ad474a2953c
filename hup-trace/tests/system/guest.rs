//! What only a virtual machine can show. `cargo xtask test-vm` runs these.

use std::{collections::HashSet, env, fs};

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

/// How often the kernel has skipped a program because a preempted run of it was under way.
fn skipped(watcher: &Watcher) -> u64 {
    watcher.process.descriptor_numbers("recursion_misses").iter().sum()
}

const LATE_EXITS: usize = 200;

/// On one CPU, exits that wake from a timer at a real-time priority cut into the forks and exits of
/// some busy loops. From Linux 7.0 on that is repeated until `is_enough`. Returns how many there were.
fn cut_into(lab: &Lab, loops: usize, is_enough: impl Fn() -> bool) -> usize {
    let race = format!(
        "for n in $(seq {loops}); do taskset 1 fixture forks=4000000000 & done
         taskset 1 chrt -f 1 fixture as=late late-forks={LATE_EXITS} as=done exit; kill $(jobs -p); wait"
    );
    let is_last = |_: &usize| {
        lab.run(&race).exits(0);
        kernel_version() < (7, 0) || is_enough()
    };
    LATE_EXITS * (1..40).find(is_last).expect("the kernel skipped too little")
}

/// How many forks and exits of those children were recorded. None may be there twice.
fn late_facts(lab: &Lab, watcher: &Watcher) -> usize {
    let recording = lab.read(&watcher.recording);
    let facts = recording.lines().filter(|line| line.contains(r#""late""#));
    let identify = |line| {
        let fact: Value = serde_json::from_str(line).unwrap();
        let mut processes = [&fact["fork"]["child"], &fact["exit"]["process"]].into_iter().enumerate();
        let (kind, process) = processes.find(|(_, process)| process["comm"] == "late")?;
        Some((kind, process["pid"].as_u64(), process["start"].as_u64()))
    };
    let events: Vec<_> = facts.filter_map(identify).collect();
    assert_eq!(events.iter().collect::<HashSet<_>>().len(), events.len(), "an event was reported twice");
    events.len()
}

#[test]
#[ignore = "runs in the guest"]
fn a_spare_reports_what_the_kernel_skips_and_nothing_twice() {
    serial_line();
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let children = cut_into(&lab, 1, || skipped(&watcher) >= 10);
    assert_eq!(watcher.stop().lost(), 0);
    assert_eq!(late_facts(&lab, &watcher), 2 * children);
}

/// With many loops, a program and its spare are at times both held up.
#[test]
#[ignore = "runs in the guest"]
fn what_the_kernel_skips_twice_is_counted_as_lost() {
    serial_line();
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let children = cut_into(&lab, 30, || watcher.so_far().lost() > 0);
    let (lost, missing) = (watcher.stop().lost(), 2 * children - late_facts(&lab, &watcher));
    assert!(lost >= missing as u64, "{missing} are missing, and {lost} were counted");
    assert_eq!(lost > 0, kernel_version() >= (7, 0));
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
