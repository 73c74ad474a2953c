//! Who sent a signal and why, in each case where the obvious reading of the tracepoint is wrong.

use crate::support::*;

fn this_test() -> Value {
    json!({ "pid": std::process::id() })
}

#[test]
fn the_closer_of_a_master_is_no_sender_and_a_death_by_sighup_is_no_sigkill() {
    let lab = Lab::new();
    let terminal = Terminal::open(&lab, "fixture as=leader child threads=4 as=child");
    let (leader, child, tty) = (lab.find("leader"), lab.find("child"), terminal.name.clone());
    let watcher = Watcher::start(&lab, "--signal HUP,CONT,KILL");
    terminal.close();
    let trace = watcher.until_closed(leader);

    let hangup = trace.one(hup_to(leader, json!({ "origin": "kernel", "cause": "terminal-hangup" })));
    assert_eq!((&hangup["how"], &hangup["outcome"]), (&json!("master-closed"), &json!("killed")));
    assert_eq!((&hangup["actor"]["pid"], &hangup["target"]["tty"]), (&this_test()["pid"], &json!(tty)));
    trace.one(json!({ "signal": "SIGCONT", "target": leader, "cause": "terminal-hangup", "how": "master-closed" }));
    let passed_on = json!({ "origin": "kernel", "cause": "leader-exit", "actor": leader, "because": hangup["id"] });
    let passed_on = trace.one(hup_to(child, passed_on));
    assert_eq!(passed_on["outcome"], "killed");
    trace.one(json!({ "type": "exit", "process": child, "signal": "SIGHUP", "because": passed_on["id"] }));
    trace.none(json!({ "signal": "SIGKILL", "target": child }));
    trace.none(json!({ "type": "survivor", "episode": hangup["episode"] }));
}

#[test]
fn a_process_that_dies_holding_the_master_is_the_actor_and_no_leader() {
    let lab = Lab::new();
    let emulator = lab.fixture("terminals=1x0");
    let (leader, watcher) = (lab.find("leader"), Watcher::start(&lab, "--signal HUP,CONT,KILL"));
    emulator.signal(SIGKILL);
    let trace = watcher.until_closed(leader);
    let hangup = trace.one(hup_to(leader, json!({ "cause": "terminal-hangup", "how": "master-closed" })));
    assert_eq!(hangup["actor"]["pid"], emulator.pid);
    assert_eq!(trace.root_of(hangup), trace.one(json!({ "signal": "SIGKILL", "target": emulator, "cause": "kill" })));
}

#[test]
fn vhangup_is_told_from_a_closed_master() {
    let trace = Lab::new().run("hup-trace run vhangup --json").exits(0).trace();
    trace.count(2, json!({ "origin": "kernel", "cause": "terminal-hangup", "how": "vhangup" }));
}

#[test]
fn every_system_call_that_sends_names_the_process_and_not_its_thread() {
    let lab = Lab::new();
    let (target, watcher) = (lab.fixture("catch=HUP threads=2"), Watcher::start(&lab, ""));
    let mut calls = vec![("kill", "kill"), ("tgkill", "tgkill"), ("pidfd", "pidfd_send_signal")];
    // Only x86 lets a 64-bit program make a 32-bit call.
    calls.extend(cfg!(target_arch = "x86_64").then_some(("kill-32-bit", "kill")));
    for (step, via) in &calls {
        let sender = lab.start(&format!("fixture thread {step}={target}"));
        let sent = json!({ "actor": sender, "origin": "process", "cause": "kill", "via": via, "outcome": "handled" });
        watcher.expect(hup_to(target, sent));
    }
    watcher.stop().count(calls.len(), hup_to(target, json!({})));
}

#[test]
fn a_made_up_siginfo_hides_no_sender() {
    let lab = Lab::new();
    let (target, watcher) = (lab.fixture("catch=HUP"), Watcher::start(&lab, ""));
    let forger = lab.fixture(&format!("catch=HUP forge-sender={target} forge-kernel"));
    for victim in [target, forger] {
        watcher.expect(hup_to(victim, json!({ "origin": "process", "cause": "kill", "actor": forger })));
    }
}

#[test]
fn a_timer_has_no_actor_even_while_a_bystander_calls_kill() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    for _ in 0..2 {
        lab.start("fixture storm-usr1=4000000000");
    }
    for step in ["timer", "timer", "timer", "setsig"] {
        let armed = lab.start(&format!("fixture {step}"));
        watcher
            .expect(hup_to(armed, json!({ "origin": "kernel", "cause": "armed", "actor": null, "outcome": "killed" })));
    }
}

#[test]
fn the_parent_death_signal_comes_when_the_forking_thread_exits() {
    let lab = Lab::new();
    let parent = lab.start("fixture child-of-thread parent-death=HUP as=child");
    let (child, watcher) = (lab.find("child"), Watcher::start(&lab, ""));
    parent.cue();
    watcher.expect(hup_to(child, json!({ "origin": "kernel", "cause": "parent-death", "actor": parent })));
    assert!(parent.is_alive());
    watcher.stop().none(json!({ "type": "exit", "process": parent }));
}

