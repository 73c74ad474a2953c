//! The history that `watch` keeps, and `why` reads.

use std::{thread, time::Duration};

use crate::support::*;

const AS_THE_UNIT: &str = "--history history --fold --lean";

fn why(lab: &Lab, question: &str) -> Trace {
    lab.run(&format!("hup-trace why {question} --from history --json")).trace()
}

/// Waits until the history answers like this.
#[track_caller]
fn expect(lab: &Lab, question: &str, mut pattern: Value) -> Value {
    pattern["type"] = json!("answer");
    poll(|| why(lab, question).all(pattern.clone()).first().map(|_| ()));
    why(lab, question).first(pattern).clone()
}

fn gaps(lab: &Lab, how: &str, folder: &str) -> Vec<String> {
    let trace = lab.run(&format!("{how} hup-trace why --from {folder} --json")).exits(0).trace();
    let gaps = trace.one(json!({ "type": "coverage" }))["gaps"].as_array().unwrap().clone();
    gaps.iter().map(|gap| gap["reason"].as_str().unwrap().into()).collect()
}

#[test]
fn a_hangup_is_found_after_many_logins_kills_and_a_flood() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, &format!("{AS_THE_UNIT} --history-size 2MiB"));
    lab.run("cp /bin/sleep nightly").exits(0);
    let terminal = Terminal::bash(&lab, "nightly 600");
    let job = lab.find("nightly");
    terminal.close();
    job.wait_for_death();
    lab.run("for n in $(seq 250); do script -qc true /dev/null; done").exits(0);
    lab.run("for n in $(seq 60); do timeout --foreground 0.1 nightly $n & done; wait");
    lab.run(&format!("{NOBODY} fixture catch=HUP storm=20000 exit")).exits(0);
    watcher.stop();

    for source in ["history", &watcher.recording] {
        for question in ["nightly", ""] {
            let trace = lab.run(&format!("hup-trace why {question} --from {source} --json")).exits(0).trace();
            trace.one(json!({ "process": job, "cause": "hangup", "repeats": 1 }));
            trace.one(json!({ "process": { "comm": "nightly" }, "cause": "kill", "actor": { "comm": "timeout" } }));
        }
    }
    let overview = lab.run("hup-trace why --from history").exits(0).prints("This covers the time from");
    assert!(overview.stdout.lines().nth(1).unwrap().contains(&format!("nightly[{job}]")), "{}", overview.stdout);
    assert!(lab.read(&watcher.recording).matches("\"generate\"").count() < 5000);
}

#[test]
fn a_user_reads_their_own_deaths_and_nothing_of_anyone_elses() {
    let lab = Lab::new();
    let _watcher = Watcher::start(&lab, AS_THE_UNIT);
    let own = lab.start(&format!("{NOBODY} fixture as=own"));
    let roots = lab.fixture("");
    lab.find("own");
    lab.run(&format!("sh -c 'kill {own} {roots}' root-secret")).exits(0);
    expect(&lab, &own.to_string(), json!({ "cause": "kill" }));
    expect(&lab, &roots.to_string(), json!({ "cause": "kill" }));

    let ask = |question: &str| lab.run(&format!("{NOBODY} hup-trace why {question} --from history"));
    ask("own --json").exits(0).trace().one(json!({ "cause": "kill", "actor": { "comm": "sh", "command": null } }));
    ask("own").exits(0).prints("status 143").prints("user root").omits("root-secret");
    // A user at their limit on processes can start no thread.
    lab.run(&format!("{NOBODY} prlimit --nproc=1 hup-trace why own --from history")).exits(0).prints("status 143");
    lab.run("hup-trace why own --from history").exits(0).prints(&format!("sh -c 'kill {own} {roots}' root-secret"));
    assert!(!ask(&roots.to_string()).exits(1).prints("Only your own").stderr.contains("systemctl"));
    assert!(!ask("--user root").tells("only with sudo").omits("Nothing was killed").stderr.contains("no history"));

    let files = lab.run("find history").stdout.replace('\n', " ");
    let seen = lab.run(&format!("for file in {files}; do {NOBODY} cat $file; done")).stdout;
    assert!(seen.contains("as=own") && !seen.contains("root-secret") && !seen.contains(&format!("\"pid\":{roots},")));
    lab.run(&format!("{NOBODY} ls history")).exits(2);
    lab.run(&format!("{NOBODY} sh -c 'echo forged >> history/65534/own.jsonl'")).exits(2);

    // A reader's locks hold nothing up.
    lab.start(&format!("{NOBODY} flock history/65534/own.jsonl flock history/coverage.jsonl fixture as=locker"));
    let locker = lab.find("locker");
    locker.signal(SIGKILL);
    expect(&lab, "locker", json!({ "process": locker, "cause": "kill" }));
}

