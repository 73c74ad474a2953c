//! With a history, every signal from outside a process is followed, and its repeats are counted in the kernel.

use crate::support::*;

const SERVICE: &str = "--history history --fold --lean";

fn signal_to(target: Process, signal: &str) -> Value {
    json!({ "type": "signal", "signal": signal, "target": target })
}

/// How many signals from one process to another a full recording stands for, and in how many facts.
fn recorded(lab: &Lab, watcher: &Watcher, sender: u64, target: u64) -> (u64, usize) {
    let recording = lab.read(&watcher.recording);
    let facts = recording.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["generate"].take());
    let theirs = facts.filter(|fact| fact["running"]["pid"] == sender && fact["target"]["pid"] == target);
    let counts: Vec<u64> = theirs.map(|fact| 1 + fact["earlier"]["count"].as_u64().unwrap_or(0)).collect();
    (counts.iter().sum(), counts.len())
}

#[test]
fn a_signal_that_does_not_kill_is_told_with_its_outcome_and_its_script() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, SERVICE);
    lab.start("unshare --pid --fork fixture as=init");
    lab.start("fixture block=USR1 as=waits sigwait=USR1");
    lab.start("fixture block=USR1 as=reads signalfd=USR1");
    let table = [
        (lab.fixture("catch=USR1"), "USR1", "handled"),
        (lab.fixture("catch=TERM"), "TERM", "handled"),
        (lab.fixture("catch=ALRM"), "ALRM", "handled"),
        (lab.fixture("ignore=PWR"), "PWR", "ignored"),
        (lab.fixture(""), "WINCH", "ignored"),
        (lab.fixture("block=URG"), "URG", "pending"),
        (lab.find("waits"), "USR1", "handled"),
        (lab.find("reads"), "USR1", "handled"),
        (lab.find("init"), "TERM", "discarded"),
    ];
    let lines: String = table.iter().map(|(target, signal, _)| format!("/bin/kill -{signal} {target}\n")).collect();
    lab.write("deploy.sh", lines + "exit\n");
    let script = lab.start("fixture login-uid=65534 exec sh deploy.sh");
    for (target, signal, outcome) in table {
        let record = watcher.expect(signal_to(target, &format!("SIG{signal}")));
        assert_eq!([&record["outcome"], &record["login"]["user"]], [outcome, "nobody"], "{signal}");
        assert_eq!([&record["instigator"]["pid"], &record["lineage"][0]["pid"]], [script.pid, std::process::id() as _]);
    }
    watcher.stop().one(json!({ "signal": "SIGUSR1", "target": table[0].0, "evidence": { "basis": "observed" } }));
    watcher.explained("").prints(&format!("called kill, for deploy.sh[{script}]")).prints("SIGWINCH");
}

#[test]
fn a_process_own_affairs_are_no_news_and_nothing_is_without_a_history() {
    let lab = Lab::new();
    let [with_history, plain] = ["--history history", ""].map(|options| Watcher::start(&lab, options));
    let own = lab.fixture("catch=USR1 catch=CHLD catch=IO timer=USR1 async-io raise=USR1 late-forks=5");
    let other = lab.fixture("catch=USR1");
    other.signal(SIGUSR1);
    with_history.expect(signal_to(other, "SIGUSR1"));
    with_history.stop().none(json!({ "type": "signal", "target": own }));
    assert_eq!(recorded(&lab, &with_history, own.pid as u64, own.pid as u64), (0, 0));
    plain.stop().none(signal_to(other, "SIGUSR1"));
}

#[test]
fn repeats_are_counted_exactly_and_come_before_the_exit() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--history history");
    let target = lab.fixture("catch=USR1 threads=2");
    let senders = [(); 2].map(|()| lab.start(&format!("fixture pester={target}x50000 as=pest")));
    wait_until("they have done", || senders.iter().all(|it| it.stat().unwrap().comm == "pest"));
    target.signal(SIGKILL);
    watcher.expect(json!({ "type": "exit", "process": target }));
    let trace = watcher.stop();
    for sender in senders {
        let (count, facts) = recorded(&lab, &watcher, sender.pid as u64, target.pid as u64);
        assert!(count == 50_000 && facts < 100, "{count} in {facts}");
        let told = trace.all(json!({ "type": "signal", "actor": sender })).len() as u64;
        let summaries = trace.all(json!({ "type": "repeats", "sender_pid": sender.pid }));
        assert_eq!(told + summaries.iter().map(|it| it["count"].as_u64().unwrap()).sum::<u64>(), 50_000);
    }
    let last = |pattern| trace.0.iter().rposition(|it| trace.all(Value::clone(pattern)).contains(&it));
    let [repeats, exit] = [json!({ "type": "repeats", "target_pid": target.pid }), json!({ "process": target })];
    assert!(last(&repeats) < last(&exit));
}

