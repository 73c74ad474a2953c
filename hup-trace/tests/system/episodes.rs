//! `watch` on sessions that began before it did: one story for each close, and its survivors.

use crate::support::*;

#[test]
fn every_survivor_has_its_reason() {
    let lab = Lab::new();
    let jobs = "nohup fixture as=ignores & fixture catch=HUP as=handles & fixture block=HUP as=blocks & \
                fixture child setsid as=left & fixture as=disowned & disown";
    let terminal = Terminal::bash(&lab, jobs);
    let reasons = [
        ("ignores", "ignored"),
        ("handles", "handled"),
        ("blocks", "blocked"),
        ("left", "other-session"),
        ("disowned", "background"),
    ];
    let mut expected = reasons.map(|(name, reason)| (lab.find(name), reason)).to_vec();
    // A child leads no session, so it does not take the terminal.
    lab.start(&format!("fixture child open=/dev/{} as=holder", terminal.name));
    expected.push((lab.find("holder"), "other-session"));
    let (shell, tty, watcher) = (terminal.leader(), terminal.name.clone(), Watcher::start(&lab, ""));
    terminal.close();

    let trace = watcher.until_closed(shell);
    for &(process, reason) in &expected {
        trace.one(survivor(process, reason));
    }
    let episode = &trace.one(json!({ "type": "exit", "process": shell }))["episode"];
    trace.count(expected.len(), json!({ "type": "survivor", "episode": episode }));
    trace.one(json!({ "process": lab.find("disowned"), "stopped_at": shell, "basis": "inferred" }));
    let text = watcher.explained("").prints(&format!("session {shell} on {tty}, user root")).prints(" UTC");
    text.prints("$ fixture catch=HUP as=handles").prints("left this job out").prints("(inferred)");
}

#[test]
fn a_leader_that_exits_long_after_its_hangup_links_back_to_it() {
    let lab = Lab::new();
    let terminal = Terminal::open(&lab, "bash -c 'fixture as=child & exec fixture catch=HUP as=leader cue exit'");
    let (leader, child, watcher) = (lab.find("leader"), lab.find("child"), Watcher::start(&lab, ""));
    terminal.close();
    let waiting = watcher.expect(survivor(child, "leader-alive"));
    assert_eq!(waiting["stopped_at"]["pid"], leader.pid);
    watcher.expect(json!({ "type": "episode", "id": waiting["episode"] }));
    leader.cue();
    let late = watcher.expect(hup_to(child, json!({ "cause": "leader-exit", "outcome": "killed" })));
    assert_ne!(late["episode"], waiting["episode"]);
    assert_eq!(watcher.stop().root_of(&late)["cause"], "terminal-hangup");

    watcher.delay_after(&waiting["time"], 3600, "later");
    let later = lab.run(&format!("hup-trace explain later --json --pid {child}")).exits(0).trace();
    assert_eq!(later.root_of(later.one(hup_to(child, json!({}))))["cause"], "terminal-hangup");
}

#[test]
fn closes_at_the_same_moment_are_separate_stories() {
    let lab = Lab::new();
    let (emulator, watcher) = (lab.fixture("terminals=3x2"), Watcher::start(&lab, ""));
    emulator.signal(SIGKILL);
    let closed = json!({ "type": "episode", "sessions": [{ "leader": { "comm": "leader" } }] });
    wait_until("three stories end", || watcher.so_far().all(closed.clone()).len() == 3);
    let trace = watcher.stop();
    for episode in trace.all(closed) {
        let session = json!({ "sid": episode["sessions"][0]["sid"] });
        trace.count(8, json!({ "type": "signal", "episode": episode["id"] }));
        trace.count(8, json!({ "type": "signal", "episode": episode["id"], "target": session }));
        trace.one(json!({ "type": "survivor", "episode": episode["id"], "process": session }));
    }
}

