//! Why a process is stopped, with a recording and without.

use super::*;

/// An ordinary user's terminal, so that `why` is seen to need no root.
fn users_bash(lab: &Lab, line: &str) -> Terminal {
    Terminal::shell(lab, &format!("{NOBODY} bash --norc -i"), line)
}

#[track_caller]
fn both_ways(lab: &Lab, watcher: &Watcher, process: Process, mut pattern: Value) -> [Value; 2] {
    pattern["state"] = json!("stopped");
    let unrecorded = ask_as(lab, NOBODY, process, &nothing_recorded(lab), pattern.clone());
    let from = format!("hup-trace why {process} --json --from {}", watcher.recording);
    wait_until("the stop is recorded", || {
        lab.run(&from).trace().all(json!({ "when": null, "type": "answer" })).is_empty()
    });
    [unrecorded, ask_recorded(lab, watcher, process, pattern)]
}

#[test]
fn setting_modes_from_the_background_is_mended_by_fg_and_not_by_bg() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let mut terminal = users_bash(&lab, "fixture as=bystander & stty sane &");
    let (stty, bystander, shell) = (stopped("stty"), lab.find("bystander"), terminal.leader());
    let answers = both_ways(&lab, &watcher, stty, json!({ "cause": "background-write", "actor": stty }));
    for answer in &answers {
        assert_says(answer, "it set terminal modes from the background");
        assert_says(answer, &format!("bash[{shell}] holds the foreground"));
        assert!(remedy(answer, "resume").starts_with("fg "));
    }
    assert_eq!(answers.each_ref().map(|it| it["evidence"]["basis"].as_str().unwrap()), ["inferred", "observed"]);
    terminal.enter(&format!("{}; echo status=$?", remedy(&answers[0], "resume")));
    terminal.wait_for("status=0");
    assert!(!stty.is_alive() && bystander.is_alive());
}

#[test]
fn a_process_that_its_tracer_holds_is_not_told_to_continue() {
    let lab = Lab::new();
    let job = lab.fixture("");
    let tracer = lab.fixture(&format!("ptrace={job}"));
    job.signal(SIGUSR1);
    wait_until("the tracer holds it", || job.stat().is_some_and(|stat| stat.state == 't'));
    let answer = ask(&lab, job, json!({ "state": "stopped", "cause": "tracer", "actor": tracer }));
    assert!(!answer.to_string().contains("kill -CONT"), "{answer:#}");
}

#[test]
fn a_signal_that_waits_for_a_stopped_process_is_told_beside_the_way_to_resume_it() {
    let lab = Lab::new();
    let job = lab.fixture("");
    job.signal(SIGSTOP);
    wait_until("it has stopped", || is_stopped(job));
    assert!(!ask(&lab, job, json!({ "state": "stopped" })).to_string().contains("is pending"));
    job.signal(SIGTERM);
    assert_says(&ask(&lab, job, json!({ "state": "stopped" })), "SIGTERM is pending");
}

#[test]
fn fg_picks_the_right_one_of_two_jobs_with_one_name() {
    let lab = Lab::new();
    let mut terminal = Terminal::bash(&lab, "stty sane &");
    let first = stopped("stty");
    terminal.enter("stty echo &");
    let is_second = |it: &Process| *it != first && is_stopped(*it);
    let second = poll(|| Process::descendants().into_iter().find(is_second)).unwrap();
    terminal.enter(&remedy(&ask(&lab, first, json!({})), "resume"));
    first.wait_for_death();
    assert!(is_stopped(second));
}

#[test]
fn fg_works_as_printed_in_every_shell() {
    for shell in ["zsh -f", "dash", "ksh", "mksh", "fish -N", "tcsh -f", "yash --norcfile", "busybox ash"] {
        let lab = Lab::new();
        let mut terminal = Terminal::shell(&lab, &format!("env TERM=dumb {shell} -i"), "/bin/stty sane &");
        let stty = stopped("stty");
        terminal.enter(&remedy(&ask(&lab, stty, json!({ "cause": "background-write" })), "resume"));
        assert!(poll(|| (!stty.is_alive()).then_some(())).is_some(), "{shell}: {}", terminal.screen());
    }
}

#[test]
fn timeout_is_named_for_moving_its_command_out_of_the_foreground() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    lab.write("deploy.sh", "timeout 100 stty sane; echo status=$?\n");
    let _terminal = users_bash(&lab, "sh deploy.sh");
    let (stty, timeout) = (stopped("stty"), lab.find("timeout"));
    let answers = both_ways(&lab, &watcher, stty, json!({ "cause": "background-write" }));
    answers
        .iter()
        .for_each(|answer| assert_says(answer, &format!("timeout[{timeout}] moved it out of the foreground")));
    lab.run("hup-trace why deploy.sh --from empty")
        .exits(0)
        .prints(&format!("waiting for stty[{stty}], which is stopped"));

    lab.write("mended.sh", format!("{}; echo status=$?\n", remedy(&answers[0], "keep")));
    Terminal::bash(&lab, "sh mended.sh").wait_for("status=0");
}

