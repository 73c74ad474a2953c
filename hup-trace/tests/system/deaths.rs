//! Each cause of death, beside a case that looks like it and has another.

use crate::support::*;

fn death(process: Process, cause: &str) -> Value {
    json!({ "type": "exit", "process": process, "cause": cause })
}

fn at_risk(process: Process, kind: &str) -> Value {
    json!({ "type": "survivor", "process": process, "risks": [{ "kind": kind }] })
}

#[track_caller]
fn assert_leads_to_hangup(trace: &Trace, pattern: Value) {
    assert_eq!(trace.root_of(trace.one(pattern))["cause"], "terminal-hangup");
}

#[test]
fn a_slow_handler_dies_of_the_hangup_and_a_job_that_finishes_is_blamed_on_nothing() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let terminal = Terminal::bash(&lab, "fixture linger-on-hangup as=slow & nohup fixture as=done cue exit &");
    let [slow, done] = ["slow", "done"].map(|name| lab.find(name));
    terminal.close();
    watcher.expect(at_risk(slow, "hangup"));
    assert_eq!(watcher.expect(survivor(done, "ignored"))["risks"], json!([]));
    done.cue();
    assert_eq!(watcher.expect(death(done, "own"))["because"], Value::Null);
    assert_eq!(watcher.expect(death(slow, "hangup"))["evidence"]["basis"], "inferred");
    assert_leads_to_hangup(&watcher.stop(), death(slow, "hangup"));
}

#[test]
fn a_broken_pipe_leads_back_to_the_hangup_that_killed_its_reader() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let jobs = "nohup fixture as=tick cue chatter=10 | fixture as=tee drain & \
                nohup fixture as=kept chatter=10 | nohup fixture as=kept-tee drain &";
    let terminal = Terminal::bash(&lab, jobs);
    let [tick, tee, kept, kept_tee] = ["tick", "tee", "kept", "kept-tee"].map(|name| lab.find(name));
    terminal.close();
    watcher.expect(at_risk(tick, "broken-pipe"));
    for process in [kept, kept_tee] {
        assert_eq!(watcher.expect(survivor(process, "ignored"))["risks"], json!([]));
    }
    tick.cue();
    let exit = watcher.expect(death(tick, "broken-pipe"));
    assert_eq!((&exit["actor"]["pid"], &exit["signal"]), (&json!(tee.pid), &json!("SIGPIPE")));
    let trace = watcher.stop();
    trace.one(hup_to(tee, json!({ "id": exit["because"] })));
    assert_leads_to_hangup(&trace, death(tick, "broken-pipe"));
    trace.none(json!({ "type": "signal", "signal": "SIGPIPE" }));

    let filtered = watcher.explained(&format!("--json --pid {tick}")).trace();
    filtered.one(death(tee, "hangup"));
    filtered.none(json!({ "process": kept }));
}

#[test]
fn a_write_to_a_dead_terminal_is_told_as_a_sequel_even_a_day_later() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let jobs = "fixture as=tick cue chatter=10 & fixture as=fails cue exec false </dev/null &>log &";
    let mut terminal = Terminal::bash(&lab, jobs);
    let ([tick, fails], shell) = (["tick", "fails"].map(|name| lab.find(name)), terminal.leader());
    terminal.enter("exit");
    shell.wait_for_death();
    terminal.close();
    let first = watcher.expect(at_risk(tick, "dead-terminal"));
    watcher.expect(json!({ "type": "episode", "id": first["episode"] }));
    [tick, fails].into_iter().for_each(Process::cue);
    watcher.expect(death(fails, "own"));
    let exit = watcher.expect(death(tick, "dead-terminal"));
    watcher.stop().one(json!({ "type": "episode", "id": exit["episode"], "sequel_of": first["episode"] }));

    watcher.delay_after(&first["time"], 86_400, "later");
    lab.run("hup-trace explain later").exits(0).prints(&format!("the sequel, 24 hours after session {shell} lost"));
    lab.run("hup-trace explain later --json").trace().one(death(tick, "dead-terminal"));
}

#[test]
fn a_survivor_that_is_killed_later_names_its_killer() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let terminal = Terminal::bash(&lab, "nohup fixture as=job &");
    let job = lab.find("job");
    terminal.close();
    watcher.expect(survivor(job, "ignored"));
    job.signal(SIGKILL);
    let exit = watcher.expect(death(job, "kill"));
    assert_eq!((&exit["actor"]["pid"], &exit["signal"]), (&json!(std::process::id()), &json!("SIGKILL")));
    watcher.stop().none(json!({ "type": "signal", "signal": "SIGKILL" }));
}