#[test]
fn a_remedy_is_not_repeated_after_each_story() {
    let lab = Lab::new();
    let terminals = ["one", "two"].map(|name| (Terminal::bash(&lab, &format!("fixture as={name}")), lab.find(name)));
    let [first, second] = [terminals[0].1, terminals[1].1];
    let watcher = Watcher::start(&lab, &format!("--pid {first} --pid {second}"));
    for (terminal, job) in terminals {
        terminal.close();
        watcher.expect(json!({ "type": "exit", "process": job }));
    }
    watcher.stop();
    watcher.explained("").prints("to keep one").omits("to keep two").prints("is not repeated");
    watcher.explained("--verbose").prints("to keep one").prints("to keep two").omits("is not repeated");
}

#[test]
fn a_close_is_followed_through_a_nested_terminal() {
    let lab = Lab::new();
    let terminal = Terminal::bash(&lab, "fixture terminals=1x2");
    let (shell, inner, lives) = (terminal.leader(), lab.find("dies"), lab.find("lives"));
    let watcher = Watcher::start(&lab, "");
    terminal.close();
    let trace = watcher.until_closed(shell);
    let last = trace.one(hup_to(inner, json!({ "outcome": "killed" })));
    assert_eq!(trace.root_of(last)["target"]["pid"], shell.pid);
    let episode = trace.one(json!({ "type": "episode", "id": trace.root_of(last)["episode"] }));
    assert_eq!((&episode["id"], episode["sessions"].as_array().unwrap().len()), (&last["episode"], 2));
    trace.one(survivor(lives, "handled"));
}

#[test]
fn a_job_that_its_shell_may_not_signal_is_marked_as_inferred() {
    let lab = Lab::new();
    lab.run("cp /usr/bin/setpriv . && chmod u+s setpriv").exits(0);
    let job = "./setpriv --reuid=1 --regid=1 --clear-groups fixture as=foreign &";
    let terminal = Terminal::shell(&lab, &format!("/usr/bin/{NOBODY} bash --norc -i"), job);
    let (job, shell, watcher) = (lab.find("foreign"), terminal.leader(), Watcher::start(&lab, ""));
    terminal.close();
    let trace = watcher.until_closed(shell);
    trace.none(hup_to(job, json!({})));
    trace.one(json!({ "process": job, "reason": "background", "basis": "inferred", "stopped_at": shell }));
    watcher.explained("").prints("a user whom its shell may not signal");
}

#[test]
fn fg_and_a_logout_are_folded_in_text_and_kept_in_json() {
    let lab = Lab::new();
    let mut terminal = Terminal::bash(&lab, "fixture as=job cue exit");
    let (job, watcher) = (lab.find("job"), Watcher::start(&lab, &format!("--sid {}", terminal.leader())));
    terminal.press("\x1a");
    terminal.wait_for("Stopped");
    terminal.enter("fg");
    watcher.expect(
        json!({ "signal": "SIGCONT", "target": job, "origin": "shell", "cause": "kill", "outcome": "resumed" }),
    );
    job.cue();
    job.wait_for_death();
    terminal.enter("exit");
    watcher.until_closed(terminal.leader());
    watcher.explained("").prints("folded").omits("SIGCONT");
    watcher.explained("--verbose").prints("SIGCONT resumed").omits("folded");
}

#[test]
fn the_text_is_printed_as_things_happen_and_sigterm_flushes_the_rest() {
    let lab = Lab::new();
    let terminal = Terminal::bash(&lab, "fixture as=job");
    let (job, other) = (lab.find("job"), lab.fixture(""));
    let watch = lab.start("hup-trace watch > text 2> log");
    wait_until("it is ready", || lab.read("log").contains("watching"));
    terminal.close();
    wait_until("the story is told", || lab.read("text").contains("no survivors"));
    other.signal(SIGHUP);
    watch.signal(SIGTERM);
    assert_eq!(watch.exit_code(), 0);
    lab.run("cat text").prints(&format!("job[{job}] SIGHUP killed")).prints(&format!("[{other}] SIGHUP killed"));
    lab.run("hup-trace watch --duration 50ms").exits(0);
}
