//! Mistakes in how a process was set up, as `watch` and `inspect` find them.

use crate::support::*;

fn finding(kind: &str, process: Process) -> Value {
    json!({ "type": "finding", "kind": kind, "process": process })
}

fn inspected(lab: &Lab, process: Process) -> Trace {
    lab.run(&format!("hup-trace inspect {process} --json")).exits(0).trace()
}

#[test]
fn nohup_undone_and_dead_terminal_open_name_only_the_guilty() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let jobs = "nohup fixture catch=HUP as=undone & nohup fixture as=safe & fixture catch=HUP as=careless &";
    let terminal = Terminal::bash(&lab, jobs);
    let (shell, [undone, _, careless]) = (terminal.leader(), ["undone", "safe", "careless"].map(|name| lab.find(name)));
    assert_eq!(inspected(&lab, shell).one(finding("nohup-undone", undone))["basis"], "inferred");
    terminal.close();
    let trace = watcher.until_closed(shell);
    assert_eq!(trace.one(finding("nohup-undone", undone))["basis"], "observed");
    trace.one(finding("dead-terminal-open", careless));
    trace.count(2, json!({ "type": "finding", "process": { "sid": shell.pid } }));
    inspected(&lab, careless).one(finding("dead-terminal-open", careless));
}

#[test]
fn a_daemon_that_opened_a_terminal_has_it_by_accident() {
    let lab = Lab::new();
    let device = Terminal::spare();
    let daemon = lab.fixture(&format!("open=/dev/{}", device.name));
    inspected(&lab, daemon).one(finding("accidental-terminal", daemon));
    let watcher = Watcher::start(&lab, "");
    device.close();
    watcher.until_closed(daemon).one(finding("accidental-terminal", daemon));
    watcher.explained("").prints("O_NOCTTY");
}

#[test]
fn a_leaked_master_is_found_though_no_signal_ever_comes() {
    let lab = Lab::new();
    let leak = |name: &str| {
        lab.start(&format!("fixture child leak-master exec fixture as={name}"));
        lab.find(name)
    };
    let before = leak("before");
    let watcher = Watcher::start(&lab, "");
    for leader in [before, leak("after")] {
        watcher.expect(finding("master-leaked", leader));
        let now = inspected(&lab, leader);
        now.one(finding("master-leaked", leader));
        now.one(json!({ "process": leader, "forecast": "survives" }));
    }
}

#[test]
fn the_master_of_another_terminal_is_no_leak() {
    let lab = Lab::new();
    let terminal = Terminal::open(&lab, "fixture own-pty as=emulator");
    inspected(&lab, lab.find("emulator")).none(json!({ "type": "finding" }));

    // Its own terminal is pts/0 of one devpts instance, and it holds the master of pts/0 of another.
    let mount = "mount -t devpts devpts /dev/pts";
    lab.write("inner", format!("{mount} && exec fixture own-pty as=runtime"));
    lab.start(&format!("unshare --mount sh -c '{mount} && exec fixture serve sh inner'"));
    let runtime = lab.find("runtime");
    let now = inspected(&lab, runtime);
    now.one(json!({ "type": "session", "tty": "pts/0" }));
    now.none(json!({ "type": "finding" }));
    drop(terminal);
}

#[test]
fn a_shell_under_a_server_with_nohup_has_not_undone_it() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let server = lab.start("nohup fixture as=server serve bash --norc -i");
    let shell = lab.find("bash");
    server.cue();
    watcher.until_closed(shell).none(json!({ "kind": "nohup-undone" }));
}
