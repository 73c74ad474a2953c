//! What the probe reads from the kernel, as the recording has it, beside what the test knows.

mod deaths;

use std::{env, fs, os::unix::fs::MetadataExt};

use crate::support::*;

/// Stops the watcher. A fact is an object with one key, such as `{"exit": {…}}`.
#[track_caller]
fn facts(lab: &Lab, watcher: &Watcher) -> Trace {
    watcher.stop();
    Trace(lab.read(&watcher.recording).lines().map(|line| serde_json::from_str(line).unwrap()).collect())
}

#[track_caller]
fn exit_of(facts: &Trace, process: Process) -> &Value {
    &facts.one(json!({ "exit": { "process": process } }))["exit"]
}

fn generated(signal: &str, target: Process) -> Value {
    json!({ "generate": { "signal": signal, "target": target } })
}

fn inode(process: Process, descriptor: u32) -> u64 {
    fs::metadata(format!("/proc/{process}/fd/{descriptor}")).unwrap().ino()
}

fn devpts() -> u64 {
    fs::metadata("/dev/pts").unwrap().dev()
}

fn kill(process: Process) {
    process.signal(SIGKILL);
    process.wait_for_death();
}

#[test]
fn a_stream_is_on_a_terminal_however_it_was_opened_and_no_other_file_is() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    lab.write(
        "script",
        "trap '' HUP
        fixture as=indirect < /dev/tty > /dev/null 2> /dev/tty &
        fixture as=others < /dev/ptmx > /dev/zero 2> file &
        : | fixture as=piped 2> /dev/null &
        exec fixture as=leader",
    );
    let terminal = Terminal::open(&lab, "bash script");
    let [indirect, others, piped, _] = ["indirect", "others", "piped", "leader"].map(|name| lab.find(name));
    let (name, pipe) = (terminal.name.clone(), inode(piped, 0));
    kill(piped);
    terminal.close();
    [indirect, others].into_iter().for_each(kill);
    let facts = facts(&lab, &watcher);

    let exec = &facts.one(json!({ "exec": { "process": indirect } }))["exec"];
    assert_eq!(exec["streams"], json!({ "terminal": name, "devpts": devpts(), "on_terminal": 0b101 }));
    assert_eq!(exec["process"]["devpts"], devpts());
    let dead = json!({ "terminal": name, "devpts": devpts(), "on_terminal": 0b101, "hung_up": true });
    assert_eq!(exit_of(&facts, indirect)["streams"], dead);
    let half = json!({ "terminal": name, "devpts": devpts(), "on_terminal": 0b010, "pipes": [pipe, 0, 0] });
    assert_eq!(exit_of(&facts, piped)["streams"], half);
    assert_eq!(exit_of(&facts, others)["streams"], Value::Null);
}

#[test]
fn a_hangup_tells_of_the_terminals_open_files_and_the_exit_of_its_last_foreground() {
    let lab = Lab::new();
    let terminal = Terminal::open(&lab, "fixture open=/dev/tty as=leader");
    let (leader, watcher) = (lab.find("leader"), Watcher::start(&lab, ""));
    lab.start(&format!("fixture child open=/dev/{} as=outsider", terminal.name));
    lab.find("outsider");
    let expected = json!({
        "name": terminal.name, "devpts": devpts(), "foreground": leader.pid, "descriptors": 0b1111,
        "master_closed": true, "opens": 3,
    });
    terminal.close();
    leader.wait_for_death();
    let facts = facts(&lab, &watcher);
    assert_eq!(facts.first(generated("SIGHUP", leader))["generate"]["terminal"], expected);
    assert_eq!(exit_of(&facts, leader)["old_foreground"], leader.pid);
}

#[test]
fn a_failure_brings_the_pipes_read_and_the_totals_of_all_threads_and_reaped_children() {
    let lab = Lab::new();
    lab.run("mkfifo fifo").exits(0);
    let steps = "open=fifo as=reader thread spawns=1 open=done";
    lab.write("script", format!("cat /etc/passwd; exec fixture {steps} 63< <(:) 9> >(cat)"));
    lab.write("done", "");
    let (reader, fine) = (lab.start("bash script"), lab.start("fixture open=fifo as=fine cue exit"));
    let watcher = Watcher::start(&lab, "");
    wait_until("its thread has run a child", || {
        fs::read_link(format!("/proc/{reader}/fd/4")).is_ok_and(|file| file.ends_with("done"))
    });
    let pipes = [inode(reader, 3), inode(reader, 63)];
    let io = procfs::process::Process::new(reader.pid).unwrap().io().ok();
    kill(reader);
    lab.find("fine").cue();
    fine.wait_for_death();
    let facts = facts(&lab, &watcher);

    let io = io
        .map(|io| json!({ "reads": io.syscr, "read_bytes": io.rchar, "writes": io.syscw, "written_bytes": io.wchar }));
    // Its two threads can each find themselves the last, and report the exit.
    let failed = &facts.first(json!({ "exit": { "process": reader } }))["exit"];
    let fine = exit_of(&facts, fine);
    assert_eq!(
        (&failed["pipes_read"], &failed["io"], &failed["oom_victim"]),
        (&json!(pipes), &json!(io), &Value::Null)
    );
    assert_eq!((&fine["pipes_read"], &fine["io"]), (&Value::Null, &Value::Null));
}

