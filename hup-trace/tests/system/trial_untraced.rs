//! `try --no-trace`, as an ordinary user, and held against `try` with a trace.

use std::{sync::Mutex, thread};

use crate::support::*;

const AWAY: &str = "</dev/null >/dev/null 2>&1";

fn traced(options: &str, line: &str) -> String {
    format!("hup-trace try {options} -- {}", shlex::try_quote(line).unwrap())
}

fn untraced(options: &str, line: &str) -> String {
    format!("{NOBODY} {}", traced(&format!("--no-trace {options}"), line))
}

fn fate(comm: &str, fate: &str) -> Value {
    json!({ "type": "fate", "process": { "comm": comm }, "fate": fate })
}

#[test]
fn an_ordinary_user_finds_a_leak_and_is_told_of_no_signal_that_was_not_seen() {
    let lab = Lab::new();
    let ran = lab.run(&untraced("--end ctrl-c,term,ctrl-z --expect clean -o kept", "sh -c 'sleep 600; true'"));
    ran.exits(1)
        .prints("ctrl-c 1 of 1 restored all ended")
        .prints("term 0 of 1 restored 1 left running")
        .prints("ctrl-z 1 of 1 restored all stopped, resumed and ended")
        .prints("term sh died of SIGTERM after")
        .prints("above it ended without it")
        .prints("not checked: who sent which signal")
        .omits("stopped at");
    let trace = lab.run("hup-trace explain kept --json").exits(0).trace();
    trace.count(3, json!({ "type": "scene", "untraced": true }));
    trace.one(json!({ "leak": true, "end": "term", "process": { "command": "sleep 600" }, "stopped_at": null }));
    trace.none(json!({ "type": "signal" }));
    trace.none(json!({ "type": "exit" }));
    lab.wait_until_nothing_is_left();
}

#[test]
fn what_only_a_trace_decides_is_undecided() {
    let lab = Lab::new();
    let trace = lab.run(&untraced("--json --expect safe --leader", &format!("trap '' HUP; sleep 600 {AWAY} &")));
    let trace = trace.exits(1).trace();
    trace.one(json!({ "type": "check", "held": null }));
    trace.one(json!({ "fate": "survived", "race": false, "reason": null, "risks": [{ "kind": "unknown" }] }));
    // Without a trace, an exit from a handler looks just like the end of the work.
    let trace = lab.run(&untraced("--json --expect dies", "fixture as=job quit-on-hangup &")).trace();
    assert_eq!(trace.one(fate("job", "ended"))["cause"], Value::Null);
    for (options, complaint) in [("--fix --leader", "only a trace shows a race"), ("--format html", "text or JSON")] {
        lab.run(&untraced(options, "sleep 600")).exits(2).tells(complaint);
    }
    lab.run(&untraced("--expect clean", "./missing")).exits(2).tells("No such file").omits("✓");
}

#[test]
fn fix_finds_a_safe_line() {
    let ran = Lab::new().run(&untraced("--fix --repeat 1", "nohup sleep 600 | cat &")).exits(0);
    ran.prints("safe in every round and ending: setsid -f");
}

#[test]
fn a_process_that_keeps_changing_its_pid_is_not_taken_for_gone() {
    let lab = Lab::new();
    lab.write("hop.py", "import os, signal\nos.fork() and signal.pause()\nwhile True: os.fork() and os._exit(0)");
    lab.run(&untraced("--end term --expect clean --after 300ms --grace 50ms", "python3 hop.py")).exits(1).omits("✓");
    lab.wait_until_nothing_is_left();
}

/// The options, and the line.
type Trial = (String, String);

/// Lines of the other tests of `try`, each of which the untraced run must decide as the traced one does.
fn decidable(lab: &Lab) -> Vec<Trial> {
    lab.write("echo-off.sh", "stty -echo; exec sleep 600");
    lab.write("slow.sh", "trap 'sleep 0.6; kill $!; exit' TERM; sleep 600 & wait");
    [
        ("--expect clean --end term", "sh -c '(sleep 600 &); exec sleep 700'"),
        ("--expect clean --end term", "sh echo-off.sh"),
        ("--expect clean --end term", "sh slow.sh"),
        ("--expect clean --end ctrl-z --grace 100ms", "fixture child setsid"),
        ("--expect survives", "nohup sleep 600 &"),
        ("--expect dies", "exec sleep 600"),
        ("--expect safe", "setsid -f sleep 600"),
        ("--expect safe", "nohup sh -c 'sleep 600 | cat' </dev/null >/dev/null 2>&1 &"),
    ]
    .map(|(options, line)| (options.into(), line.into()))
    .into()
}

