//! The facts that tell one cause of death from another that looks like it.

use std::{env, fs, os::unix::fs::MetadataExt, path::Path};

use super::{exit_of, facts, generated, kill};
use crate::support::*;

#[track_caller]
fn sent<'a>(facts: &'a Trace, signal: &str, target: Process) -> &'a Value {
    &facts.first(generated(signal, target))["generate"]
}

fn kernel_is_before(major: u8, minor: u8) -> bool {
    procfs::KernelVersion::current().unwrap() < procfs::KernelVersion::new(major, minor, 0)
}

/// Lets a fixture go on from its cue, to its death.
fn finish(process: Process) {
    process.cue();
    process.wait_for_death();
}

#[test]
fn the_login_outlasts_a_change_of_user_in_proc_and_in_the_probe() {
    let lab = Lab::new();
    assert!(Path::new("/proc/self/loginuid").exists(), "this test needs a kernel with CONFIG_AUDIT=y");
    let person = lab.fixture(&format!("login-uid=1234 exec {NOBODY} fixture"));
    let root = lab.fixture("login-uid=0");
    let service = lab.fixture(&format!("login-uid={}", u32::MAX));
    let watcher = Watcher::start(&lab, "");
    [person, root, service].into_iter().for_each(kill);
    let facts = facts(&lab, &watcher);

    for (process, login) in [(person, json!(1234)), (root, json!(0)), (service, Value::Null)] {
        assert_eq!(facts.first(json!({ "seen": { "process": process } }))["seen"]["process"]["login_uid"], login);
        assert_eq!(exit_of(&facts, process)["process"]["login_uid"], login);
    }
}

#[test]
fn a_kill_tells_what_it_was_aimed_at() {
    let lab = Lab::new();
    let target = lab.fixture("catch=HUP");
    let watcher = Watcher::start(&lab, "");
    let mut calls = vec![("pidfd", json!({ "pidfd_flags": 0 })), ("kill", json!({ "pidfd_flags": null }))];
    if !kernel_is_before(6, 9) {
        calls.push(("pidfd-group", json!({ "pidfd_flags": 4 })));
    }
    for (step, _) in &calls {
        lab.run(&format!("fixture as={step} {step}={target} exit")).exits(0);
    }
    lab.run(&format!("kill -HUP -- -{target}")).exits(0);
    calls.push(("bash", json!({ "first_argument": -target.pid as u32 })));
    let facts = facts(&lab, &watcher);

    for (sender, state) in calls {
        facts.one(json!({ "generate": { "target": target, "running": { "comm": sender }, "running_state": state } }));
    }
}

#[test]
fn a_signal_at_a_limit_comes_with_the_limit() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let soft = lab.start("fixture limit-cpu=1,50 burn");
    let hard = lab.start("fixture limit-cpu=1,1 burn");
    let writer = lab.start("fixture limit-file-size=3 chatter=1 > file");
    let within = lab.fixture("limit-cpu=50,50");
    kill(within);
    [soft, hard, writer].into_iter().for_each(Process::wait_for_death);
    let facts = facts(&lab, &watcher);

    for (signal, target, most) in [("SIGXCPU", soft, 50), ("SIGKILL", hard, 1)] {
        let limits = &sent(&facts, signal, target)["target_state"]["limits"];
        assert_eq!([&limits["cpu_soft"], &limits["cpu_hard"]], [1, most]);
        assert!((1_000_000_000..2_000_000_000).contains(&limits["cpu_used"].as_u64().unwrap()), "{limits}");
    }
    assert_eq!(sent(&facts, "SIGXFSZ", writer)["target_state"]["limits"], json!({ "file_size": 3 }));
    assert_eq!(sent(&facts, "SIGKILL", within)["target_state"]["limits"], Value::Null);
}