#[test]
fn sigpipe_names_the_pipe_and_a_kill_its_arguments() {
    let lab = Lab::new();
    let (target, watcher) = (lab.fixture("catch=HUP"), Watcher::start(&lab, ""));
    lab.run("mkfifo fifo; head -c 1 fifo & yes > fifo; wait").exits(0);
    let pipe = fs::metadata(lab.path("fifo")).unwrap().ino();
    let mut calls = vec![("kill", json!({ "first_argument": target.pid, "argument": 1, "is_32_bit": null }))];
    calls.push(("tgkill", json!({ "first_argument": target.pid, "argument": target.pid, "third_argument": 1 })));
    if cfg!(target_arch = "x86_64") {
        calls.push(("kill-32-bit", json!({ "first_argument": target.pid, "argument": 1, "is_32_bit": true })));
    }
    calls.iter().for_each(|(step, _)| drop(lab.run(&format!("fixture as={step} {step}={target} exit")).exits(0)));
    let facts = facts(&lab, &watcher);

    let state = json!({ "syscall": libc::SYS_write, "first_argument": 1, "file": { "pipe": pipe } });
    facts.one(json!({ "generate": { "signal": "SIGPIPE", "running_state": state } }));
    for (step, state) in calls {
        facts.one(json!({ "generate": { "target": target, "running": { "comm": step }, "running_state": state } }));
    }
}

#[test]
fn a_group_is_looked_at_when_an_exit_hangs_it_up_unless_it_is_the_leaders_own() {
    let lab = Lab::new();
    let terminal = Terminal::open(&lab, "fixture as=leader child as=parent child group as=orphan");
    let [leader, parent, orphan] = ["leader", "parent", "orphan"].map(|name| lab.find(name));
    let watcher = Watcher::start(&lab, "");
    orphan.stop();
    kill(parent);
    orphan.wait_for_death();
    kill(leader);
    drop(terminal);
    let facts = facts(&lab, &watcher);
    let group = |target| &facts.first(generated("SIGHUP", target))["generate"]["group"];
    assert_eq!(group(orphan), &json!({ "orphaned": true, "has_stopped": true }));
    assert_eq!(group(leader), &Value::Null);
}

#[test]
fn the_foreground_group_of_an_exiting_leader_is_not_yet_orphaned() {
    let lab = Lab::new();
    let terminal = Terminal::bash(&lab, "fixture as=job");
    let (job, watcher) = (lab.find("job"), Watcher::start(&lab, ""));
    kill(terminal.leader());
    job.wait_for_death();
    let group = json!({ "orphaned": false, "has_stopped": false });
    assert_eq!(facts(&lab, &watcher).one(generated("SIGHUP", job))["generate"]["group"], group);
}

#[test]
fn of_the_signals_that_were_not_asked_for_those_that_can_end_a_process_are_recorded() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let (catches, plain, killed) = (lab.fixture("catch=USR1 catch=TERM catch=ALRM"), lab.fixture(""), lab.fixture(""));
    let _terminal = Terminal::open(&lab, "fixture catch=ALRM as=prompt");
    let parent = lab.start("fixture child catch=USR1 parent-death=USR1 as=child");
    let (prompt, child) = (lab.find("prompt"), lab.find("child"));
    [SIGUSR1, SIGWINCH, SIGCHLD, SIGALRM, SIGTERM].into_iter().for_each(|signal| catches.signal(signal));
    [(prompt, SIGALRM), (child, SIGUSR1), (plain, SIGUSR1)]
        .into_iter()
        .for_each(|(target, signal)| target.signal(signal));
    [killed, parent].into_iter().for_each(kill);
    wait_until("it has taken its signals", || catches.status().shdpnd == 0 && catches.is_at_rest());
    let facts = facts(&lab, &watcher);

    for (target, signal, delivered) in [
        (catches, "SIGTERM", 1),
        (prompt, "SIGALRM", 0),
        (plain, "SIGUSR1", 0),
        (killed, "SIGKILL", 0),
        (child, "SIGUSR1", 0),
    ] {
        assert_eq!(facts.one(json!({ "generate": { "target": target } }))["generate"]["signal"], signal);
        facts.count(delivered, json!({ "deliver": { "pid": target.pid } }));
    }
    facts.one(json!({ "generate": { "running": parent, "target": { "pid": child.pid, "parent_death": "SIGUSR1" } } }));
}