#[test]
fn a_timeout_that_was_put_in_the_background_is_not_blamed() {
    let lab = Lab::new();
    let mut terminal = Terminal::bash(&lab, "timeout 100 stty sane &");
    let answer = ask(&lab, stopped("stty"), json!({ "cause": "background-write" }));
    assert!(!answer.to_string().contains("moved it"), "{answer:#}");
    terminal.enter(&format!("{}; echo status=$?", remedy(&answer, "resume")));
    terminal.wait_for("status=0");
}

#[test]
fn a_parent_is_stopped_for_its_childs_act() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let _terminal = users_bash(&lab, "fixture as=parent child exec stty sane &");
    let (parent, stty) = (stopped("parent"), stopped("stty"));
    for answer in both_ways(&lab, &watcher, parent, json!({ "cause": "background-write", "actor": stty })) {
        assert_says(&answer, &format!("stty[{stty}] set terminal modes"));
    }
}

#[test]
fn an_interactive_bash_stops_itself_behind_a_dead_foreground() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let script = |last: &str| format!("trap : TTIN; fixture group take-foreground exit; {last}; echo status=$?\n");
    lab.write("tool.sh", script("bash --norc -i -c true"));
    let _terminal = users_bash(&lab, "sh tool.sh");
    let bash = stopped("bash");
    let answers = both_ways(&lab, &watcher, bash, json!({ "cause": "kill", "signal": "SIGTTIN", "actor": bash }));
    answers.iter().for_each(|answer| assert_says(answer, "is dead"));

    lab.write("mended.sh", script(&remedy(&answers[0], "keep")));
    Terminal::bash(&lab, "sh mended.sh").wait_for("status=0");
}

#[test]
fn ctrl_z_in_a_read_is_not_taken_for_a_read_from_the_background() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let mut terminal = users_bash(&lab, "fixture as=behind drain & fixture as=suspended drain");
    let (behind, suspended) = (stopped("behind"), lab.find("suspended"));
    terminal.press("\x1a");
    terminal.wait_for("Stopped");
    ask_recorded(&lab, &watcher, behind, json!({ "cause": "background-read", "actor": behind }));
    ask_recorded(&lab, &watcher, suspended, json!({ "cause": "keyboard", "signal": "SIGTSTP", "actor": null }));
    let unrecorded = ask_as(&lab, NOBODY, suspended, &nothing_recorded(&lab), json!({ "cause": "unknown" }));
    assert_says(&unrecorded, "Ctrl-Z");
    // Root can ask the kernel for the signal.
    ask(&lab, suspended, json!({ "cause": "unknown", "signal": "SIGTSTP" }));
    ask(&lab, behind, json!({ "cause": "background-read", "signal": "SIGTTIN" }));
}

#[test]
fn a_kill_names_its_sender_and_is_undone_for_that_process_alone() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let (job, bystander) = (lab.fixture("as=bystander child"), lab.find("bystander"));
    [job, bystander].into_iter().for_each(Process::stop);
    ask(&lab, job, json!({ "cause": "kill", "signal": "SIGSTOP", "actor": null }));
    let answer = ask_recorded(&lab, &watcher, job, json!({ "cause": "kill", "actor": { "pid": std::process::id() } }));
    lab.run(&remedy(&answer, "resume")).exits(0);
    assert!(!is_stopped(job) && is_stopped(bystander));

    // The two are one job, so to end one is to end both.
    let stranger = lab.fixture("");
    lab.run(&remedy(&ask(&lab, bystander, json!({})), "end")).exits(0);
    bystander.wait_for_death();
    job.wait_for_death();
    assert!(stranger.is_alive());
}

#[test]
fn a_recorded_stop_that_has_been_replaced_is_not_the_answer() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let mut terminal = Terminal::bash(&lab, "fixture as=job cue exec stty sane");
    let job = lab.find("job");
    terminal.press("\x1a");
    ask_recorded(&lab, &watcher, job, json!({ "cause": "keyboard" }));
    watcher.stop();
    job.cue();
    terminal.enter("bg");
    stopped("stty");
    ask_recorded(&lab, &watcher, job, json!({ "cause": "background-write", "when": null }));
}

#[test]
fn a_group_that_a_tool_made_is_ended_whole_and_gets_a_session_next_time() {
    let lab = Lab::new();
    // As git does, it asks for a password from two processes further down.
    lab.write("clone.sh", "dash -c 'fixture as=askpass drain < /dev/tty; :'; :\n");
    let _terminal = Terminal::bash(&lab, "fixture as=tool child group exec dash clone.sh");
    let (asking, tool) = (stopped("askpass"), lab.find("tool"));
    let group = asking.stat().unwrap().pgrp;
    let members = || Process::descendants().into_iter().filter(|it| it.stat().is_some_and(|it| it.pgrp == group));
    wait_until("all three have stopped", || members().filter(|&member| is_stopped(member)).count() == 3);
    let answer = ask(&lab, asking, json!({ "cause": "background-read" }));
    assert!(remedy(&answer, "keep").contains("setsid -w"), "{answer:#}");
    lab.run(&remedy(&answer, "end")).exits(0);
    wait_until("the group has ended", || members().count() == 0);
    assert!(tool.is_alive());
}
