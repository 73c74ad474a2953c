//! Floods and crowds: every event is reported or counted.

use crate::support::*;

fn storm(lab: &Lab, signals: usize) -> Process {
    lab.fixture(&format!("storm={signals}"))
}

/// Each signal is two events, and other processes' events may be lost with them.
#[track_caller]
fn assert_reported_or_counted(trace: &Trace, sender: Process, signals: usize) {
    let [handled, unknown, all] = [json!({ "outcome": "handled" }), json!({ "outcome": "unknown" }), json!({})]
        .map(|pattern| trace.all(hup_to(sender, pattern)).len());
    assert_eq!(handled + unknown, all);
    let (lost, missing) = (trace.lost() as usize, 2 * (signals - all));
    assert!(missing > 0 && (missing - 2..missing + 500).contains(&lost), "{missing} are missing, and {lost} are lost");
}

#[test]
fn a_burst_of_50_000_signals_is_reported_whole() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let sender = storm(&lab, 50_000);
    let trace = watcher.stop();
    trace.count(50_000, hup_to(sender, json!({ "cause": "kill", "outcome": "handled" })));
    assert_eq!(trace.lost(), 0);
}

#[test]
fn a_flood_hides_no_hangup_elsewhere_even_from_a_stopped_reader() {
    let lab = Lab::new();
    let terminal = Terminal::bash(&lab, "nohup fixture as=immune & fixture as=job");
    let (job, immune, shell) = (lab.find("job"), lab.find("immune"), terminal.leader());
    let watcher = Watcher::start(&lab, "");
    watcher.process.stop();
    let sender = storm(&lab, 100_000);
    terminal.close();
    shell.wait_for_death();
    watcher.process.signal(SIGCONT);
    let trace = watcher.stop();
    assert_reported_or_counted(&trace, sender, 100_000);
    let death = trace.one(hup_to(job, json!({ "cause": "forward", "outcome": "killed" })));
    assert_eq!(trace.root_of(death)["cause"], "terminal-hangup");
    trace.one(survivor(immune, "ignored"));
}

#[test]
fn a_flood_of_another_signal_is_shed_and_hides_no_sighup_from_the_same_sender() {
    let lab = Lab::new();
    let (target, watcher) = (lab.fixture(""), Watcher::start(&lab, ""));
    watcher.process.stop();
    let sender = lab.fixture(&format!("storm-term=100000 kill={target}"));
    target.wait_for_death();
    watcher.process.signal(SIGCONT);
    let trace = watcher.stop();
    trace.first(json!({ "type": "lost", "flood": true }));
    trace.one(hup_to(target, json!({ "actor": sender })));
    trace.one(json!({ "type": "exit", "process": target, "signal": "SIGHUP" }));
}

#[test]
fn with_stdout_blocked_every_event_is_reported_or_counted() {
    let lab = Lab::new();
    lab.run("mkfifo pipe go").exits(0);
    let reader = lab.start("bash -c '{ head -n 1; read < go; cat; } < pipe > report'");
    let watch = lab.start("hup-trace watch --json > pipe");
    wait_until("it is ready", || lab.read("report").contains('\n'));
    let sender = storm(&lab, 300_000);
    lab.write("go", "\n");
    watch.signal(SIGINT);
    // An unoptimised build can take more than one deadline to write out a full queue.
    let written = || lab.path("report").metadata().unwrap().len();
    while watch.is_alive() {
        let before = written();
        wait_until("it writes more, or exits", || written() > before || !watch.is_alive());
    }
    assert_eq!((watch.exit_code(), reader.exit_code()), (0, 0));
    assert_reported_or_counted(&Trace::parse(&lab.read("report")), sender, 300_000);
}

#[test]
fn a_verdict_that_a_loss_touches_is_unknown() {
    let lab = Lab::new();
    let terminal = Terminal::open(&lab, "fixture catch=HUP as=leader child group as=spared");
    let (leader, spared, watcher) = (lab.find("leader"), lab.find("spared"), Watcher::start(&lab, ""));
    watcher.process.stop();
    terminal.close();
    // Forks are never shed, so these overflow the ring.
    lab.run("for half in 1 2; do fixture forks=16000 exit & done; wait").exits(0);
    watcher.process.signal(SIGCONT);
    let trace = watcher.until_closed(leader);
    trace.first(json!({ "type": "lost", "flood": false }));
    trace.one(survivor(spared, "unknown"));
    watcher.explained("").prints("events lost");
}

#[test]
fn a_session_of_5000_and_200_terminals_together_are_explained_completely() {
    for (terminals, children) in [(1, 5000), (200, 2)] {
        let lab = Lab::new();
        let (emulator, watcher) = (lab.fixture(&format!("terminals={terminals}x{children}")), Watcher::start(&lab, ""));
        emulator.signal(SIGKILL);
        let closed = json!({ "type": "episode", "complete": true, "sessions": [{ "leader": { "comm": "leader" } }] });
        wait_until("all the stories end", || watcher.stories_so_far().all(closed.clone()).len() == terminals);
        let (trace, half) = (watcher.stop(), terminals * children / 2);
        trace.count(half, json!({ "type": "exit", "process": { "comm": "dies" }, "signal": "SIGHUP" }));
        trace.count(half, json!({ "type": "survivor", "process": { "comm": "lives" }, "reason": "handled" }));
        trace.count(2 * terminals * (children + 1), json!({ "cause": "leader-exit" }));
        trace.none(json!({ "outcome": "unknown" }));
        assert_eq!(trace.lost(), 0);
    }
}