#[test]
fn a_death_under_seccomp_tells_whether_a_signal_brought_it() {
    let lab = Lab::new();
    let strict = lab.start("fixture as=strict cue seccomp-strict forbidden-call");
    let filtered = lab.start("fixture seccomp-filter as=filtered cue forbidden-call");
    let trapped = lab.start("fixture seccomp-filter=trap as=trapped cue forbidden-call");
    let obedient = lab.fixture("seccomp-filter");
    let watcher = Watcher::start(&lab, "");
    ["strict", "filtered", "trapped"].into_iter().for_each(|name| finish(lab.find(name)));
    kill(obedient);
    let facts = facts(&lab, &watcher);

    let seccomp = |process| &exit_of(&facts, process)["seccomp"];
    let refusal = |target| {
        let state = json!({ "syscall": libc::SYS_getppid });
        json!({ "generate": { "signal": "SIGSYS", "target": target, "code": 1, "running_state": state } })
    };
    facts.none(generated("SIGKILL", strict));
    assert_eq!(exit_of(&facts, strict)["status"], libc::SIGKILL);
    facts.one(refusal(trapped));
    assert_eq!(
        [&seccomp(strict)["syscall"], &seccomp(strict)["took_signal"]],
        [&json!(libc::SYS_getppid), &Value::Null]
    );
    assert_eq!([&seccomp(strict)["mode"], &seccomp(filtered)["mode"]], ["dead"; 2]);
    if kernel_is_before(5, 15) {
        facts.none(generated("SIGSYS", filtered));
        assert_eq!(seccomp(filtered)["took_signal"], Value::Null);
    } else {
        facts.one(refusal(filtered));
    }
    assert_eq!([&seccomp(obedient)["mode"], &seccomp(obedient)["took_signal"]], [&json!("filter"), &json!(true)]);
}

#[test]
fn a_signal_to_a_tracee_names_its_tracer() {
    let lab = Lab::new();
    let [tied, killed, let_go] = ["", "", ""].map(|steps| lab.fixture(steps));
    let tying = lab.fixture(&format!("ptrace-exit-kill={tied}"));
    let lenient = lab.fixture(&format!("ptrace={let_go}"));
    let watcher = Watcher::start(&lab, "");
    let killer = lab.start(&format!("fixture ptrace-kill={killed}"));
    [tying, lenient].into_iter().for_each(kill);
    [tied, killed].into_iter().for_each(Process::wait_for_death);
    wait_until("it is let go", || let_go.status().tracerpid == 0);
    kill(let_go);
    let facts = facts(&lab, &watcher);

    facts.one(json!({ "generate": {
        "signal": "SIGKILL", "info": "privileged", "running": tying, "running_state": { "exiting": true },
        "target": tied, "target_state": { "tracer": { "pid": tying.pid, "exit_kill": true } },
    } }));
    facts.one(json!({ "generate": {
        "signal": "SIGKILL", "info": "none", "running": killer,
        "running_state": { "syscall": libc::SYS_ptrace, "first_argument": libc::PTRACE_KILL },
        "target": killed, "target_state": { "tracer": { "pid": killer.pid, "exit_kill": null } },
    } }));
    assert_eq!(exit_of(&facts, killed)["tracer"], json!({ "pid": killer.pid }));
    assert_eq!(sent(&facts, "SIGKILL", let_go)["target_state"]["tracer"], Value::Null);
}

#[test]
fn sigpipe_names_the_pipe_that_was_written_whatever_the_call() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let calls = ["splice", "tee", "sendfile", "io-uring"];
    for call in calls {
        // Descriptor 0 is a pipe with no reader too, which is not being written.
        let script = format!(
            "mkfifo {call} idle-{call}; exec 5<> idle-{call} 6> idle-{call} 5<&-
            head -c 1 {call} & fixture as={call} pour={call} 0>&6 > {call}"
        );
        let code = lab.run(&script).code;
        // Older kernels give io_uring's write to a thread that blocks the signal, so it only fails.
        assert!(code == Some(128 + libc::SIGPIPE) || (call == "io-uring" && code == Some(1)), "{call} gave {code:?}");
    }
    lab.run("kill -PIPE $$");
    let facts = facts(&lab, &watcher);

    for call in calls {
        let pipe = fs::metadata(lab.path(call)).unwrap().ino();
        let sent = &facts.first(json!({ "generate": { "signal": "SIGPIPE", "target": { "comm": call } } }))["generate"];
        assert_eq!(sent["running_state"]["file"], json!({ "pipe": pipe, "locked": true }), "{call}");
    }
    facts.first(
        json!({ "generate": { "signal": "SIGPIPE", "target": { "comm": "bash" }, "running_state": { "file": null } } }),
    );
}