#[test]
fn a_process_that_spins_on_a_dead_terminal_is_reported_once_a_second_where_the_kernel_allows() {
    let lab = Lab::new();
    lab.write("script", "trap '' HUP; read; for try in {1..200}; do read; echo; done 2> /dev/null");
    let terminal = Terminal::open(&lab, "bash script");
    let (spinner, watcher) = (terminal.leader(), Watcher::start(&lab, ""));
    wait_until("it ignores SIGHUP", || spinner.status().sigign & 1 != 0);
    let start = std::time::Instant::now();
    terminal.close();
    spinner.wait_for_death();
    let most = start.elapsed().as_secs() as usize + 1;
    let facts = facts(&lab, &watcher);

    let sees = facts.0[0]["recording"]["sees_refusals"] == true;
    let in_x86_guest = env::var_os("HUP_TRACE_SERIAL_LINE").is_some() && cfg!(target_arch = "x86_64");
    assert!(sees || !in_x86_guest, "Debian's kernels allow it");
    for write in [json!(true), Value::Null] {
        let count = facts.all(json!({ "refused": { "pid": spinner.pid, "write": write } })).len();
        assert!(if sees { (1..=most).contains(&count) } else { count == 0 }, "{count} with write {write}");
    }
}

#[test]
fn proc_and_the_probe_agree_on_a_start_time_in_a_time_namespace() {
    let lab = Lab::new();
    // Half a tick moves half of all start times into the next tick.
    let older: Vec<_> = (0..16).map(|_| lab.fixture("")).collect();
    let watcher = Watcher::start_under(&lab, "fixture boot-offset=5000000 exec", "");
    older.iter().copied().for_each(kill);
    let facts = facts(&lab, &watcher);
    for process in older {
        let seen = facts.first(json!({ "seen": { "process": process } }));
        assert_eq!(seen["seen"]["process"]["start"], exit_of(&facts, process)["process"]["start"]);
    }
}

#[test]
fn the_kernel_tells_what_stopped_a_process_after_its_parent_has_been_told() {
    // Both are stopped in a read of the terminal, so only the signal tells them apart.
    // arm64 forgets a system call when a signal interrupts it.
    let of_read = if cfg!(target_arch = "aarch64") { "unknown" } else { "background-read" };
    for (line, signal, name, cause) in [("", Some(SIGTSTP), "SIGTSTP", "unknown"), ("&", None, "SIGTTIN", of_read)] {
        let lab = Lab::new();
        let _terminal = Terminal::bash(&lab, &format!("fixture as=job drain {line}"));
        let job = lab.find("job");
        signal.into_iter().for_each(|signal| job.signal(signal));
        let has_forgotten = |stat: procfs::process::Stat| stat.state == 'T' && stat.exit_code == Some(0);
        wait_until("/proc no longer shows the signal", || job.stat().is_some_and(has_forgotten));
        lab.run(&format!("hup-trace why {job} --json")).trace().one(json!({ "signal": name, "cause": cause }));
    }
}

#[test]
fn the_walk_at_the_start_finds_a_terminal_on_any_descriptor() {
    let lab = Lab::new();
    let terminal = Terminal::open(&lab, "fixture as=leader");
    // The last is beyond what the walk covers. A child leads no session, so it does not take the terminal.
    let holders = [63, 64, 1023, 1500].map(|descriptor| {
        lab.run(&format!("ulimit -n 2048; fixture as=on-{descriptor} {descriptor}<> /dev/{} &", terminal.name));
        lab.find(&format!("on-{descriptor}"))
    });
    let bystander = lab.fixture("open=/dev/ptmx open=/dev/null");
    let leader = terminal.leader();
    let watcher = Watcher::start(&lab, "-v 2> log");
    wait_until("watch has read them", || crate::open_files::is_asleep(watcher.process));
    terminal.close();
    watcher.expect(json!({ "type": "episode", "sessions": [{ "sid": leader.pid }] }));

    let trace = watcher.so_far();
    for holder in holders {
        trace.one(survivor(holder, "other-session"));
    }
    trace.none(json!({ "process": bystander }));
    let log = lab.read("log");
    assert!(log.contains("attached to") && !log.contains("walk over open devices"), "{log}");
}
