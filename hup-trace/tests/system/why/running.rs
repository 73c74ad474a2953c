//! Why a process is still running, with a recording and without.

use super::*;

#[track_caller]
fn both_ways(lab: &Lab, watcher: &Watcher, process: Process, cause: &str) -> [Value; 2] {
    watcher.expect(json!({ "type": "survivor", "process": process }));
    let pattern = json!({ "state": "running", "cause": cause });
    let from = format!("hup-trace why {process} --json --from {}", watcher.recording);
    wait_until("the close is recorded", || !lab.run(&from).stdout.contains("/proc shows"));
    [ask(lab, process, pattern.clone()), ask_recorded(lab, watcher, process, pattern)]
}

#[test]
fn a_server_that_holds_the_master_is_named() {
    let lab = Lab::new();
    let tmux = format!("{NOBODY} tmux -S socket -f /dev/null");
    lab.run(&format!("SHELL=/bin/sh {tmux} new -d 'exec fixture as=job'")).exits(0);
    let pattern = json!({ "state": "running", "cause": "terminal-alive", "actor": { "comm": "tmux: server" } });
    ask_as(&lab, NOBODY, lab.find("job"), &nothing_recorded(&lab), pattern);

    let daemon = lab.fixture("");
    ask(&lab, daemon, json!({ "state": "running", "cause": "no-terminal", "actor": null }));
    let others = ask_as(&lab, NOBODY, daemon, &nothing_recorded(&lab), json!({ "cause": "no-terminal" }));
    assert_says(&others, "cannot be read by this user");
}

#[test]
fn a_job_that_keeps_a_terminal_open_after_logout_is_told_so() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let mut terminal = Terminal::bash(&lab, "fixture as=tail & fixture as=quiet </dev/null &>log &");
    let [tail, quiet] = ["tail", "quiet"].map(|name| lab.find(name));
    terminal.enter("exit");
    let answers = both_ways(&lab, &watcher, tail, "background");
    answers.iter().for_each(|answer| assert_says(answer, &format!("It keeps {} open", terminal.name)));
    assert!(!ask_recorded(&lab, &watcher, quiet, json!({ "cause": "background" })).to_string().contains("It keeps"));
    lab.run(&remedy(&answers[0], "end")).exits(0);
    tail.wait_for_death();
    assert!(quiet.is_alive());
}

#[test]
fn an_ignored_hangup_is_traced_to_the_server_that_it_was_inherited_from() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let server = lab.start("nohup fixture as=server serve fixture as=job");
    let plain = lab.start("fixture as=plain serve fixture ignore=HUP as=own-doing");
    let [job, own_doing] = ["job", "own-doing"].map(|name| lab.find(name));
    [server, plain].into_iter().for_each(Process::cue);
    for answer in both_ways(&lab, &watcher, job, "ignored") {
        assert_says(&answer, &format!("inherited the ignored SIGHUP from server[{server}]"));
    }
    for answer in both_ways(&lab, &watcher, own_doing, "ignored") {
        assert!(!answer.to_string().contains("inherited"), "{answer:#}");
    }
}

#[test]
fn a_leader_with_a_trap_shields_its_job_and_setsid_is_not_taken_for_that() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let terminal = Terminal::open(&lab, "bash -c 'trap : HUP; setsid -f fixture child as=away; fixture as=job; :'");
    let [job, away] = ["job", "away"].map(|name| lab.find(name));
    let leader = terminal.leader();
    terminal.close();
    both_ways(&lab, &watcher, job, "leader-alive").iter().for_each(|it| assert_eq!(it["actor"]["pid"], leader.pid));
    both_ways(&lab, &watcher, away, "other-session");
}

#[test]
fn a_handler_is_said_to_have_run_only_where_that_was_recorded() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let terminal = Terminal::bash(&lab, "fixture catch=HUP as=handles & fixture block=HUP as=blocks &");
    let [handles, blocks] = ["handles", "blocks"].map(|name| lab.find(name));
    terminal.close();
    both_ways(&lab, &watcher, blocks, "blocked");
    ask_recorded(&lab, &watcher, handles, json!({ "cause": "handled" }));
    ask(&lab, handles, json!({ "state": "running", "cause": "unknown" }));
}

#[test]
fn a_left_over_that_spins_is_told_from_one_that_waits_or_works() {
    let lab = Lab::new();
    let line = "fixture ignore=HUP as=waits & nohup fixture as=works spin </dev/zero 3<&0 4>&1 & \
                fixture ignore=HUP ignore=TERM as=spins spin";
    let terminal = Terminal::bash(&lab, line);
    let [spins, waits] = ["spins", "waits"].map(|name| lab.find(name));
    let is_works = |it: &Process| it.stat().is_some_and(|stat| stat.comm == "works");
    let (works, shell) = (poll(|| Process::descendants().into_iter().find(is_works)).unwrap(), terminal.leader());
    terminal.close();
    shell.wait_for_death();
    let answer = ask(&lab, spins, json!({ "cause": "ignored" }));
    assert_says(&answer, "spinning on a dead terminal");
    for control in [waits, works] {
        assert!(!ask(&lab, control, json!({ "cause": "ignored" })).to_string().contains("spinning"));
    }
    lab.run(&remedy(&answer, "end")).exits(0);
    spins.wait_for_death();
    assert!(waits.is_alive() && works.is_alive());
}

#[test]
fn with_no_argument_it_lists_the_lost_the_stopped_and_the_left_over_and_no_others() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--lean");
    let jobs = "fixture as=lost & nohup fixture as=left & setsid -f fixture as=meant </dev/null &>log";
    let (closed, open) = (Terminal::bash(&lab, jobs), Terminal::bash(&lab, "fixture as=healthy & stty sane &"));
    let [lost, left, meant, healthy] = ["lost", "left", "meant", "healthy"].map(|name| lab.find(name));
    let (stty, daemon, shell) = (stopped("stty"), lab.fixture(""), closed.leader());
    closed.close();
    watcher.until_closed(shell);
    let overview = format!("hup-trace why -v --from {}", watcher.recording);
    let trace = lab.run(&format!("{overview} --json")).exits(0).trace();
    for (process, state) in [(lost, "dead"), (stty, "stopped"), (left, "running")] {
        trace.one(json!({ "process": process, "state": state }));
    }
    [meant, healthy, daemon, shell, open.leader()].into_iter().for_each(|it| trace.none(json!({ "process": it })));
    lab.run(&overview).exits(0).prints(&format!("lost[{lost}] died because its terminal closed."));

    let alone = format!("unshare --pid --fork --mount-proc hup-trace why {}", nothing_recorded(&lab));
    assert_eq!(lab.run(&alone).exits(0).prints("No history or recording").stdout.lines().count(), 3);
}

#[test]
fn a_zombie_is_told_from_a_process_that_has_gone() {
    let lab = Lab::new();
    let parent = lab.start("sh -c 'fixture as=child & exec fixture as=parent'");
    lab.find("parent");
    let child = lab.find("child");
    child.signal(SIGKILL);
    child.wait_for_death();
    let why = format!("hup-trace why {child} --from tmp");
    lab.run(&why).exits(1).tells(&format!("is a zombie until its parent parent[{parent}] waits"));
    assert!(!says(&lab.run(&format!("hup-trace why {parent} --from tmp")).exits(0).stderr, "zombie"));
}