#[test]
fn the_end_of_a_long_job_is_kept_with_its_status_and_a_mistyped_name_gets_the_near_ones() {
    let lab = Lab::new();
    // Those that are older than the trace count as long.
    let failing = lab.start("fixture as=nightly-fit cue exec false");
    let finishing = lab.start("fixture as=nightly-copy cue exit");
    lab.find("nightly-fit");
    lab.find("nightly-copy");
    let _watcher = Watcher::start(&lab, AS_THE_UNIT);
    failing.cue();
    finishing.cue();
    assert!(expect(&lab, &failing.to_string(), json!({ "cause": "own", "code": 1 }))["when"].is_string());
    expect(&lab, "nightly-copy", json!({ "cause": "own", "code": 0 }));
    let overview = why(&lab, "");
    overview.one(json!({ "process": failing }));
    overview.none(json!({ "process": finishing }));

    let missed = lab.run("hup-trace why nightly-cpoy --from history").exits(1).tells("come close: nightly-copy");
    assert!(!missed.prints("until now").stderr.contains("systemctl"));
    lab.run("hup-trace explain history/all/0.jsonl").exits(2).tells("part of a history");
    why(&lab, "--until 1h").none(json!({ "type": "answer" }));
    lab.run("hup-trace why --since '18446744073709551615s 1000ms'").exits(2);
    lab.run("hup-trace watch --duration '18446744073709551615s 1000ms'").exits(2);
}

#[test]
fn a_survivor_that_dies_of_its_dead_terminal_after_a_restart_is_listed() {
    let lab = Lab::new();
    let first = Watcher::start(&lab, AS_THE_UNIT);
    let terminal = Terminal::bash(&lab, "fixture ignore=HUP as=job cue exec /bin/echo late &");
    let (job, shell) = (lab.find("job"), terminal.leader());
    terminal.close();
    first.until_closed(shell);
    let _second = Watcher::start(&lab, AS_THE_UNIT);
    expect(&lab, "job", json!({ "state": "running", "cause": "ignored" }));
    job.cue();
    expect(&lab, "", json!({ "process": job, "cause": "dead-terminal" }));
    assert_eq!(gaps(&lab, "", "history"), ["nothing was watching"]);
}

#[test]
fn a_stalled_reader_stops_neither_the_history_nor_sigterm() {
    let lab = Lab::new();
    lab.run("mkfifo report").exits(0);
    lab.start("fixture as=reader 3<> report");
    lab.find("reader");
    let watch = lab.start("hup-trace watch --history history -o kept --json > report 2> log");
    wait_until("the history is begun", || lab.read("history/all/0.jsonl").contains('\n'));
    // Enough to fill the report, and in steps, since an unoptimised build would fall far behind.
    for storms in 1..=6 {
        lab.run("fixture catch=HUP storm=5000 exit").exits(0);
        wait_until("it has caught up", || lab.read("kept").matches("\"generate\"").count() >= storms * 5000);
    }
    let job = hung_up_job(&lab, "job");
    expect(&lab, "job", json!({ "process": job, "cause": "hangup" }));
    watch.signal(SIGTERM);
    assert_eq!(watch.exit_code(), 0);
    lab.run("hup-trace why job --from kept").exits(0).prints("its terminal closed");
    assert!(lab.read("log").contains("records were left out"), "{}", lab.read("log"));
}

#[test]
fn a_sigkill_at_any_moment_leaves_a_history_that_opens_with_the_gap_in_it() {
    let lab = Lab::new();
    // Each has a name of its own, so that the history is often being thinned out.
    lab.start(&format!("{NOBODY} bash -c 'while :; do fixture as=crash-$RANDOM abort; done' 2> /dev/null"));
    for round in 0..8 {
        let watch =
            lab.start(&format!("hup-trace watch --history history --history-size 200k --json > report-{round}"));
        wait_until("it reports", || round < 2 || lab.read(&format!("report-{round}")).contains("SIGABRT"));
        thread::sleep(Duration::from_millis(round * 7919 % 300));
        watch.signal(SIGKILL);
        watch.wait_for_death();
    }
    for how in ["", NOBODY] {
        let asked = lab.run(&format!("{how} hup-trace why --from history --json")).exits(0);
        asked.trace().first(json!({ "cause": "crash" }));
        assert_eq!(asked.stderr, "");
        assert!(gaps(&lab, how, "history").iter().filter(|reason| reason.contains("was killed")).count() >= 6);
    }
}