/// More of them, for which CI has no time. Some only a trace can decide.
fn other_lines_of_the_tests(lab: &Lab) -> Vec<Trial> {
    lab.write("server.js", "setTimeout(() => {}, 600000)");
    lab.write("package.json", r#"{ "scripts": { "leaky": "node server.js; true", "mended": "exec node server.js" } }"#);
    lab.write(".npmrc", "update-notifier=false\n");
    lab.write("Makefile", "leaky:\n\tnode server.js; true\nmended:\n\texec node server.js\n");
    lab.write("start.sh", format!("fixture as=job {AWAY} &\nuntil grep -q job /proc/$!/comm; do :; done\n"));
    [
        ("--expect clean --end term", "sh -c 'sleep 600; true'"),
        ("--expect clean --end term", "timeout 600 sh -c 'sleep 600; true'"),
        ("--expect clean --end ctrl-c", "sh -c 'sleep 600 & wait'"),
        ("--expect clean", "setsid sleep 600 &"),
        ("--expect survives --end kill", "sleep 600 &"),
        ("--expect clean --end term", "sh -c 'exec sleep 600'"),
        ("--expect clean --end term", "npm run leaky"),
        ("--expect clean --end term,ctrl-c", "npm run mended"),
        ("--expect clean --end term", "make leaky"),
        ("--expect clean --end term,ctrl-c", "make mended"),
        ("--expect clean --end term", "timeout --foreground 600 sh -c 'sleep 600; true'"),
        ("--expect clean --end term", "fixture catch=TERM"),
        ("--expect clean --end term", "sleep 600 | sleep 700"),
        ("--expect clean --end ctrl-c", "python3 -c 'import time, tty; tty.setraw(0); time.sleep(600)'"),
        ("--expect dies", "nohup fixture start-up=sleep quit-on-hangup AWAY &"),
        ("--expect dies", "fixture linger-on-hangup &"),
        ("--expect dies", "fixture slow-on-hangup &"),
        ("--expect safe", "fixture slow-on-hangup AWAY &"),
        ("--expect dies --after 200ms", "nohup fixture chatter=1500 | cat &"),
        ("--expect dies --after 200ms --end exit", "fixture chatter=1500 &"),
        ("--expect safe", "fixture catch=HUP AWAY &"),
        ("--expect safe", "setsid -f sleep 1000 AWAY; sleep 1000 &"),
        ("--expect dies --end exit --shell zsh", "sleep 1000 &"),
        ("--expect dies --end exit --shell fish", "sleep 1000 &"),
        ("--expect dies --shell dash --login", "sleep 1000 &"),
        ("--expect dies --shell ksh --login", "/bin/sleep 1000 &"),
        ("--expect clean --end ctrl-z --shell tcsh", "/bin/sleep 600"),
        ("--expect clean --end ctrl-z --shell mksh", "/bin/sleep 600"),
        ("--expect dies --leader", "sh start.sh"),
        ("--expect dies --leader", "sleep 1000"),
        ("--expect safe --leader", "setsid sleep 1000 AWAY & sleep 0.05"),
        ("--expect safe --leader", "setsid -w sh -c 'sleep 1000 &' AWAY"),
    ]
    .map(|(options, line)| (options.into(), line.replace("AWAY", AWAY)))
    .into()
}

/// Every way to start each job, under every ending and expectation that goes with it.
fn generated() -> Vec<Trial> {
    let jobs = ["sleep 600", "fixture quit-on-hangup", "fixture child", "fixture child setsid", "fixture ignore=TERM"];
    let outliving = ["JOB &", "nohup JOB &", "nohup JOB | cat &", "JOB AWAY &", "setsid -f JOB AWAY", "exec JOB"];
    let ending = ["JOB", "JOB | cat", "sh -c 'JOB; true'", "sh -c 'JOB & wait'", "timeout 600 JOB"];
    let mut all = Vec::new();
    for job in jobs {
        let mut add = |options: String, pattern: &str| {
            all.push((options, pattern.replace("JOB", job).replace("AWAY", AWAY)));
        };
        for pattern in outliving {
            for end in ["close", "kill"] {
                for expected in ["survives", "safe", "clean"] {
                    add(format!("--end {end} --expect {expected}"), pattern);
                }
            }
        }
        for pattern in ending {
            for end in ["ctrl-c", "term", "ctrl-z"] {
                add(format!("--end {end} --expect clean"), pattern);
            }
        }
    }
    all
}

/// Fails if a verdict without a trace is the opposite of that with one. Returns the trials that it left undecided.
fn compare(lab: &Lab, trials: Vec<Trial>) -> Vec<Trial> {
    let held = |script: String| lab.run(&script).trace().one(json!({ "type": "check" }))["held"].as_bool();
    let total = trials.len();
    let waiting = Mutex::new(trials);
    let verdicts = Mutex::new(Vec::new());
    let next = || waiting.lock().unwrap().pop();
    // A run spends most of its time waiting.
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                while let Some((options, line)) = next() {
                    let json = format!("--json {options}");
                    let with = held(format!("SUDO_UID=65534 {}", traced(&json, &line)));
                    let without = held(untraced(&json, &line));
                    verdicts.lock().unwrap().push((with, without, (options, line)));
                }
            });
        }
    });
    let mut verdicts = verdicts.into_inner().unwrap();
    let undecided = Vec::from_iter(verdicts.extract_if(.., |(_, without, _)| without.is_none()).map(|(.., it)| it));
    println!("{total} trials; undecided without a trace: {undecided:?}");
    verdicts.retain(|(with, without, _)| with.is_some() && with != without);
    assert!(verdicts.is_empty(), "with a trace, without, and the trial: {verdicts:?}");
    undecided
}

