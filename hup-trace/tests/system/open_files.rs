//! What `watch` reads of the terminals and pipes that processes have open.

use std::{fs, os::unix::fs::MetadataExt};

use crate::support::*;

/// The first `seen` fact about each process.
fn seen<const N: usize>(lab: &Lab, watcher: &Watcher, processes: [Process; N]) -> [Value; N] {
    let recording = lab.read(&watcher.recording);
    let facts: Vec<Value> = recording.lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
    processes
        .map(|process| facts.iter().find(|fact| fact["seen"]["process"]["pid"] == process.pid).unwrap()["seen"].clone())
}

pub fn is_asleep(process: Process) -> bool {
    let mut threads = procfs::process::Process::new(process.pid).unwrap().tasks().unwrap().flatten();
    threads.any(|thread| thread.stat().is_ok_and(|stat| stat.comm == "holders" && stat.state == 'S'))
}

fn on(descriptor: u32, files: &Value) -> &Value {
    files.as_array().unwrap().iter().find(|file| file["descriptor"] == descriptor).unwrap_or(&Value::Null)
}

#[test]
fn the_ends_of_a_pipe_and_of_a_fifo_are_known_with_or_without_a_terminal() {
    let lab = Lab::new();
    let _terminal = Terminal::bash(&lab, "mkfifo fifo; setsid -f fixture as=writer | cat 7<>fifo");
    let processes = [lab.find("writer"), lab.find("cat")];
    let [writer, reader] = seen(&lab, &Watcher::start(&lab, ""), processes);
    let inode = &on(1, &writer["pipes"])["inode"];
    assert_eq!(writer["pipes"], json!([{ "inode": inode, "descriptor": 1, "writes": true }]));
    let fifo =
        json!({ "inode": lab.path("fifo").metadata().unwrap().ino(), "descriptor": 7, "reads": true, "writes": true });
    assert_eq!(*on(0, &reader["pipes"]), json!({ "inode": inode, "descriptor": 0, "reads": true }));
    assert_eq!(*on(7, &reader["pipes"]), fifo);
    assert_eq!((&writer["files_unread"], &reader["files_unread"]), (&json!(true), &Value::Null));
    assert_eq!((&reader["call"]["syscall"], &reader["call"]["arguments"][0]), (&json!(libc::SYS_read), &json!(0)));
    assert!(reader["io"]["reads"].as_u64() > Some(0));
}

#[test]
fn a_master_is_known_by_its_own_devpts_instance() {
    let lab = Lab::new();
    let script = "mkdir box; mount -t devpts -o newinstance none box; stat -c %d box > instance; \
                  exec 7<>box/ptmx 8<>/dev/ptmx 9<>/dev/null; exec fixture as=shim";
    let terminal = Terminal::open(&lab, &format!("unshare --mount bash -c '{script}'"));
    let shim = lab.find("shim");
    let [shim] = seen(&lab, &Watcher::start(&lab, ""), [shim]);
    let (own, instance) =
        (fs::metadata("/dev/pts").unwrap().dev(), lab.read("instance").trim().parse::<u64>().unwrap());
    assert_eq!(
        *on(7, &shim["terminals"]),
        json!({ "name": "pts/0", "devpts": instance, "descriptor": 7, "master": true })
    );
    assert_eq!((&on(8, &shim["terminals"])["devpts"], on(9, &shim["terminals"])), (&json!(own), &Value::Null));
    assert_eq!((&shim["process"]["tty"], &shim["process"]["devpts"]), (&json!(terminal.name), &json!(own)));
}

#[test]
fn dev_tty_is_named_after_the_terminal_behind_it() {
    let lab = Lab::new();
    let terminal = Terminal::bash(&lab, "setsid -f fixture as=away </dev/tty &>/dev/null");
    let away = lab.find("away");
    let [away] = seen(&lab, &Watcher::start(&lab, ""), [away]);
    assert_eq!(on(0, &away["terminals"])["name"], terminal.name);
}

#[test]
fn a_stop_is_seen_with_its_signal_until_the_parent_is_told() {
    let lab = Lab::new();
    let (stopped, asleep) = (lab.fixture("child as=stopped"), lab.fixture(""));
    stopped.stop();
    let [stopped, asleep] = seen(&lab, &Watcher::start(&lab, ""), [stopped, asleep]);
    assert_eq!((&stopped["stopped_by"], &asleep["stopped_by"]), (&json!("SIGSTOP"), &Value::Null));
}

#[test]
fn a_stranger_that_opens_the_terminal_long_after_it_was_read_is_a_survivor() {
    let lab = Lab::new();
    let terminal = Terminal::bash(&lab, "");
    // A child leads no session, so it does not take the terminal.
    lab.start(&format!("fixture child as=before cue open=/dev/{} as=holder", terminal.name));
    let (stranger, bystander) = (lab.find("before"), lab.fixture(""));
    let (shell, watcher) = (terminal.leader(), Watcher::start(&lab, ""));
    wait_until("watch has read them", || is_asleep(watcher.process));
    stranger.cue();
    lab.find("holder");
    terminal.close();
    let trace = watcher.until_closed(shell);
    trace.one(survivor(stranger, "other-session"));
    trace.none(json!({ "process": bystander }));
}

#[test]
fn a_daemon_that_kept_dev_tty_is_a_survivor_of_that_terminal_alone() {
    let lab = Lab::new();
    let daemon = |name| format!("setsid -f fixture as={name} 7</dev/tty </dev/null &>/dev/null");
    let (terminal, _other) = (Terminal::bash(&lab, &daemon("holder")), Terminal::bash(&lab, &daemon("elsewhere")));
    let (holder, elsewhere) = (lab.find("holder"), lab.find("elsewhere"));
    let (shell, watcher) = (terminal.leader(), Watcher::start(&lab, ""));
    wait_until("watch has read them", || is_asleep(watcher.process));
    terminal.close();
    let trace = watcher.until_closed(shell);
    trace.one(survivor(holder, "other-session"));
    trace.none(json!({ "process": elsewhere }));
}
