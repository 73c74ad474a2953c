//! What a signal did, where the tracepoint's own result misleads.

use crate::support::*;

#[test]
fn a_sigcont_that_the_kernel_calls_ignored_may_have_resumed_its_target() {
    let lab = Lab::new();
    let (stopped, running, watcher) = (lab.fixture("threads=2"), lab.fixture(""), Watcher::start(&lab, ""));
    stopped.stop();
    [stopped, stopped, running].into_iter().for_each(|target| target.signal(SIGCONT));
    let trace = watcher.stop();
    for (target, outcome) in [(stopped, "resumed"), (stopped, "no-effect"), (running, "no-effect")] {
        trace.one(json!({ "signal": "SIGCONT", "target": target, "outcome": outcome }));
    }
}

#[test]
fn only_sig_ign_is_ignored() {
    let lab = Lab::new();
    let (ignoring, dead) = (lab.fixture("ignore=HUP"), lab.start("fixture exit"));
    lab.start("unshare --pid --fork fixture as=init");
    let init = lab.find("init");
    dead.wait_for_death();
    let watcher = Watcher::start(&lab, "");
    [ignoring, dead, init].into_iter().for_each(|target| target.signal(SIGHUP));
    let trace = watcher.stop();
    for (target, outcome) in [(ignoring, "ignored"), (dead, "already-exiting"), (init, "discarded")] {
        trace.one(hup_to(target, json!({ "outcome": outcome })));
    }
}

#[test]
fn a_blocked_signal_is_pending_and_still_explains_a_later_death() {
    let lab = Lab::new();
    let (target, watcher) = (lab.fixture("block=HUP as=ready"), Watcher::start(&lab, ""));
    let late = lab.start("fixture block=HUP as=late cue unblock=HUP");
    lab.find("late");
    [target, target, late].into_iter().for_each(|target| target.signal(SIGHUP));
    watcher.expect(hup_to(target, json!({ "outcome": "pending" })));
    watcher.expect(hup_to(target, json!({ "outcome": "merged" })));
    let pending = watcher.expect(hup_to(late, json!({ "outcome": "pending" })));
    late.cue();
    watcher.expect(json!({ "type": "exit", "process": late, "signal": "SIGHUP", "because": pending["id"] }));
}

#[test]
fn a_stopped_target_dies_only_when_it_is_continued() {
    let lab = Lab::new();
    let (target, watcher) = (lab.fixture(""), Watcher::start(&lab, ""));
    target.stop();
    target.signal(SIGHUP);
    let pending = watcher.expect(hup_to(target, json!({ "outcome": "pending" })));
    target.signal(SIGCONT);
    watcher.expect(json!({ "type": "exit", "process": target, "signal": "SIGHUP", "because": pending["id"] }));
}

#[test]
fn a_signal_that_is_read_from_the_queue_is_handled_by_inference() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    for reader in ["signalfd", "sigwait"] {
        lab.start(&format!("fixture block=HUP as={reader} {reader}=HUP"));
        let target = lab.find(reader);
        target.signal(SIGHUP);
        watcher.expect(hup_to(target, json!({ "outcome": "handled", "evidence": { "basis": "inferred" } })));
    }
}

#[test]
fn a_process_lives_until_its_last_thread_exits() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let target = lab.start("fixture threads=3 end-main-thread");
    wait_until("its main thread exits", || target.stat().unwrap().state == 'Z');
    target.signal(SIGHUP);
    target.wait_for_death();
    let trace = watcher.stop();
    trace.one(hup_to(target, json!({ "outcome": "killed" })));
    trace.one(json!({ "type": "exit", "process": target, "signal": "SIGHUP" }));
}

#[test]
fn a_member_whose_main_thread_has_exited_keeps_its_group_from_being_orphaned() {
    // The parent is in the same session, or for the control in another.
    for (own, outcome) in [("group", "stopped"), ("setsid", "discarded")] {
        let lab = Lab::new();
        lab.start(&format!("fixture child {own} as=member threads=1 end-main-thread"));
        let (member, watcher) = (lab.find("member"), Watcher::start(&lab, "--signal TSTP"));
        wait_until("its main thread exits", || member.stat().unwrap().state == 'Z');
        member.signal(SIGTSTP);
        watcher.expect(json!({ "signal": "SIGTSTP", "target": member, "outcome": outcome }));
    }
}