#[test]
fn a_shell_is_known_by_its_executable_and_not_by_its_name() {
    let lab = Lab::new();
    let (first, second, watcher) = (lab.fixture(""), lab.fixture(""), Watcher::start(&lab, ""));
    lab.start(&format!("-a bash fixture as=bash kill={first}"));
    lab.write("deploy", format!("#!/bin/bash\nkill -HUP {second}\n"));
    lab.run("chmod +x deploy; ./deploy").exits(0);
    watcher.expect(hup_to(first, json!({ "origin": "process", "actor": { "comm": "bash" } })));
    watcher.expect(hup_to(second, json!({ "origin": "shell", "cause": "kill", "actor": { "comm": "deploy" } })));
}

#[test]
fn bash_forwards_a_hangup_and_then_re_raises_it() {
    let lab = Lab::new();
    let terminal = Terminal::bash(&lab, "fixture as=job &");
    let (job, shell, watcher) = (lab.find("job"), terminal.leader(), Watcher::start(&lab, ""));
    terminal.close();
    let trace = watcher.until_closed(shell);
    let hangup = &trace.one(hup_to(shell, json!({ "cause": "terminal-hangup", "outcome": "handled" })))["id"];
    trace.one(hup_to(job, json!({ "origin": "shell", "cause": "forward", "actor": shell, "because": hangup })));
    trace.one(hup_to(shell, json!({ "cause": "re-raise", "outcome": "killed", "because": hangup })));
}

#[test]
fn a_kill_typed_just_before_exit_is_no_logout() {
    for (shell, keys) in [("bash --noprofile -l -i", "kill -HUP %1\nexit"), ("bash --norc -i", "kill -HUP %1; exit")] {
        let lab = Lab::new();
        let watcher = Watcher::start(&lab, "");
        let mut terminal = Terminal::shell(&lab, shell, "fixture as=job &");
        let job = lab.find("job");
        terminal.enter(keys);
        watcher.until_closed(terminal.leader()).one(hup_to(job, json!({ "origin": "shell", "cause": "kill" })));
    }
}

#[test]
fn a_shell_that_sees_the_end_of_its_input_before_the_hangup_logs_out() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    // A write to the terminal would hold the shell up.
    let line = "exec > /dev/null 2>&1; ./fixture as=job &";
    let terminal = Terminal::shell(&lab, "bash --noprofile -O huponexit -l -i", line);
    let (job, shell) = (lab.find("job"), terminal.leader());
    // The kernel goes through the terminal's open files between waking the shell and signalling it.
    let opens = format!("open=/dev/{} ", terminal.name).repeat(1000);
    for holder in (0..20).map(|number| format!("holder-{number}")) {
        lab.start(&format!("fixture child {opens} as={holder}"));
        lab.find(&holder);
    }
    terminal.close_from_another_cpu();
    let trace = watcher.until_closed(shell);
    // If the hangup comes during the logout, the job is sent a second.
    let sent = trace.one(hup_to(job, json!({ "origin": "shell", "outcome": "killed" })));
    let hangup = trace.one(hup_to(shell, json!({ "cause": "terminal-hangup" })));
    // The shell nearly always wins, but with one CPU or a busy one it cannot.
    match sent["id"].as_u64() < hangup["id"].as_u64() {
        true => assert_eq!((&sent["cause"], &sent["because"]), (&json!("logout"), &Value::Null)),
        false => assert_ne!(sent["cause"], "kill"),
    }
}

#[test]
fn a_process_inherits_no_history_with_a_reused_pid() {
    let lab = Lab::new();
    let script = r#"
        named() { until [ "$(< /proc/$1/comm)" = $2 ]; do :; done; }
        hup-trace watch --json > report & watch=$!
        until [ -s report ]; do :; done
        fixture as=victim & victim=$!
        named $victim victim
        echo 499 > /proc/sys/kernel/ns_last_pid
        fixture block=HUP as=first sigwait=HUP exit &
        named 500 first; kill -HUP 500; wait 500
        echo 499 > /proc/sys/kernel/ns_last_pid
        fixture as=second kill=$victim exit
        wait $victim; kill $watch; wait $watch; cat report"#;
    lab.write("script", script);
    let trace = lab.run("unshare --pid --fork --mount-proc bash script").exits(0).trace();
    trace.one(json!({ "type": "signal", "target": { "pid": 500, "comm": "first" }, "outcome": "handled" }));
    trace.one(json!({ "actor": { "pid": 500, "comm": "second" }, "cause": "kill", "because": null }));
}

#[test]
fn pids_are_those_of_hup_traces_own_namespace() {
    let lab = Lab::new();
    for options in ["--mount-proc", ""] {
        let trace = lab.run(&format!("unshare --pid --fork {options} hup-trace run disc --json")).exits(0).trace();
        let hangup = trace.first(json!({ "cause": "terminal-hangup", "actor": { "pid": 1, "ns_pid": 1 } }));
        assert!(hangup["target"]["pid"].as_u64() < Some(20), "{hangup}");
    }
}