#[test]
fn a_count_arrives_while_nothing_else_happens() {
    let lab = Lab::new();
    // In a pid namespace of its own it has no other events.
    let script = "hup-trace watch --json --history history -o recording > report & \
                  until [ -s report ]; do sleep 0.01; done; fixture catch=USR1 as=target & \
                  until grep -q target /proc/$!/comm; do sleep 0.01; done; exec fixture pester=$!x1000";
    lab.start(&format!("unshare --pid --fork --mount-proc sh -c '{script}'"));
    wait_until("the count is recorded", || lab.read("recording").contains(r#""tallied":true"#));
}

#[test]
fn a_jobs_chatter_is_counted_and_fills_neither_the_report_nor_a_lean_recording() {
    let lab = Lab::new();
    let [lean, full] = [SERVICE, "--history other"].map(|options| Watcher::start(&lab, options));
    let job = lab.start("fixture catch=USR1 catch=WINCH as=playing ping-pong=20000 as=played");
    wait_until("it plays", || job.stat().unwrap().comm.starts_with("play"));
    job.signal(SIGWINCH);
    lab.find("played");
    let trace = lean.stop();
    trace.one(signal_to(job, "SIGWINCH"));
    trace.none(json!({ "signal": "SIGUSR1", "target": job }));
    trace.none(json!({ "type": "repeats", "target_pid": job.pid }));
    assert!(!lab.read(&lean.recording).contains(&format!(r#""ppid":{job},"#)));

    full.stop();
    let recording = lab.read(&full.recording);
    let mut forks = recording.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["fork"].take());
    let child = forks.find(|fork| fork["parent"] == job.pid).unwrap()["child"]["pid"].as_u64().unwrap();
    let (count, facts) = recorded(&lab, &full, job.pid as u64, child);
    assert!(count == 20_000 && facts < 100, "{count} in {facts}");
}

#[test]
fn the_signals_of_a_servers_workers_to_one_of_them_share_a_count() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--history history");
    let server = lab.fixture("ignore=USR1 siblings=50");
    watcher.stop().none(json!({ "signal": "SIGUSR1", "target": { "ppid": server.pid } }));
    let recording = lab.read(&watcher.recording);
    let facts = recording.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["generate"].take());
    let facts: Vec<Value> = facts.filter(|fact| fact["target"]["ppid"] == server.pid).collect();
    let counted: u64 = facts.iter().map(|fact| 1 + fact["earlier"]["count"].as_u64().unwrap_or(0)).sum();
    assert!(counted == 500 && facts.len() < 20, "{counted} in {}", facts.len());
    assert!(facts.iter().any(|fact| fact["earlier"]["from_siblings"] == true));
}

#[test]
fn a_crash_is_shown_to_whoever_watches_that_program() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--comm crashy");
    let crashy = lab.start("fixture as=crashy fault");
    watcher.expect(json!({ "type": "exit", "process": crashy, "cause": "crash" }));
    watcher.stop();
    watcher.explained("").prints("SIGSEGV").omits("routine event");
}

#[test]
fn a_crash_has_the_kernels_fault_even_if_a_handler_raised_it_again() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--lean");
    let crash = |steps: &str| {
        let process = lab.start(&format!("prlimit --core=0 fixture {steps}"));
        watcher.expect(json!({ "type": "exit", "process": process, "cause": "crash" }))["detail"].take()
    };
    let null = crash("write-null");
    assert_eq!([&null["kind"], &null["fault"], &null["address"]], ["fault", "unmapped", "0x10"]);
    assert_eq!([&null["mapped_file"], &null["raised_again"]], [&Value::Null, &json!(false)]);
    // The static build has the C library inside it.
    assert!(["libc.so.6", "fixture"].contains(&null["code_file"].as_str().unwrap()), "{null}");

    let bus = crash("threads=2 raise-again=BUS thread write-past-end=table.db");
    assert_eq!([&bus["fault"], &bus["mapped_file"], &bus["code_file"]], ["no-page", "table.db", "fixture"]);
    assert_eq!(bus["raised_again"], true);
    assert_eq!(crash("abort"), Value::Null);
    watcher.stop();
}