#[test]
fn bash_terminates_a_stopped_job_that_nohup_cannot_save() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let mut terminal = Terminal::bash(&lab, "nohup fixture as=job & nohup fixture as=running &");
    let ([job, running], shell) = (["job", "running"].map(|name| lab.find(name)), terminal.leader());
    job.stop();
    let forecast = lab.run(&format!("hup-trace inspect {job} --json")).trace();
    forecast.one(json!({ "process": job, "forecast": "dies", "risks": [{ "kind": "kill" }] }));
    terminal.enter("exit");
    terminal.wait_for("stopped jobs");
    terminal.enter("exit");
    assert_eq!(watcher.expect(death(job, "kill"))["actor"]["pid"], shell.pid);
    watcher.expect(survivor(running, "background"));
}

#[test]
fn the_end_of_a_parents_thread_is_a_parent_death_and_its_kill_is_not() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let child = lab.fixture("as=parent child-of-thread parent-death=TERM");
    let parent = Process::of(&procfs::process::Process::new(child.stat().unwrap().ppid).unwrap().stat().unwrap());
    parent.cue();
    assert_eq!(watcher.expect(death(child, "parent-death"))["actor"]["pid"], parent.pid);
    assert!(parent.is_alive());
    let why = || lab.run(&format!("hup-trace why {child} --from {}", watcher.recording));
    wait_until("it is recorded", || why().code == Some(0));
    why().prints("the thread that had started it exited").omits("died with its parent");

    let control = lab.fixture("child parent-death=TERM");
    control.signal(SIGTERM);
    watcher.expect(death(control, "kill"));
}

#[test]
fn setsid_does_not_save_a_job_from_the_end_of_its_pid_namespace() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let line = "setsid -f fixture as=job </dev/null &>log";
    let mut terminal = Terminal::shell(&lab, "unshare -pf sh -c 'bash --norc -i; :'", line);
    let job = lab.find("job");
    let forecast = lab.run(&format!("hup-trace inspect {} --json", terminal.leader())).trace();
    forecast.one(json!({ "process": job, "risks": [{ "kind": "namespace-exit" }] }));
    terminal.enter("exit");
    assert_eq!(watcher.expect(death(job, "namespace-exit"))["actor"]["ns_pid"], 1);
}

#[test]
fn a_shell_that_times_out_did_not_log_out() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let (idle, typed) = (Terminal::bash(&lab, "TMOUT=1"), Terminal::bash(&lab, "TMOUT=100; exit"));
    watcher.expect(death(idle.leader(), "idle-timeout"));
    watcher.expect(death(typed.leader(), "own"));
}

#[test]
fn a_crash_a_key_and_a_timer_are_not_kills_and_their_signals_sent_by_hand_are() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    for (steps, cause) in [("cue fault", "crash"), ("cue abort", "crash"), ("cue timer", "armed")] {
        lab.start(&format!("prlimit --core=0 fixture as=job {steps}"));
        let job = lab.find("job");
        job.cue();
        assert_eq!(watcher.expect(death(job, cause))["actor"], Value::Null);
    }
    let mut terminal = Terminal::bash(&lab, "fixture as=front");
    let front = lab.find("front");
    terminal.press("\x03");
    watcher.expect(death(front, "keyboard"));
    for signal in [SIGINT, SIGABRT, SIGILL] {
        lab.start("prlimit --core=0 fixture as=job");
        let job = lab.find("job");
        job.signal(signal);
        watcher.expect(death(job, "kill"));
    }
}

#[test]
fn a_write_to_cgroup_kill_names_the_writer() {
    let (lab, cgroup) = (Lab::new(), Cgroup::new("doomed"));
    let (watcher, job) = (Watcher::start(&lab, ""), lab.fixture(""));
    cgroup.write("cgroup.procs", job);
    cgroup.write("cgroup.kill", 1);
    assert_eq!(watcher.expect(death(job, "cgroup-kill"))["actor"]["pid"], std::process::id());
}

