//! That the history has each signal once, as soon as it says that it covers the time.

use super::*;

#[test]
fn a_run_that_the_probe_counts_comes_to_the_number_that_was_sent() {
    let lab = Lab::new();
    let history = History::keep(&lab);
    let script = "import os, signal, time\nsignal.signal(signal.SIGUSR1, lambda *_: None)\nopen('ready', 'w').write('y')\n\
                  while True: time.sleep(600)\n";
    lab.write("ready", "");
    lab.write("server.py", script);
    let server = lab.start("python3 server.py");
    wait_until("it has its handler", || lab.read("ready") == "y");
    (0..50).for_each(|_| server.signal(SIGUSR1));
    // The probe's count is read before a fact that may decide what becomes of its target.
    server.signal(SIGKILL);
    server.wait_for_death();
    history.catch_up();
    let log = history.ask(&format!("log {server} --signal USR1"));
    assert_eq!(total(&log.all(json!({ "type": "event" }))), 50);
}

#[test]
fn a_question_waits_for_the_events_that_are_still_in_the_ring() {
    let lab = Lab::new();
    let history = History::keep(&lab);
    let job = lab.fixture("ignore=HUP");
    for sent in 1..=15 {
        lab.run(&format!("/bin/true; /bin/kill -HUP {job}")).exits(0);
        let log = history.ask(&format!("log {job}"));
        let is_covered = log.one(json!({ "type": "coverage" }))["gaps"] == json!([]);
        assert!(!is_covered || total(&log.all(json!({ "type": "event" }))) == sent, "signal {sent} is missing");
    }
}

#[test]
fn a_watcher_outside_the_askers_pid_namespace_is_not_taken_for_dead() {
    let lab = Lab::new();
    History::keep(&lab);
    let inside = History { lab: &lab, asker: "unshare --pid --fork --mount-proc" };
    let broken_off = json!({ "type": "coverage", "gaps": [{ "kind": "broken-off" }] });
    wait_until("it shows that it works", || inside.ask("log").all(broken_off.clone()).is_empty());
}
