//! Why a process died, from recordings.

use super::*;

#[test]
fn the_first_line_is_the_answer_and_the_chain_marks_what_is_inferred() {
    for options in ["", "--lean"] {
        let lab = Lab::new();
        let watcher = Watcher::start(&lab, options);
        lab.write("train.sh", "read line <> wait\n");
        lab.run("mkfifo wait").exits(0);
        let terminal = Terminal::bash(&lab, "dash ./train.sh --epochs 9 &");
        let (job, shell, tty) = (lab.find("dash"), terminal.leader(), terminal.name.clone());
        terminal.close();
        watcher.until_closed(shell);
        for name in [&job.to_string(), "train.sh", "/elsewhere/train.sh", &format!("'train.sh[{job}]'")] {
            let ran = lab.run(&format!("hup-trace why {name} --from {}", watcher.recording)).exits(0);
            assert_eq!(
                ran.stdout.lines().next().unwrap(),
                format!("train.sh[{job}] died because its terminal closed.")
            );
            ran.prints(&format!("seen {tty} hung up"))
                .prints(&format!("inferred the shell bash[{shell}] passed the hangup on"))
                .prints("setsid -f dash ./train.sh --epochs 9 </dev/null >>train.log 2>&1");
        }
    }
}

#[test]
fn any_cause_counts_and_each_match_is_given_newest_first_before_the_healthy() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let ends: [(&str, Option<_>); 3] = [("cue exit", None), ("", Some(SIGKILL)), ("cue abort", None)];
    let dead = ends.map(|(steps, signal)| {
        let job = lab.start(&format!("prlimit --core=0 fixture as=nightly {steps}"));
        lab.find("nightly").signal(signal.unwrap_or(SIGUSR2));
        job.wait_for_death();
        job
    });
    let living = lab.start("fixture as=nightly");
    lab.find("nightly");
    watcher.stop();
    let ask = |options: &str| lab.run(&format!("hup-trace why nightly --json --from {} {options}", watcher.recording));
    let brief = |it: &&Value| (it["process"]["pid"].as_i64().unwrap() as i32, it["cause"].as_str().unwrap().to_owned());
    let answers =
        |options| ask(options).exits(0).trace().all(json!({ "type": "answer" })).iter().map(brief).collect::<Vec<_>>();
    let all = [(dead[2], "crash"), (dead[1], "kill"), (dead[0], "own"), (living, "no-terminal")];
    let all: Vec<_> = all.iter().map(|(process, cause)| (process.pid, cause.to_string())).collect();
    assert_eq!(["", "--since 2h", "--since yesterday"].map(answers), [(); 3].map(|()| all.clone()));
    assert_eq!(answers("--since '2999-03-01 14:00'"), all[3..].to_vec());
    ask("--since teatime").exits(2).tells("not a time");
}

#[test]
fn a_pid_that_was_used_twice_gives_both() {
    let lab = Lab::new();
    let script = "
        hup-trace watch --json -o kept > report & watch=$!
        until [ -s report ]; do :; done
        for signal in TERM KILL; do
            # Start times tell the two apart, and are in hundredths of a second.
            until [ \"$(cut -d' ' -f1 /proc/uptime)\" != \"$then\" ]; do :; done
            echo 499 > /proc/sys/kernel/ns_last_pid; sleep 1000 &
            until read name < /proc/500/comm && [ $name = sleep ]; do :; done
            kill -$signal 500; wait 500; then=$(cut -d' ' -f1 /proc/uptime)
        done
        kill $watch; wait; hup-trace why 500 --json --from kept";
    lab.write("twice", script);
    let trace = lab.run("unshare --pid --fork --mount-proc bash twice").exits(0).trace();
    let signals: Vec<_> = trace.all(json!({ "state": "dead" })).iter().map(|answer| &answer["signal"]).collect();
    assert_eq!(signals, ["SIGKILL", "SIGTERM"]);
}

#[test]
fn with_nothing_recorded_it_says_so_and_how_to_be_ready() {
    let lab = Lab::new();
    let (job, watcher) = (lab.fixture(""), Watcher::start(&lab, ""));
    watcher.stop();
    job.signal(SIGKILL);
    job.wait_for_death();
    let from = format!("--from {}", watcher.recording);
    lab.run(&format!("hup-trace why {job} {from}"))
        .exits(1)
        .prints("its end was not recorded")
        .tells("systemctl enable");
    lab.run(&format!("hup-trace why no-such-thing {from}")).exits(1).tells("nothing was recorded about one");
    lab.run(&format!("hup-trace why no-such-thing --since 1h {from}")).exits(1).tells("in the time asked about");
    let unrecorded = "unshare --mount sh -c 'mount -t tmpfs none /var/lib && mount -t tmpfs none /var/log && hup-trace why no-such-thing'";
    lab.run(unrecorded).exits(1).prints("No history or recording was read").tells("systemctl enable --now hup-trace");
    lab.run("hup-trace why 1 --from nowhere").exits(2).tells("nowhere: No such file");
    lab.run("echo text > notes; hup-trace why 1 --from notes").exits(2).tells("notes");
    lab.run("hup-trace why 99999999999").exits(2).tells("too large for a pid");
}

#[test]
fn a_user_is_told_of_recordings_that_they_cannot_read_and_is_answered_from_proc() {
    let lab = Lab::new();
    let job = lab.start(&format!("{NOBODY} fixture as=job"));
    lab.find("job");
    let private = "mount -t tmpfs none /var/lib && mount -t tmpfs none /var/log && mkdir -m 700 /var/log/hup-trace";
    let ask =
        |subject: &str| lab.run(&format!("unshare --mount sh -c '{private} && {NOBODY} hup-trace why {subject}'"));
    ask("job").exits(0).prints(&format!("job[{job}] is running")).tells("cannot read /var/log/hup-trace");
    assert!(!ask("gone").exits(1).tells("cannot read").stderr.contains("nothing was recorded"));
    let explain = format!("unshare --mount sh -c '{private} && {NOBODY} hup-trace explain /var/log/hup-trace'");
    lab.run(&explain).exits(2).tells("try sudo");
}

#[test]
fn another_machines_recording_is_not_mixed_with_the_processes_here() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let terminal = Terminal::bash(&lab, "nohup fixture as=job &");
    let (job, shell) = (lab.find("job"), terminal.leader());
    terminal.close();
    watcher.until_closed(shell);
    let recording = lab.read(&watcher.recording);
    let (header, facts) = recording.split_once('\n').unwrap();
    let mut header: Value = serde_json::from_str(header).unwrap();
    let fields = header.as_object_mut().unwrap().values_mut().next().unwrap();
    (fields["host"], fields["boot_id"]) = (json!("far-away"), json!("another"));
    lab.write("theirs", format!("{header}\n{facts}"));
    let answer = ask_as(&lab, "", job, "--from theirs", json!({ "state": "running", "cause": "ignored" }));
    assert_says(&answer, "recording from far-away");
    assert_eq!(answer["remedies"], json!([]));
}

#[test]
fn a_recording_of_format_1_is_answered_from() {
    let lab = Lab::new();
    lab.write("old", include_str!("../../samples/recording-1-catalogue.jsonl"));
    lab.run("hup-trace why job --from old --json")
        .exits(0)
        .trace()
        .first(json!({ "state": "dead", "cause": "hangup" }));
}