#[test]
fn the_sigio_of_a_lease_differs_from_that_of_a_timer_or_a_pipe() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let holder = lab.fixture("lease=leased");
    let opener = lab.start("fixture open=leased");
    let timed = lab.start("fixture lease=second timer=IO");
    let notified = lab.start("fixture lease=third async-io");
    [holder, timed, notified].into_iter().for_each(Process::wait_for_death);
    let facts = facts(&lab, &watcher);

    for (target, info, is_breaking) in
        [(holder, "privileged", json!(true)), (timed, "elsewhere", Value::Null), (notified, "privileged", Value::Null)]
    {
        let sent = sent(&facts, "SIGIO", target);
        assert_eq!([&sent["info"], &sent["target_state"]["lease_breaking"]], [&json!(info), &is_breaking]);
    }
    assert_eq!(sent(&facts, "SIGIO", holder)["running"]["pid"], opener.pid);
}

#[test]
#[ignore = "runs in the guest"]
fn the_oom_killers_signal_comes_with_the_victims_memory_and_the_tightest_limit() {
    const MEBIBYTE: u64 = 1 << 20;
    env::var("HUP_TRACE_SERIAL_LINE").expect("this test runs in the guest of `cargo xtask test-vm`");
    let cgroups = ["tight/roomy", "tight", "spacious"].map(Cgroup::new);
    let [roomy, tight, spacious] = &cgroups;
    let lab = Lab::new();
    fs::write("/sys/fs/cgroup/cgroup.subtree_control", "+memory").unwrap();
    tight.write("cgroup.subtree_control", "+memory");
    for (cgroup, mebibytes) in [(tight, 32), (roomy, 64), (spacious, 512)] {
        cgroup.write("memory.max", mebibytes * MEBIBYTE);
    }
    let watcher = Watcher::start(&lab, "");
    let glutton = lab.start("fixture as=glutton cue eat=100");
    roomy.write("cgroup.procs", lab.find("glutton"));
    finish(glutton);
    let free = lab.fixture("eat=8");
    let within = lab.fixture("eat=8");
    spacious.write("cgroup.procs", within);
    for victim in [free, within] {
        // The same call that the whole machine's shortage makes.
        lab.run(&format!("echo 1000 > /proc/{victim}/oom_score_adj; echo f > /proc/sysrq-trigger")).exits(0);
        victim.wait_for_death();
    }
    let facts = facts(&lab, &watcher);

    let memory = |victim| &sent(&facts, "SIGKILL", victim)["target_state"]["memory"];
    let mebibytes = |bytes: &Value| bytes.as_u64().unwrap() / MEBIBYTE;
    let limit = &memory(glutton)["limit"];
    assert_eq!([&limit["max"], &limit["levels_up"], &limit["ooms"]], [32 * MEBIBYTE, 1, 1]);
    assert!((31..=32).contains(&mebibytes(&limit["usage"])), "{limit}");
    assert!((28..48).contains(&mebibytes(&memory(glutton)["resident"])), "{}", memory(glutton));
    assert!((7..24).contains(&mebibytes(&memory(free)["resident"])), "{}", memory(free));
    assert_eq!([&memory(free)["limit"], &memory(free)["limits_unread"]], [&Value::Null; 2]);
    let limit = &memory(within)["limit"];
    assert_eq!([&limit["max"], &limit["levels_up"], &limit["ooms"]], [512 * MEBIBYTE, 0, 0]);
}

/// Made on Linux 7.3 in a guest. Every later release must read it as it is.
#[test]
fn a_recording_of_format_3_keeps_its_causes_of_death() {
    let lab = Lab::new();
    lab.write("sample", include_str!("../../samples/recording-3-deaths.jsonl"));
    let trace = lab.run("hup-trace explain --json sample").exits(0).trace();
    for (name, cause) in [
        ("at-cpu-limit", "limit"),
        ("at-size-limit", "limit"),
        ("strict", "seccomp"),
        ("filtered", "seccomp"),
        ("tracee", "tracer"),
        ("holder", "armed"),
        ("glutton", "out-of-memory"),
    ] {
        trace.one(json!({ "type": "exit", "process": { "comm": name }, "cause": cause }));
    }
    let login = json!({ "uid": 65534, "user": "nobody" });
    trace.one(json!({ "type": "exit", "process": { "comm": "killed" }, "login": login, "aimed_at": "group" }));
}
