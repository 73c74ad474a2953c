//! `explain` on many files, on gzip, since a time, and on a recording with lines taken out.

use crate::support::*;

const SAMPLE: &str = include_str!("../samples/recording-1-watch.jsonl");

#[test]
fn a_story_that_spans_rotations_is_told_once_and_whole() {
    let lab = Lab::new();
    let (emulator, watcher) = (lab.fixture("terminals=1x20"), Watcher::start(&lab, "--max-size 8k"));
    emulator.signal(SIGKILL);
    let closed = json!({ "type": "episode", "sessions": [{ "leader": { "ppid": emulator.pid } }] });
    watcher.expect(closed);
    watcher.process.signal(SIGINT);
    assert_eq!(watcher.process.exit_code(), 0);
    let (live, name) = (watcher.so_far(), &watcher.recording);
    assert!(lab.run(&format!("grep -l '\"generate\"' {name}*")).stdout.lines().count() > 3);

    let told = |files: &str| lab.run(&format!("hup-trace explain --json {files}")).exits(0);
    assert!(told(&format!("$(ls -r {name}*) {name}.1")).trace() == live);
    lab.run(&format!("mkdir logs; mv {name}* logs; gzip logs/*.[23]; : > logs/empty; echo hello > logs/notes"));
    let from_folder = told("logs").tells("passed over logs/notes: not a hup-trace recording");
    assert!(from_folder.trace() == live && from_folder.stderr.lines().count() == 1);

    let lines = lab.run(&format!("zcat logs/{name}.3.gz | wc -l; rm logs/{name}.3.gz")).stdout;
    assert_eq!(told("logs").trace().lost() + 1, lines.trim().parse::<u64>().unwrap());
}

#[test]
fn rotated_files_of_format_1_are_joined_by_their_names() {
    let lab = Lab::new();
    lab.write("whole", SAMPLE);
    let lines: Vec<_> = SAMPLE.split_inclusive('\n').collect();
    let split = lines.iter().position(|line| line.starts_with(r#"{"generate""#)).unwrap() + 3;
    let next: Value = serde_json::from_str(lines[split]).unwrap();
    let time = next.as_object().unwrap().values().next().unwrap()["time"].as_u64().unwrap();
    let seen = lines[3].replace(r#""time":0"#, &format!(r#""time":{time}"#));
    let recap = format!("{}{}\n{seen}", lines[0], json!({ "continued": { "time": time - 1 } }));
    lab.write("old.9", lines[..split].concat());
    lab.write("old.10", recap + &lines[split..].concat());
    let told = |files: &str| lab.run(&format!("hup-trace explain --json {files}")).exits(0).trace();
    assert_eq!(told("old.10 old.9"), told("whole"));
    lab.run("mv old.10 old").exits(0);
    assert_eq!(told("old old.9"), told("whole"));
    lab.run("mv old old.11").exits(0);
    assert_ne!(told("old.9 old.11"), told("whole"));
}

#[test]
fn since_leaves_out_earlier_stories_and_runs() {
    let lab = Lab::new();
    lab.run("mkdir logs; hup-trace run disc -o logs/z").exits(0);
    let (early, late, watcher) = (lab.fixture(""), lab.fixture(""), Watcher::start(&lab, ""));
    early.signal(SIGHUP);
    let first = watcher.expect(hup_to(early, json!({})));
    watcher.expect(json!({ "type": "episode", "id": first["episode"] }));
    let between = lab.run("TZ=EST5 date '+%F %T.%N'").stdout;
    late.signal(SIGHUP);
    watcher.expect(hup_to(late, json!({})));
    watcher.stop();
    lab.run(&format!("mv {} logs/a", watcher.recording)).exits(0);

    let told = |options: &str| lab.run(&format!("TZ=EST5 hup-trace explain logs {options}")).exits(0);
    let all = told("--json --since 1H").trace();
    assert_eq!((all.all(json!({ "type": "header" })).len(), &all.0[1]["type"]), (2, &json!("scene")));
    all.one(hup_to(early, json!({})));
    let recent = told(&format!("--json --since '{between}'")).trace();
    recent.one(json!({ "type": "header" }));
    recent.one(hup_to(late, json!({ "outcome": "killed" })));
    recent.none(hup_to(early, json!({})));
    assert_eq!(told("--json --since now").tells("no traced signal").trace().0.len(), 1);
    assert_eq!(told("--format html").tells("one run").stdout.matches("</html>").count(), 1);
    lab.run("hup-trace explain logs --since soon").exits(2).tells("such as 2h");
    lab.run("hup-trace explain logs missing").exits(2).tells("missing: No such file");
    lab.run("hup-trace explain tmp").exits(2).tells("no recording");
}

#[test]
fn gzip_is_read_up_to_a_cut_and_refused_when_it_inflates_without_end() {
    let lab = Lab::new();
    lab.write("sample", SAMPLE);
    let plain = lab.run("hup-trace explain sample").exits(0).stdout;
    assert_eq!(lab.run("hup-trace explain <(gzip < sample)").exits(0).stdout, plain);
    lab.run("gzip < sample | head -c -200 | hup-trace explain -").exits(0).tells("cut off").prints("SIGHUP");
    for (filling, cause) in [("x", "line 4 is too long"), ("\\n", "blank")] {
        let endless = format!("{{ head -n 3 sample; tr '\\0' '{filling}' < /dev/zero; }} | gzip -1");
        lab.run(&format!("{endless} | hup-trace explain -")).exits(2).tells(cause);
    }
}

#[test]
fn a_line_that_is_taken_out_is_a_loss_and_a_line_without_its_number_is_not() {
    let lab = Lab::new();
    lab.run("hup-trace run disc -o whole").exits(0);
    let told = |edit: &str| lab.run(&format!("{edit} whole | hup-trace explain --json -")).exits(0).trace();
    let (whole, recording) = (told("cat"), lab.read("whole"));
    assert_eq!(told(r#"sed '2~3s/"n":[0-9]*,//'"#), whole);
    let sorted = |line| serde_json::from_str::<Value>(line).unwrap().to_string() + "\n";
    lab.write("whole", recording.lines().map(sorted).collect::<String>());
    assert_eq!(told("cat"), whole);

    for line in 2..recording.lines().count() {
        let holed = told(&format!("sed {line}d"));
        assert_eq!(holed.lost(), 1, "line {line}");
        for signal in holed.all(json!({ "type": "signal" })) {
            let truth = whole.first(json!({ "type": "signal", "time": signal["time"], "signal": signal["signal"] }));
            for verdict in ["origin", "cause", "outcome"] {
                assert!(signal[verdict] == truth[verdict] || signal[verdict] == "unknown", "line {line}: {signal}");
            }
        }
    }
}