#[test]
fn a_bash_that_read_the_end_of_its_input_is_not_said_to_have_disowned_its_job() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    // With the hangup ignored, bash always loses the race that it runs against it over ssh.
    let mut terminal = Terminal::bash(&lab, "fixture as=job & trap '' HUP; echo do''ne");
    terminal.wait_for("done");
    let (job, shell) = (lab.find("job"), terminal.leader());
    terminal.close();
    let found = watcher.expect(survivor(job, "background"));
    assert_eq!((&found["stopped_at"]["pid"], &found["basis"]), (&json!(shell.pid), &json!("observed")));
    watcher.until_closed(shell).one(death(shell, "dead-terminal"));
    watcher.explained("").prints("left by a normal exit and passed nothing on").omits("disown");
}

#[test]
fn inspect_says_that_a_job_at_an_ssh_prompt_can_go_either_way() {
    let lab = Lab::new();
    let _client = Terminal::shell(&lab, &format!("{} exec bash --norc -i", sshd(&lab, "-tt")), "fixture as=job &");
    let job = lab.find("job");
    lab.run("hup-trace inspect job").exits(0).prints(&format!("job[{job}] unknown it can go either way"));
}

#[test]
fn a_job_under_su_is_told_where_the_hangup_stopped() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let mut terminal = Terminal::bash(&lab, "su -s /bin/bash root -- --norc -i");
    lab.find("su");
    terminal.enter(&format!("{} as=job &", lab.path("fixture").display()));
    let (job, shell) = (lab.find("job"), terminal.leader());
    terminal.close();
    let trace = watcher.until_closed(shell);
    match job.is_alive() {
        true => _ = trace.one(json!({ "type": "survivor", "process": job, "basis": "observed" })),
        false => assert_leads_to_hangup(&trace, death(job, "hangup")),
    }
    watcher.explained("").omits("disown");
}

#[test]
fn a_job_under_sudo_is_listed_once_and_its_nohup_is_not_undone() {
    let lab = Lab::new();
    lab.write("sudoers", "Defaults use_pty, !fqdn\nroot ALL=(ALL) ALL\n");
    lab.run("chmod 440 sudoers").exits(0);
    let watcher = Watcher::start(&lab, "");
    let shell = "unshare --mount sh -c 'mount --bind sudoers /etc/sudoers && exec bash --norc -i'";
    let terminal = Terminal::shell(&lab, shell, "nohup sudo ./fixture as=behind & sudo ./fixture catch=HUP as=job");
    let ([behind, job], shell) = (["behind", "job"].map(|name| lab.find(name)), terminal.leader());
    lab.run(&format!("hup-trace inspect {shell}")).exits(0).omits("nohup-undone");
    terminal.close();
    let trace = watcher.until_closed(shell);
    trace.one(json!({ "type": "survivor", "process": job }));
    trace.one(json!({ "type": "survivor", "process": behind }));
    trace.none(json!({ "kind": "nohup-undone" }));
}

#[test]
fn comm_finds_a_command_that_was_hung_up_before_its_exec() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--comm nightly");
    // The child blocks on its redirection, so it never gets to exec.
    lab.run("mkfifo never").exits(0);
    let terminal = Terminal::open(&lab, "bash -c 'nightly >never & exec fixture as=leader cue exit'");
    lab.find("leader").cue();
    let exit = watcher.expect(json!({ "type": "exit", "cause": "hangup", "process": { "comm": "bash" } }));
    assert_eq!(exit["process"]["sid"], terminal.leader().pid);
    watcher.stop();
    watcher.explained("--comm weekly").tells("no traced signal");
}

#[test]
fn a_limit_and_seccomp_are_named_and_their_signals_sent_by_hand_are_kills() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let table = [
        ("limit-cpu=1,9 burn", "limit"),
        ("limit-cpu=1,1 burn", "limit"),
        ("limit-file-size=3 chatter=1 > file", "limit"),
        ("seccomp-strict forbidden-call", "seccomp"),
        ("seccomp-filter forbidden-call", "seccomp"),
        ("seccomp-filter=trap forbidden-call", "seccomp"),
    ];
    let jobs = table.map(|(steps, cause)| (lab.start(&format!("prlimit --core=0 fixture {steps}")), cause));
    for (job, cause) in jobs {
        assert_eq!(watcher.expect(death(job, cause))["actor"], Value::Null);
    }
    for signal in [SIGXCPU, SIGXFSZ, SIGSYS, SIGKILL] {
        lab.start("prlimit --core=0 fixture limit-cpu=100,100 limit-file-size=9999 seccomp-filter as=confined");
        let job = lab.find("confined");
        job.signal(signal);
        watcher.expect(death(job, "kill"));
    }
    watcher.stop();
    watcher.explained("").prints("limit of 1 s of CPU time").prints("limit of 3 bytes").prints("which seccomp forbids");
}