#[test]
fn a_full_disk_is_a_gap_while_it_lasts_and_afterwards() {
    let lab = Lab::new();
    lab.run("mkdir disk");
    let owner = lab.start("unshare --mount bash -c 'mount -t tmpfs -o size=8m none disk; exec fixture as=owner'");
    lab.find("owner");
    let inside = format!("nsenter --mount --wd --target {owner}");
    lab.start(&format!("{inside} hup-trace watch --history disk/history --history-size 4MiB --json > report 2> log"));
    wait_until("it starts", || lab.read("report").contains('\n'));
    lab.run(&format!("{inside} sh -c 'cat /dev/zero > disk/filler'"));
    wait_until("a write fails", || {
        lab.run("fixture as=early abort");
        lab.read("log").contains("No space left")
    });
    let ask = |name: &str| lab.run(&format!("{inside} hup-trace why {name} --from disk/history"));
    hung_up_job(&lab, "unseen");
    wait_until("the close is told", || lab.read("report").contains(r#""cause":"hangup""#));
    ask("unseen").exits(1).prints("until now: the history could not be written");

    lab.run(&format!("{inside} rm disk/filler")).exits(0);
    wait_until("it goes on", || lab.run("true").code == Some(0) && lab.read("log").contains("being kept again"));
    hung_up_job(&lab, "seen");
    wait_until("the next close is kept", || ask("seen").code == Some(0));
    assert!(gaps(&lab, &inside, "disk/history").iter().any(|reason| reason.contains("full disk")));
}

#[test]
fn a_signal_that_stopped_at_a_wrapper_is_followed_to_the_orphan_and_a_daemon_is_none() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--history history");
    let _terminal = Terminal::bash(&lab, "dash -c 'fixture as=server; :' & dash -c 'fixture as=daemon &'");
    let (server, daemon, wrapper) = (lab.find("server"), lab.find("daemon"), lab.find("dash"));
    wrapper.signal(SIGTERM);
    let sender = json!({ "pid": std::process::id() });
    let orphan = expect(&lab, "server", json!({ "cause": "orphaned", "actor": wrapper, "instigator": sender }));
    assert!(orphan["notes"].to_string().contains("of CPU"), "{orphan:#}");
    let overview = why(&lab, "");
    overview.one(json!({ "process": server, "cause": "orphaned" }));
    overview.none(json!({ "process": daemon }));
    expect(&lab, "daemon", json!({ "cause": "terminal-alive" }));
    watcher.stop();
    lab.run(&format!("hup-trace why server --from {}", watcher.recording))
        .prints(&format!("stopped at dash[{wrapper}]"));
}

#[test]
fn a_process_that_outlived_a_sigterm_says_so_and_its_remedy_ends_it() {
    let lab = Lab::new();
    let _watcher = Watcher::start(&lab, AS_THE_UNIT);
    let bystander = lab.fixture("catch=TERM");
    for (step, cause) in [("catch=TERM", "handled"), ("ignore=TERM", "ignored")] {
        let job = lab.fixture(step);
        job.signal(SIGTERM);
        let pattern = json!({ "cause": cause, "signal": "SIGTERM", "actor": { "pid": std::process::id() } });
        let answer = expect(&lab, &job.to_string(), pattern);
        assert!(answer["when"].is_string());
        lab.run(answer["remedies"][0]["command"].as_str().unwrap()).exits(0);
        job.wait_for_death();
    }
    expect(&lab, &bystander.to_string(), json!({ "cause": "no-terminal" }));
}

#[test]
fn a_job_with_workers_is_one_answer_that_the_death_leads() {
    let lab = Lab::new();
    let _watcher = Watcher::start(&lab, AS_THE_UNIT);
    let pool =
        "import multiprocessing as m, time\nfor _ in range(3): m.Process(target=time.sleep, args=(600,)).start()\n";
    lab.write("fit.py", format!("{pool}open('ready', 'w').write('yes')\ntime.sleep(600)\n"));
    let parent = lab.start("python3 fit.py");
    wait_until("the workers run", || lab.read("ready") == "yes");
    parent.signal(SIGKILL);
    expect(&lab, "fit", json!({ "cause": "orphaned" }));
    assert_eq!(why(&lab, "fit").first(json!({ "type": "answer" }))["process"]["pid"], parent.pid);
    let told = lab.run("hup-trace why fit --from history").prints("in the same job:").prints("status 137").stdout;
    assert!(told.starts_with(&format!("fit.py[{parent}] was killed")) && told.matches("  $ ").count() == 1, "{told}");
    lab.run("hup-trace why fit --from history --format mermaid | grep -- -x").prints("SIGKILL");
}

#[test]
fn a_fork_that_was_hung_up_before_its_exec_is_pointed_to() {
    let lab = Lab::new();
    let _watcher = Watcher::start(&lab, AS_THE_UNIT);
    // Opening the FIFO holds the fork back, so it loses the race every time.
    lab.run("mkfifo never").exits(0);
    lab.write("start.sh", "nohup nightly-job < never > /dev/null 2>&1 &\n");
    let _terminal = Terminal::open(&lab, "dash start.sh");
    let fork = expect(&lab, "start.sh", json!({ "cause": "hangup" }));
    assert!(fork["notes"].to_string().contains("lost a race"), "{fork:#}");
    lab.run("hup-trace why nightly-job --from history").exits(1).tells(&format!("why {}`", fork["process"]["pid"]));
}

#[test]
fn jobs_that_were_throttled_and_then_hung_up_get_the_live_verdicts() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, AS_THE_UNIT);
    for _ in 0..3 {
        let terminal = Terminal::bash(&lab, "timeout 999 fixture as=encode");
        let job = lab.find("encode");
        lab.run(&format!("for n in $(seq 3000); do kill -STOP {job}; kill -CONT {job}; done")).exits(0);
        terminal.close();
        watcher.expect(json!({ "type": "exit", "process": job, "cause": "hangup" }));
    }
    let live = watcher.stop();
    live.first(json!({ "type": "repeats", "signal": "SIGCONT", "target_comm": "encode" }));
    assert!(live.0.len() < 1000, "{}", live.0.len());
    for source in ["history", &watcher.recording] {
        let told = lab.run(&format!("hup-trace why encode --from {source} --json --verbose")).exits(0).trace();
        told.count(3, json!({ "type": "answer", "cause": "hangup" }));
    }
    assert!(watcher.explained("--comm encode").stdout.contains("more times"));
}

