//! `try`.

use crate::support::*;

fn fate(comm: &str, fate: &str) -> Value {
    json!({ "type": "fate", "process": { "comm": comm }, "fate": fate })
}

#[test]
fn expect_follows_the_shell_and_the_ending() {
    let lab = Lab::new();
    for (options, command, expected, opposite) in [
        ("", "sleep 1000 &", "dies", "survives"),
        ("", "exec sleep 1000", "dies", "survives"),
        ("", "nohup sleep 1000 &", "survives", "dies"),
        ("--end exit", "sleep 1000 &", "survives", "dies"),
        ("--end kill", "sleep 1000 &", "survives", "dies"),
        ("--end kill", "sleep 1000", "dies", "survives"),
        ("--end exit --shell zsh", "sleep 1000 &", "dies", "survives"),
        ("--end exit --shell fish", "sleep 1000 &", "dies", "survives"),
        ("--shell dash --login", "sleep 1000 &", "survives", "dies"),
        ("--shell ksh", "/bin/sleep 1000 &", "survives", "dies"),
        ("--shell ksh --login", "/bin/sleep 1000 &", "dies", "survives"),
    ] {
        for (expectation, status) in [(expected, 0), (opposite, 1)] {
            let options = format!("{options} --after 10ms --grace 10ms --expect {expectation}");
            lab.run(&format!("hup-trace try {options} -- '{command}'")).exits(status).prints("sleep[");
        }
    }
    lab.wait_until_nothing_is_left();
}

#[test]
fn each_process_gets_a_fate_and_even_a_daemon_is_cleaned_up() {
    let lab = Lab::new();
    let line = "/bin/true; fixture as=plain & nohup fixture as=immune & fixture child setsid child as=daemon";
    let trace = lab.run(&format!("hup-trace try --json -- '{line}'")).exits(0).trace();
    trace.one(fate("true", "finished"));
    assert_eq!(trace.root_of(trace.one(fate("plain", "died")))["cause"], "terminal-hangup");
    assert_eq!(trace.one(fate("immune", "survived"))["reason"], "ignored");
    assert_eq!(trace.one(fate("daemon", "survived"))["reason"], "other-session");
    trace.none(json!({ "type": "fate", "process": { "comm": "bash" } }));
    lab.wait_until_nothing_is_left();
}

#[test]
fn a_command_is_typed_as_it_is_in_any_locale() {
    let lab = Lab::new();
    lab.run("LC_ALL=C hup-trace try --after 10ms -- 'echo é > typed; sleep 1000'").exits(0);
    assert_eq!(lab.read("typed"), "é\n");
    lab.run("hup-trace try --after 10ms -- sh -c 'echo two words > typed; sleep 1000' '&'").exits(0);
    assert_eq!(lab.read("typed"), "two words\n");
}

#[test]
fn keep_leaves_the_survivors() {
    let lab = Lab::new();
    lab.run("hup-trace try --keep -- 'nohup fixture as=kept &'").exits(0).prints("survived");
    assert_eq!(Process::descendants(), [lab.find("kept")]);
}

#[test]
fn a_command_that_fails_to_start_is_shown_and_does_not_count_as_dying() {
    let lab = Lab::new();
    for (command, output) in
        [("./missing &", "No such file"), ("nohup ./missing &", "No such file"), ("fi", "syntax error")]
    {
        lab.run(&format!("hup-trace try --expect dies -- '{command}'")).exits(2).tells(output).omits("✓");
    }
    lab.run("hup-trace try --expect dies -- /bin/true").exits(1).prints("undecided").tells("had finished");
}

#[test]
fn under_sudo_it_runs_as_the_user_in_their_folder_without_their_rc_files() {
    let lab = Lab::new();
    for rc in [".bashrc", ".bash_profile", ".profile", ".zshrc", ".zshenv", ".kshrc", ".mkshrc", ".tcshrc", ".yashrc"] {
        lab.write(rc, format!("touch {}\n", lab.path("rc-was-read").display()));
    }
    lab.write("job", "id -u > $1; id -G >> $1; grep CapEff /proc/self/status >> $1; exec sleep 1000");
    for shell in ["bash", "zsh", "dash", "ksh", "mksh", "fish", "tcsh", "yash", "ash"] {
        for login in ["", "--login"] {
            let options = format!("--shell {shell} {login} --after 10ms --expect dies -- /bin/sh job {shell}");
            lab.run(&format!("SUDO_UID=54321 SUDO_GID=54322 hup-trace try {options}")).exits(0);
            lab.run(&format!("stat -c %u {shell}; cat {shell}")).prints("54321 54321 54322 CapEff: 0000000000000000");
            assert!(!lab.path("rc-was-read").exists(), "{shell} {login}");
        }
    }
}

/// A user of no other test, who may trace and do no more.
const TRACER: &str = "setpriv --reuid=54323 --regid=54323 --clear-groups --inh-caps=+bpf,+perfmon \
                      --ambient-caps=+bpf,+perfmon";

#[test]
fn a_command_that_keeps_forking_gets_a_report_and_is_cleaned_up() {
    let lab = Lab::new();
    for (name, after_fork) in [("crowd", "pid or os.setsid()"), ("hopper", "pid and os._exit(0)")] {
        let program = format!(
            "import os, signal, time
signal.signal(signal.SIGHUP, signal.SIG_IGN)
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
while True:
    try: pid = os.fork(); {after_fork}
    except OSError: time.sleep(0.001)"
        );
        lab.write(name, program);
        // The limit counts a user's processes, as pids.max does a cgroup's. The tracer shares it.
        for user in ["SUDO_UID=54323", TRACER] {
            let line =
                format!("{user} prlimit --nproc=40 hup-trace try --after 300ms --grace 50ms -- 'python3 {name}'");
            lab.run(&line).exits(0).prints("what became of the command");
            lab.wait_until_nothing_is_left();
        }
    }
}

#[test]
fn a_parent_death_signal_is_seen_with_no_more_than_the_capabilities_to_trace() {
    let lab = Lab::new();
    let line = "nohup fixture as=parent child setsid away parent-death=KILL as=child 2>&1 </dev/tty | cat &";
    let trace = lab.run(&format!("{TRACER} hup-trace try --json --grace 50ms -- '{line}'")).exits(0).trace();
    trace.one(json!({ "type": "fate", "process": { "comm": "child" }, "risks": [{ "kind": "parent-death" }] }));
}

#[test]
fn the_reaper_holds_five_capabilities_and_the_folder_is_the_users_own() {
    use caps::Capability::*;
    let lab = Lab::new();
    lab.write("look", "grep CapPrm /proc/$1/status > held; find tmp -mindepth 1 -printf '%U\\n' | sort -u > owners");
    lab.run("SUDO_UID=54321 hup-trace try --expect dies -- 'sh look $PPID; sleep 600'").exits(0);
    let held: u64 =
        [CAP_SETUID, CAP_SETGID, CAP_KILL, CAP_DAC_OVERRIDE, CAP_FOWNER].iter().map(|it| it.bitmask()).sum();
    assert_eq!(lab.read("held"), format!("CapPrm:\t{held:016x}\n"));
    assert_eq!(lab.read("owners"), "54321\n");
    lab.wait_until_nothing_is_left();
}

#[test]
fn the_time_watched_is_told_only_if_something_lived() {
    let lab = Lab::new();
    lab.run("hup-trace try --after 10ms -- 'sleep 600'").exits(0).omits("watched");
    let ran = lab.run("hup-trace try --after 10ms --grace 1ms -- 'nohup sleep 600 &'").exits(0);
    ran.prints("watched for").omits("for 0.0 s");
}
