//! `-o` and `explain`.

use std::fs;

use crate::support::*;

const SAMPLE: &str = include_str!("../samples/recording-1-watch.jsonl");

#[test]
fn a_recording_of_format_1_reads_the_same_without_privilege_however_it_was_saved() {
    let lab = Lab::new();
    lab.write("clean", SAMPLE);
    let clean = lab.run(&format!("{NOBODY} hup-trace explain clean --json")).exits(0).trace();
    let death = clean.one(json!({ "target": { "comm": "plain" }, "cause": "forward", "outcome": "killed" }));
    assert_eq!(clean.root_of(death)["how"], "master-closed");
    for (comm, reason) in
        [("immune", "ignored"), ("undone", "handled"), ("blocks", "blocked"), ("away", "other-session")]
    {
        clean.one(json!({ "type": "survivor", "process": { "comm": comm }, "reason": reason }));
    }
    clean.one(json!({ "kind": "nohup-undone" }));

    let windows = format!("\u{feff}{}", SAMPLE.replace('\n', "\r\n"));
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let saved = [
        windows.clone().into_bytes(),
        SAMPLE.trim_end().into(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(SAMPLE, u16::to_le_bytes),
    ];
    for bytes in saved {
        lab.write("saved", bytes);
        let ran = lab.run("cat saved | hup-trace explain - --json").exits(0);
        assert_eq!((&ran.trace(), ran.stderr.as_str()), (&clean, ""));
    }
}

#[test]
fn each_record_has_its_clock_time_by_which_a_period_picks_whole_stories() {
    let lab = Lab::new();
    lab.write("sample", include_str!("../samples/recording-4-outside.jsonl"));
    let explained = |options: &str| lab.run(&format!("hup-trace explain sample --json {options}")).exits(0).trace();
    let all = explained("");
    assert!(all.0.iter().all(|record| record["time"].is_null() == record["when"].is_null()));
    let [reload, crash] = [json!({ "signal": "SIGWINCH" }), json!({ "type": "exit", "cause": "crash" })];
    let [first, last] = [&reload, &crash].map(|pattern| all.one(pattern.clone())["when"].as_str().unwrap());
    let start = all.0[0]["start"].as_str().unwrap();
    assert!(start < first && first < last);

    let story =
        all.one(json!({ "type": "episode", "id": all.one(crash.clone())["episode"] }))["when"].as_str().unwrap();
    for (options, reloads, crashes) in [
        (format!("--until {story}"), 1, 0),
        (format!("--since {story}"), 0, 1),
        (format!("--until {start}"), 0, 0),
        (format!("--since {start} --until @4000000000"), 1, 1),
    ] {
        let trace = explained(&options);
        trace.count(reloads, reload.clone());
        trace.count(crashes, crash.clone());
    }
    lab.run("hup-trace explain sample --since 1h --until 2h").exits(2).tells("later than --until");
}

#[test]
fn a_recording_of_format_4_keeps_its_verdicts() {
    let lab = Lab::new();
    lab.write("sample", include_str!("../samples/recording-4-outside.jsonl"));
    let trace = lab.run(&format!("{NOBODY} hup-trace explain sample --json")).exits(0).trace();
    trace.one(json!({ "signal": "SIGWINCH", "outcome": "handled", "instigator": { "script": "deploy.sh" } }));
    trace.count(3, json!({ "type": "signal", "signal": "SIGUSR1", "outcome": "ignored" }));
    trace.one(json!({ "type": "repeats", "signal": "SIGUSR1", "count": 997 }));
    let fault = json!({ "fault": "no-page", "mapped_file": "table.db", "raised_again": true });
    trace.one(json!({ "type": "exit", "cause": "crash", "detail": fault }));
}

#[test]
fn a_cut_recording_is_read_up_to_the_cut() {
    let lab = Lab::new();
    lab.write("cut", &SAMPLE[..SAMPLE.find(r#""status":1"#).unwrap()]);
    lab.run("hup-trace explain cut")
        .exits(0)
        .tells("cut off")
        .prints("passed the hangup on")
        .prints("survivors are unknown");
}

#[test]
fn any_other_file_gets_status_2_and_the_cause() {
    let lab = Lab::new();
    lab.write("sample", SAMPLE);
    for (source, cause) in [
        (r#"sed 's/"format":1/"format":99/' sample"#, "newer"),
        ("hup-trace explain sample --json", "--json report"),
        ("true", "empty"),
        ("cat hup-trace", "not a hup-trace recording"),
        ("echo '{\"a\": 1}'", "not a hup-trace recording"),
        ("cat /dev/zero", "over 1 MiB"),
        ("{ head -n 3 sample; tr '\\0' x < /dev/zero; }", "line 4 is too long"),
        ("sed 5s/:/=/ sample", "line 5 is damaged"),
        ("cat sample sample", "another recording"),
    ] {
        lab.run(&format!("{source} | hup-trace explain -")).exits(2).tells(cause);
    }
}

#[test]
fn run_and_try_record_what_they_report() {
    let lab = Lab::new();
    for command in ["run --all", "try 'nohup sleep 1000 & sleep 1000'"] {
        let mut live = lab.run(&format!("hup-trace {command} --json --force -o kept")).exits(0).trace();
        live.0.retain(|record| record["type"] != "check" && record["type"] != "summary");
        assert!(live == lab.run("hup-trace explain kept --json").exits(0).trace(), "{command}");
    }
}

#[test]
fn a_recording_is_private_and_overwrites_nothing_unasked() {
    let lab = Lab::new();
    lab.run("echo precious > file; ln -s file link; ln -s nowhere dangling").exits(0);
    for (name, cause) in
        [("file", "already exists"), ("link", "symlink"), ("dangling", "symlink"), ("no/folder", "No such")]
    {
        for command in ["run disc", "watch", "watch --max-size 1M"] {
            lab.run(&format!("hup-trace {command} -o {name}")).exits(2).tells(cause);
        }
    }
    assert_eq!((lab.read("file").as_str(), lab.path("nowhere").exists()), ("precious\n", false));
    lab.run("umask 0; hup-trace run disc -o new && hup-trace run disc -o file --force").exits(0);
    lab.run("stat -c %a new file").prints("600 600");
}

#[test]
fn watch_records_the_hangup_of_its_own_terminal_to_its_end() {
    for ending in ["", "| cat", "& disown"] {
        let lab = Lab::new();
        let line = format!("fixture as=plain & nohup fixture as=immune & hup-trace watch -o own {ending}");
        let mut terminal = Terminal::bash(&lab, &line);
        let (plain, immune) = (lab.find("plain"), lab.find("immune"));
        terminal.wait_for("watching");
        let watch = lab.find("hup-trace");
        terminal.close();
        watch.wait_for_death();
        assert_eq!(watch.exit_code(), 0);
        let trace = lab.run("hup-trace explain own --json").exits(0).trace();
        trace.one(hup_to(plain, json!({ "cause": "forward", "outcome": "killed" })));
        trace.one(survivor(immune, "ignored"));
    }
}

#[test]
fn each_rotated_file_explains_its_closes_alone() {
    let lab = Lab::new();
    let terminals: Vec<_> = (0..3).map(|n| Terminal::bash(&lab, &format!("nohup fixture as=job-{n} &"))).collect();
    let jobs: Vec<_> = (0..3).map(|n| lab.find(&format!("job-{n}"))).collect();
    let watcher = Watcher::start(&lab, "--max-size 400k --max-files 20");
    let file = |number: usize| format!("{}.{number}", watcher.recording);
    let rotate = |number| {
        wait_until("it rotates", || {
            lab.run("fixture forks=50 exit").code == Some(0) && lab.path(&file(number)).exists()
        });
    };
    rotate(1);
    for (index, (terminal, job)) in terminals.into_iter().zip(jobs).enumerate() {
        terminal.close();
        watcher.expect(survivor(job, "ignored"));
        rotate(index + 2);
        assert!(fs::metadata(lab.path(&file(index + 2))).unwrap().len() <= 400_000);
        let alone = lab.run(&format!("hup-trace explain {} --json", file(index + 2))).exits(0).trace();
        alone.one(hup_to(job, json!({ "cause": "forward", "actor": { "command": "bash --norc -i" } })));
        alone.one(survivor(job, "ignored"));
    }
}