#[test]
fn a_tracer_is_named_and_a_kill_of_its_tracee_is_not_its_doing() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let [by_call, by_exit, control] = [(); 3].map(|()| lab.fixture(""));
    let caller = lab.start(&format!("fixture ptrace-kill={by_call}"));
    let leaver = lab.start(&format!("fixture ptrace-exit-kill={by_exit} exit"));
    assert_eq!(watcher.expect(death(by_call, "tracer"))["actor"]["pid"], caller.pid);
    assert_eq!(watcher.expect(death(by_exit, "tracer"))["actor"]["pid"], leaver.pid);
    lab.fixture(&format!("ptrace-exit-kill={control}"));
    control.signal(SIGKILL);
    watcher.expect(death(control, "kill"));
}

#[test]
fn a_broken_lease_is_no_timer() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    lab.write("leased", "");
    let holder = lab.fixture("lease=leased");
    lab.start("fixture open=leased");
    let timed = lab.start("fixture timer=IO");
    watcher.expect(death(holder, "armed"));
    watcher.expect(death(timed, "armed"));
    watcher.stop();
    watcher.explained(&format!("--pid {holder}")).prints("lease").omits("timer");
    watcher.explained(&format!("--pid {timed}")).prints("timer");
}

#[test]
fn a_crash_in_the_handler_of_a_hangup_leads_back_to_the_close() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let terminal = Terminal::open(&lab, "prlimit --core=0 fixture catch=HUP as=job cue abort");
    let job = lab.find("job");
    terminal.close();
    wait_until("it has handled the hangup", || job.is_at_rest());
    job.cue();
    assert_eq!(watcher.expect(death(job, "hangup"))["signal"], "SIGABRT");
    assert_leads_to_hangup(&watcher.stop(), death(job, "hangup"));
}

#[test]
fn a_shutdown_that_takes_over_a_minute_is_not_said_to_have_had_no_cause() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--signal TERM");
    lab.start("fixture catch=TERM as=job cue exit");
    let job = lab.find("job");
    job.signal(SIGTERM);
    let handled = watcher.expect(json!({ "type": "signal", "target": job, "outcome": "handled" }));
    job.cue();
    watcher.expect(death(job, "kill"));
    let trace = watcher.stop();
    let ended = trace.one(death(job, "kill"))["time"].as_u64().unwrap();
    assert!(handled["time"].as_u64() < Some(ended));
    watcher.delay_after(&json!(ended - 1), 65, "later");
    let ran = lab.run(&format!("hup-trace why {job} --from later")).exits(0);
    ran.prints("after it had handled SIGTERM").prints("is not known").omits("by itself");
}

#[test]
fn a_parent_that_fails_is_told_of_its_workers_death() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--lean");
    let fails = lab.start("sh -c 'fixture as=first; exit 1'");
    let copes = lab.start("sh -c 'fixture as=second; exit 0'");
    let workers = ["first", "second"].map(|name| lab.find(name));
    workers.into_iter().for_each(|worker| worker.signal(SIGKILL));
    copes.wait_for_death();
    watcher.expect(death(fails, "unknown"));
    watcher.stop().none(death(copes, "unknown"));
    let ran = lab.run(&format!("hup-trace why {fails} --from {}", watcher.recording)).exits(0);
    ran.prints(&format!("its child first[{}], which was killed", workers[0]));
}

#[test]
fn the_close_of_sudos_own_terminal_is_no_loss() {
    let lab = Lab::new();
    lab.write("sudoers", "Defaults use_pty, !fqdn\nroot ALL=(ALL) ALL\n");
    lab.run("chmod 440 sudoers").exits(0);
    let watcher = Watcher::start(&lab, "");
    let shell = "unshare --mount sh -c 'mount --bind sudoers /etc/sudoers && exec bash --norc -i'";
    // The close beats the exit of sudo's monitor only now and then.
    let mut terminal = Terminal::shell(&lab, shell, "for round in {1..40}; do sudo true; done; echo fini''shed");
    terminal.wait_for("finished");
    let trace = watcher.stop();
    let monitors = trace.all(json!({ "type": "exit", "process": { "comm": "sudo" } }));
    assert!(monitors.len() >= 40);
    for exit in monitors {
        assert_eq!([&exit["cause"], &exit["remedies"]], [&json!("own"), &json!([])], "{exit}");
    }
    trace.none(json!({ "type": "finding", "process": { "comm": "sudo" } }));
}
