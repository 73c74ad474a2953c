//! `try --expect clean`, and the endings that it checks. Each faulty program has a mended twin.

use crate::support::*;

const SHELLS: [&str; 9] = ["bash", "zsh", "dash", "ksh", "mksh", "fish", "tcsh", "yash", "ash"];

fn clean(options: &str, line: &str) -> String {
    format!("hup-trace try --expect clean {options} -- \"{line}\"")
}

fn leak(comm: &str) -> Value {
    json!({ "type": "fate", "process": { "comm": comm }, "fate": "survived", "leak": true })
}

fn finding(kind: &str) -> Value {
    json!({ "type": "finding", "kind": kind })
}

/// Writes a python program, which has the usual imports.
fn python(lab: &Lab, name: &str, body: &str) {
    lab.write(name, format!("import os, signal, subprocess, sys, termios, time, tty\nfrom signal import *\n{body}\n"));
}

#[test]
fn sigterm_stops_at_the_shell_that_npm_and_make_put_in_between() {
    let lab = Lab::new();
    lab.write("server.js", "setTimeout(() => {}, 600000)");
    lab.write("package.json", r#"{ "scripts": { "leaky": "node server.js; true", "mended": "exec node server.js" } }"#);
    lab.write(".npmrc", "update-notifier=false\n");
    lab.write("Makefile", "leaky:\n\tnode server.js; true\nmended:\n\texec node server.js\n");
    for wrapper in ["npm run", "make"] {
        let ran = lab.run(&clean("--json --end term", &format!("{wrapper} leaky"))).exits(1);
        let trace = ran.trace();
        let left = trace.one(json!({ "leak": true }));
        assert_eq!(left["process"]["command"], "node server.js");
        assert_eq!(left["stopped_at"]["comm"], "sh");
        assert_eq!(trace.root_of(left)["actor"]["comm"], "hup-trace");
        assert!(left["advice"].as_str().unwrap().contains("`exec`"), "{left}");
        assert_eq!(left["remedies"], json!([]));
        ran.omits("safe");
        lab.run(&clean("--end term,ctrl-c", &format!("{wrapper} mended"))).exits(0).prints("Clean in 2 of 2 runs");
    }
    lab.wait_until_nothing_is_left();
}

#[test]
fn the_report_is_a_table_and_then_each_leak() {
    let lab = Lab::new();
    let ran = lab.run(&clean("--end ctrl-c,term,ctrl-z -o run.jsonl", "sh -c 'sleep 600; true'")).exits(1);
    ran.prints("ctrl-c 1 of 1 restored all ended")
        .prints("term 0 of 1 restored 1 left running")
        .prints("ctrl-z 1 of 1 restored all stopped, resumed and ended")
        .prints("was left running (term) $ sleep 600 why: SIGTERM from hup-trace[")
        .prints("stopped at sh[")
        .prints("with `exec`")
        .omits("safe")
        .omits("setsid");
    for format in ["text", "html"] {
        let replay = lab.run(&format!("hup-trace explain run.jsonl --format {format}")).exits(0);
        replay.prints("was left running").omits("safe from").omits("setsid").omits("SIGSTOP");
    }
    lab.run(&clean("--end ctrl-c,term,ctrl-z", "sh -c 'exec sleep 600'")).exits(0).prints("Clean in 3 of 3 runs");
}

#[test]
fn a_pass_says_what_ran_and_how_it_ended() {
    let lab = Lab::new();
    lab.write("fails.sh", "trap 'kill $!; exit 7' TERM; sleep 600 & wait");
    let ran = lab.run(&clean("--end term -o kept", "sh fails.sh")).exits(0);
    ran.prints("s sh fails.sh")
        .prints("s sleep 600")
        .prints("term sh exited with status 7 after")
        .prints("all had ended");
    let trace = lab.run("hup-trace explain kept --json").exits(0).trace();
    let top = trace.one(json!({ "type": "fate", "code": 7 }));
    assert!(top["ran"].as_u64() > Some(200_000_000) && top["took"].as_u64() > Some(0), "{top}");
}

#[test]
fn one_cause_is_told_once_and_another_apart() {
    let lab = Lab::new();
    let line = "sh -c '(sleep 603 &); sleep 601 | sleep 602 | cat; true'";
    let ran = lab.run(&format!("LC_ALL=C {}", clean("--end term", line))).exits(1).prints("! not held").omits("NO");
    let ran = ran.prints("3 processes were left running (term)").prints("was left running (term) $ sleep 603");
    assert_eq!(ran.stdout.matches("mend:").count(), 2, "{}", ran.stdout);
}

#[test]
fn timeout_signals_the_group_unless_it_is_told_not_to() {
    let lab = Lab::new();
    let job = "600 sh -c 'sleep 600; true'";
    lab.run(&clean("--end term", &format!("timeout {job}"))).exits(0);
    let trace = lab.run(&clean("--json --end term", &format!("timeout --foreground {job}"))).exits(1).trace();
    assert_eq!(trace.one(leak("sleep"))["stopped_at"]["comm"], "sh");
}

#[test]
fn a_launcher_must_pass_each_signal_to_a_child_in_another_session() {
    let lab = Lab::new();
    let start = "child = subprocess.Popen(['sleep', '600'], start_new_session=True)";
    python(&lab, "leaky.py", &format!("{start}\nchild.wait()"));
    let relay = "def end(number, _): os.killpg(child.pid, number)
def suspend(*_):
    os.killpg(child.pid, SIGSTOP)
    os.kill(os.getpid(), SIGSTOP)
    time.sleep(0.1)
    os.killpg(child.pid, SIGCONT)
signal(SIGINT, end); signal(SIGTERM, end); signal(SIGTSTP, suspend)
child.wait()";
    python(&lab, "mended.py", &format!("{start}\n{relay}"));
    python(&lab, "forgetful.py", &format!("{start}\n{}", relay.replace("os.killpg(child.pid, SIGCONT)", "")));

    let trace = lab.run(&clean("--json --end ctrl-c,term,ctrl-z", "python3 leaky.py")).exits(1).trace();
    trace.count(3, json!({ "leak": true, "process": { "comm": "sleep" }, "stopped_at": { "comm": "python3" } }));
    trace.one(json!({ "end": "ctrl-z", "stopped": false, "process": { "comm": "sleep" } }));
    trace.one(json!({ "end": "ctrl-z", "stopped": true, "resumed": true, "process": { "comm": "python3" } }));
    assert!(trace.first(leak("sleep"))["advice"].as_str().unwrap().contains("signal that group"));

    let trace = lab.run(&clean("--json --end ctrl-c,term,ctrl-z", "python3 mended.py")).exits(0).trace();
    trace.none(json!({ "type": "finding" }));
    lab.run(&clean("--end ctrl-z --grace 100ms", "python3 forgetful.py")).exits(1).prints("1 did not resume");
    lab.wait_until_nothing_is_left();
}

#[test]
fn a_leak_that_had_the_signal_or_never_could_is_told_so() {
    let lab = Lab::new();
    python(&lab, "raw.py", "tty.setraw(0)\ntime.sleep(600)");
    for (end, line, why) in [
        ("ctrl-c", "sh -c 'sleep 600 & wait'", "it was sent SIGINT, and ignores it"),
        ("term", "fixture catch=TERM", "it was sent SIGTERM, handled it and went on"),
        ("term", "fixture ignore=TERM child", "which ignores it and passed nothing on"),
        ("term", "sh -c '(sleep 600 &); exec sleep 700'", "had exited"),
        ("term", "sleep 600 | sleep 700", "went to another part of the line"),
        ("ctrl-c", "python3 raw.py", "the terminal sent no signal for Ctrl-C"),
        ("close", "nohup sleep 600 &", "it was sent SIGHUP, and ignores it"),
    ] {
        lab.run(&clean(&format!("--end {end} --grace 100ms"), line)).exits(1).prints(why).omits("safe");
    }
    lab.run(&clean("--json", "setsid sleep 600 &")).exits(1).omits("safe").omits("\"keep\"");
    lab.run(&clean("", "sleep 600")).exits(0).prints("close 1 of 1 closed all ended");
}

#[test]
fn a_slow_shutdown_is_waited_for() {
    let lab = Lab::new();
    python(&lab, "slow.py", "signal(SIGTERM, lambda *_: (time.sleep(1), sys.exit(0)))\ntime.sleep(600)");
    lab.run(&clean("--end term", "python3 slow.py")).exits(0);
}

#[test]
fn modes_are_judged_before_any_shell_repairs_them() {
    let lab = Lab::new();
    lab.write("leaky.sh", "stty -echo; exec sleep 600");
    for shell in SHELLS {
        let options = format!("--json --shell {shell}");
        let trace = lab.run(&clean(&format!("{options} --end term"), "/bin/sh leaky.sh")).exits(1).trace();
        assert_eq!(
            trace.one(finding("modes-not-restored"))["detail"],
            "the command ended with the terminal's echo off"
        );
        trace.none(json!({ "leak": true }));
        lab.run(&clean(&format!("{options} --end ctrl-z --after 50ms"), "/bin/sleep 600")).exits(0);
    }
}

#[test]
fn a_terminal_program_must_restore_its_modes_to_stop_as_well_as_to_end() {
    let lab = Lab::new();
    let program = "saved = termios.tcgetattr(0)
def restore(): termios.tcsetattr(0, termios.TCSANOW, saved)
def suspend(*_):
    restore(); os.kill(os.getpid(), SIGSTOP); tty.setcbreak(0)
signal(SIGTSTP, suspend)
signal(SIGINT, lambda *_: (restore(), sys.exit(1)))
tty.setcbreak(0)
time.sleep(600)";
    python(&lab, "mended.py", program);
    python(&lab, "leaky.py", &program.replace("signal(SIGTSTP, suspend)", ""));
    lab.run(&clean("--end ctrl-z", "python3 mended.py")).exits(0);
    let ran = lab.run(&clean("--end ctrl-c,ctrl-z", "python3 leaky.py")).exits(1);
    ran.prints("ctrl-c 1 of 1 restored")
        .prints("ctrl-z 0 of 1 not restored")
        .prints("stopped with the terminal in raw");
}

#[test]
fn a_wrapper_that_hands_the_foreground_on_must_take_it_back() {
    let lab = Lab::new();
    let program = "signal(SIGTTOU, SIG_IGN)
child = subprocess.Popen(['sleep', '600'], preexec_fn=os.setpgrp)
os.tcsetpgrp(0, child.pid)
child.wait()";
    python(&lab, "leaky.py", program);
    python(&lab, "mended.py", &format!("{program}\nos.tcsetpgrp(0, os.getpgrp())"));
    let trace = lab.run(&clean("--json --end ctrl-c", "python3 leaky.py")).exits(1).trace();
    assert_eq!(trace.one(finding("foreground-not-returned"))["process"]["comm"], "python3");
    lab.run(&clean("--end ctrl-c", "python3 mended.py")).exits(0);
}

#[test]
fn one_ctrl_c_that_comes_twice_is_a_finding() {
    let lab = Lab::new();
    python(&lab, "child.py", "signal(SIGINT, lambda *_: (time.sleep(0.3), os._exit(0)))\ntime.sleep(600)");
    let program = "child = subprocess.Popen(['python3', 'child.py'])
signal(SIGINT, lambda *_: child.send_signal(SIGINT))
child.wait()";
    python(&lab, "eager.py", program);
    python(&lab, "mended.py", &program.replace("child.send_signal(SIGINT)", "None"));
    let trace = lab.run(&clean("--json --end ctrl-c", "python3 eager.py")).exits(0).trace();
    assert_eq!(trace.one(finding("signal-doubled"))["process"]["command"], "python3 child.py");
    lab.run(&clean("--json --end ctrl-c", "python3 mended.py")).exits(0).trace().none(finding("signal-doubled"));
}

#[test]
fn a_hangup_that_comes_twice_is_a_finding_about_what_runs_on() {
    let lab = Lab::new();
    // The leader passes the hangup on, and then its exit makes the kernel send another.
    let program = "taken, tell = os.pipe()
child = os.fork()
def forward(*_): os.kill(child, SIGHUP); os.read(taken, 1); os._exit(0)
signal(SIGHUP, forward if child else lambda *_: os.write(tell, b'.'))
while True: pause()";
    python(&lab, "twice.py", program);
    let ran = lab.run(&clean("--json --leader --grace 100ms", "exec python3 twice.py")).exits(1);
    let trace = ran.trace();
    assert_eq!(trace.one(finding("signal-doubled"))["process"]["pid"], trace.one(leak("python3"))["process"]["pid"]);
}

#[test]
fn what_cannot_be_checked_is_not_clean() {
    let lab = Lab::new();
    lab.run(&clean("--end term", "/bin/true")).exits(1).prints("undecided").tells("had finished");
    lab.run(&clean("--end ctrl-c", "./missing")).exits(2).tells("No such file").omits("✓");
    for line in ["sleep 600 &", "exec sleep 600"] {
        lab.run(&clean("--end term --after 50ms", line)).exits(2).tells("stays in the foreground");
    }
    for (options, complaint) in [
        ("--end term --fix", "--fix"),
        ("--expect clean --fix", "--fix"),
        ("--end close,ctrl-c --expect safe", "use --expect clean"),
        ("--end ctrl-z --leader", "--leader"),
        ("--end term,slam", "ctrl-z"),
    ] {
        lab.run(&format!("hup-trace try {options} -- 'sleep 600'")).exits(2).tells(complaint);
    }
    lab.wait_until_nothing_is_left();
}