#[test]
fn a_child_that_kept_the_foreground_is_named_for_its_parents_stop() {
    let lab = Lab::new();
    let _watcher = Watcher::start(&lab, AS_THE_UNIT);
    lab.write("tool.sh", "bash --norc -ci env > /dev/null; exec stty raw\n");
    let _terminal = Terminal::bash(&lab, "dash tool.sh");
    let answer = expect(&lab, "stty", json!({ "cause": "background-write", "evidence": { "basis": "observed" } }));
    assert!(answer["summary"].as_str().unwrap().contains("its child env["), "{answer:#}");
}

#[test]
fn a_helper_that_retries_a_broken_socket_has_lost_its_parent_and_spins() {
    let lab = Lab::new();
    let helper = "import os, socket, sys, time
ours, theirs = socket.socketpair()
if os.fork():
    theirs.close(); time.sleep(600)
ours.close(); open('helper', 'w').write(str(os.getpid())); theirs.recv(1)
while True:
    try: os.write(theirs.fileno(), b'x')
    except OSError: pass";
    lab.write("editor.py", helper);
    let _terminal = Terminal::bash(&lab, "python3 editor.py &");
    wait_until("the helper runs", || !lab.read("helper").is_empty());
    let helper = lab.read("helper");
    lab.run(&format!("mkdir empty; kill -KILL $(ps -o ppid= -p {helper})")).exits(0);
    let ask = || lab.run(&format!("hup-trace why {helper} --from empty"));
    poll(|| says(&ask().stdout, "spinning").then_some(()));
    ask().prints("its parent has gone, and it is spinning").prints("broken pipe or socket");
}

#[test]
fn a_name_stays_text_in_every_format() {
    let lab = Lab::new();
    let _watcher = Watcher::start(&lab, AS_THE_UNIT);
    let job = lab.start("fixture as=$'<b>;\\u009b\\u202e'");
    wait_until("it has its name", || job.stat().is_some_and(|stat| stat.comm.starts_with('<')));
    job.signal(SIGTERM);
    expect(&lab, &job.to_string(), json!({ "cause": "kill" }));
    for format in ["text", "json", "mermaid", "html"] {
        let told = lab.run(&format!("hup-trace why {job} --from history --format {format}")).exits(0).stdout;
        assert!(!told.contains(['\u{9b}', '\u{202e}']), "{told}");
        assert!(["text", "json"].contains(&format) || !told.contains("<b>;"), "{told}");
    }
}