#[test]
fn it_agrees_with_a_trace_on_the_lines_of_the_tests() {
    let lab = Lab::new();
    assert_eq!(compare(&lab, decidable(&lab)), []);
}

#[test]
fn it_never_contradicts_a_trace_on_a_sample_of_generated_lines() {
    let sample: Vec<Trial> = generated().into_iter().step_by(67).collect();
    let total = sample.len();
    assert!(compare(&Lab::new(), sample).len() < total / 2);
}

#[test]
#[ignore = "takes minutes"]
fn it_never_contradicts_a_trace_on_any_line() {
    let lab = Lab::new();
    let all = [generated(), other_lines_of_the_tests(&lab)].concat();
    let total = all.len();
    assert!(compare(&lab, all).len() < total / 4);
}

/// Runs its other arguments under a seccomp filter that answers ENOSYS to the system calls that the first lists.
const WITHOUT: &str = "import ctypes, os, struct, sys
step = lambda code, k, skip=0: struct.pack('HBBI', code, 0, skip, k)
steps = step(0x20, 0)
for number in sys.argv[1].split(','): steps += step(0x15, int(number), 1) + step(0x06, 0x50000 | 38)
steps += step(0x06, 0x7fff0000)
code = ctypes.create_string_buffer(steps)
program = struct.pack('HP', len(steps) // 8, ctypes.addressof(code))
assert ctypes.CDLL(None).prctl(22, ctypes.c_ulong(2), program) == 0
os.execvp(sys.argv[2], sys.argv[2:])";

#[test]
fn a_kernel_without_pidfd_open_can_run_try_and_doctor() {
    let lab = Lab::new();
    lab.write("without.py", WITHOUT);
    let rhel_8 = format!("python3 without.py {},{}", libc::SYS_pidfd_open, libc::SYS_pidfd_getfd);
    lab.run(&format!("{rhel_8} python3 -c 'import os; os.pidfd_open(os.getpid())'")).exits(1).tells("not implemented");
    lab.run(&format!("{rhel_8} hup-trace doctor")).exits(0);
    lab.run(&format!("{rhel_8} hup-trace run cont-discards")).exits(0);
    let options = "--end term --expect clean --after 50ms";
    lab.run(&format!("{rhel_8} {}", traced(options, "sleep 600"))).exits(0).prints("sleep died of SIGTERM");
    let no_pidfds = format!("{rhel_8},{}", libc::SYS_pidfd_send_signal);
    lab.run(&format!("{no_pidfds} {}", untraced(options, "sleep 600"))).exits(0).prints("sleep died of SIGTERM");
    lab.wait_until_nothing_is_left();
}
