//! `run` and `list`.

use std::collections::HashSet;

use crate::support::*;

#[test]
fn disc_tells_its_story_and_leaves_nothing() {
    let lab = Lab::new();
    let ran = lab.run("hup-trace run disc").exits(0).prints("hung up: hup-trace[").prints("died of SIGHUP");
    let ran = ran.prints("never signalled").prints("✓ the programs' own account").omits("bash[");
    assert_eq!(ran.stderr, "");
    lab.wait_until_nothing_is_left();
}

#[test]
fn disc_forks_a_child_for_each_argument() {
    let trace = Lab::new().run("hup-trace run disc s d D s s --json").exits(0).trace();
    trace.count(3, json!({ "signal": "SIGHUP", "cause": "leader-exit", "outcome": "handled" }));
    trace.count(3, json!({ "type": "survivor", "reason": "handled" }));
    trace.count(2, json!({ "type": "survivor", "reason": "background" }));
    trace.one(json!({ "type": "exit" }));
}

#[test]
fn the_books_names_are_listed_and_run() {
    let lab = Lab::new();
    lab.run("hup-trace list").exits(0).prints("catch-diff catch_SIGHUP x");
    lab.run("hup-trace run catch_SIGHUP --json").exits(0).trace().one(json!({ "type": "scene", "scenario": "catch" }));
}

#[test]
fn subjects_inherit_no_disposition_from_hup_trace() {
    Lab::new().run("env --ignore-signal=HUP,CHLD,TSTP,INT --block-signal=CONT,TTIN hup-trace run --all").exits(0);
}

#[test]
fn runs_side_by_side_on_busy_cores_agree_and_do_not_see_each_other() {
    let lab = Lab::new();
    let runs = "for run in {1..10}; do hup-trace run disc --json > $lane-$run || exit; done";
    let lanes = format!("for lane in {{1..4}}; do ({runs}) & lanes+=($!); done");
    lab.run(&format!(r#"{lanes}; for lane in "${{lanes[@]}}"; do wait $lane || exit; done"#)).exits(0);
    for name in (1..=4).flat_map(|lane| (1..=10).map(move |run| format!("{lane}-{run}"))) {
        let trace = Trace::parse(&lab.read(&name));
        let signals = trace.all(json!({ "type": "signal" }));
        let sessions: HashSet<_> = signals.iter().map(|signal| &signal["target"]["sid"]).collect();
        assert_eq!((signals.len(), sessions.len()), (8, 1), "{name}");
    }
}

#[test]
fn ctrl_c_leaves_nothing() {
    let lab = Lab::new();
    let mut terminal = Terminal::open(&lab, "hup-trace run --all --shell all");
    terminal.wait_for("[3/");
    terminal.press("\x03");
    assert_eq!(terminal.leader().exit_code(), 130);
    lab.wait_until_nothing_is_left();
}

#[test]
fn every_claim_holds_on_every_shell_and_the_manual_has_the_matrix() {
    let lab = Lab::new();
    let ran = lab.run("hup-trace run --all --shell all").exits(0).tells("[1/").omits("FAILED");
    let rows = ran.stdout.lines().skip_while(|line| !line.starts_with("disc ")).take_while(|line| !line.is_empty());
    let rows: Vec<&str> = rows.collect();
    assert_eq!(rows.len(), lab.run("hup-trace list").exits(0).stdout.lines().take_while(|it| !it.is_empty()).count());
    for row in rows.into_iter().filter(|row| !row.starts_with("orphan-mixed")) {
        assert!(include_str!("../../../docs/hangups.md").contains(row), "`cargo xtask docs` would add: {row}");
    }
    lab.wait_until_nothing_is_left();
}

#[test]
fn a_shell_that_cannot_run_a_scenario_does_not_pass_it() {
    let lab = Lab::new();
    let only_two = "mkdir two; ln -s /bin/bash /bin/dash two; PATH=$PWD/two";
    let trace = lab.run(&format!("{only_two} ./hup-trace run disown --shell all --json")).exits(0).trace();
    trace.one(json!({ "type": "summary", "shell": "bash", "status": "passed", "hung_up_by": null, "lived": true }));
    trace.one(json!({ "shell": "dash", "status": "not-applicable" }));
    trace.count(7, json!({ "status": "not-installed" }));
    lab.run("PATH=$PWD/two ./hup-trace run disc --shell zsh").exits(2).tells("not installed");
    lab.run("hup-trace run disown --shell /bin/dash").exits(0).prints("not applicable").omits("✓");
}

#[test]
fn under_sudo_the_subjects_and_the_recording_belong_to_the_user() {
    let lab = Lab::new();
    let ran = lab.run("SUDO_UID=65534 SUDO_GID=65534 hup-trace run --all --json -o kept").exits(0);
    ran.trace().none(json!({ "target": { "uid": 0 } }));
    lab.run("stat -c '%u %a' kept").prints("65534 600");
    lab.wait_until_nothing_is_left();
}
