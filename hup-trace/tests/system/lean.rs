//! `watch --lean`. `Watcher::stop` compares each live report, which has seen everything, with the
//! report from the recording.

use crate::support::*;

/// The lines of the recording about these processes' children. The machine may be busy with others.
fn bytes_about_children_of(lab: &Lab, watcher: &Watcher, parents: &[Process]) -> usize {
    let marks: Vec<_> = parents.iter().flat_map(|it| [format!(r#""ppid":{it},"#), format!(r#""pid":{it},"#)]).collect();
    let recording = lab.read(&watcher.recording);
    recording.lines().filter(|line| marks.iter().any(|mark| line.contains(mark))).map(str::len).sum()
}

#[test]
fn ten_thousand_uninvolved_commands_leave_none_of_their_words() {
    let lab = Lab::new();
    let (old, watcher) = (lab.fixture("as=old-secret"), Watcher::start(&lab, "--lean"));
    lab.write("build", "n=0; while [ $((n += 1)) -le 10000 ]; do /bin/true new-secret; done; exec fixture as=built");
    let terminal = Terminal::open(&lab, "sh build");
    let builder = terminal.leader();
    assert!((0..15).any(|_| poll(|| (builder.stat()?.comm == "built").then_some(())).is_some()));
    terminal.close();
    watcher.until_closed(builder).one(hup_to(builder, json!({ "outcome": "killed" })));
    assert!((1..10_000).contains(&bytes_about_children_of(&lab, &watcher, &[builder, old])));
    assert!(!lab.read(&watcher.recording).contains("-secret"));
}

#[test]
fn routine_broken_pipes_take_no_room() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--lean");
    lab.write("pipelines", "for n in $(seq 300); do yes routine-word | head -n 1; done; exec fixture as=piped");
    lab.write("stubborn", "trap '' PIPE; until ! echo; do :; done; for n in $(seq 3000); do echo; done; : > done");
    let shells = [lab.start("bash pipelines"), lab.start("bash -c 'exec bash stubborn > >(:) 2>/dev/null'")];
    lab.find("piped");
    wait_until("it has written", || lab.path("done").exists());
    watcher.stop();
    assert_eq!(bytes_about_children_of(&lab, &watcher, &shells), 0);
}

#[test]
fn a_close_and_the_deaths_that_follow_are_told_as_from_a_full_recording() {
    let jobs = "fixture as=plain & fixture as=stopped & nohup fixture as=immune & \
                nohup fixture catch=HUP as=undone & setsid -f fixture as=away; \
                nohup fixture as=writer cue chatter=10 | fixture as=reader drain & \
                setsid -f fixture as=talker cue chatter=10; (fixture ignore=HUP as=orphan &)";
    // The session is older than the trace, or begins in it. Small files split every story.
    for (is_older, options) in [(true, "--lean"), (false, "--lean"), (false, "--lean --max-size 8k")] {
        let lab = Lab::new();
        let early = (!is_older).then(|| Watcher::start(&lab, options));
        let terminal = Terminal::bash(&lab, jobs);
        let [plain, stopped, writer, talker, _, _] =
            ["plain", "stopped", "writer", "talker", "orphan", "undone"].map(|name| lab.find(name));
        let (watcher, shell) = (early.unwrap_or_else(|| Watcher::start(&lab, options)), terminal.leader());
        stopped.stop();
        terminal.close();
        watcher.expect(json!({ "type": "episode", "sessions": [{ "sid": shell.pid }] }));
        for (job, cause) in [(writer, "broken-pipe"), (talker, "dead-terminal")] {
            job.cue();
            watcher.expect(json!({ "type": "exit", "process": job, "cause": cause }));
        }
        watcher.process.signal(SIGINT);
        assert_eq!(watcher.process.exit_code(), 0);
        let replayed = lab.run(&format!("hup-trace explain --json {}*", watcher.recording)).exits(0).trace();
        replayed.one(hup_to(plain, json!({ "cause": "forward", "outcome": "killed" })));
        let live = watcher.so_far();
        assert_eq!(live.0.iter().zip(&replayed.0).find(|(live, replayed)| live != replayed), None, "{options}");
        assert_eq!(live.0.len(), replayed.0.len());

        lab.run(&format!("mkdir logs; mv {}* logs", watcher.recording)).exits(0);
        for (job, cause) in [(plain, "hangup"), (writer, "broken-pipe"), (talker, "dead-terminal")] {
            let answer = lab.run(&format!("hup-trace why {job} --from logs --json")).exits(0).trace();
            answer.one(json!({ "type": "answer", "state": "dead", "cause": cause }));
        }
    }
}

#[test]
fn a_death_by_signal_is_kept_with_its_sender_and_a_plain_exit_is_not() {
    let lab = Lab::new();
    lab.start("bash -c 'fixture as=writer cue chatter=10 | (fixture as=reader cue exit; :)'");
    let [writer, reader] = ["writer", "reader"].map(|name| lab.find(name));
    let watcher = Watcher::start(&lab, "--lean");
    let (killed, piped) = (lab.fixture(""), lab.start("sleep 600"));
    lab.find("sleep");
    let finished = lab.start("fixture exit");
    finished.wait_for_death();
    lab.run(&format!("kill -KILL {killed}; kill -PIPE {piped}")).exits(0);
    reader.cue();
    reader.wait_for_death();
    writer.cue();
    watcher.expect(json!({ "type": "exit", "process": writer }));
    let trace = watcher.stop();
    trace.one(json!({ "type": "exit", "process": writer, "cause": "broken-pipe", "actor": { "comm": "bash" } }));
    for victim in [killed, piped] {
        trace.one(json!({ "type": "exit", "process": victim, "cause": "kill", "actor": { "comm": "bash" } }));
    }
    assert_eq!(bytes_about_children_of(&lab, &watcher, &[finished]), 0);
    for (victim, cause) in [(killed, "kill"), (writer, "broken-pipe")] {
        let answer = lab.run(&format!("hup-trace why {victim} --from {} --json", watcher.recording)).exits(0).trace();
        answer.one(json!({ "type": "answer", "state": "dead", "cause": cause, "actor": { "comm": "bash" } }));
    }
}

#[test]
fn the_whole_catalogue_is_told_as_from_a_full_recording() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--lean");
    lab.run("hup-trace run --all").exits(0);
    let trace = watcher.stop();
    for cause in ["terminal-hangup", "leader-exit", "orphaned-group", "terminal-detach", "forward", "logout"] {
        trace.first(json!({ "type": "signal", "cause": cause }));
    }
}
