//! What each sample is told as, in text and in JSON. `cargo xtask snapshots` refreshes the files in snapshots/.

use std::{collections::HashSet, fs, path::Path, process::Command};

use serde_json::Value;

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples");

/// Its stdout, and then its stderr.
fn told(arguments: &[&str]) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hup-trace"));
    command.args(arguments).current_dir(SAMPLES).env_clear().envs([("TZ", "UTC"), ("LANG", "C.UTF-8")]);
    let output = command.output().unwrap();
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

/// The lines after the header. A process that has been shown in full is shown by its pid from then on.
fn json(arguments: &[&str]) -> String {
    let mut shown = HashSet::new();
    let mut text = String::new();
    for line in told(&[arguments, &["--json"]].concat()).lines().skip(1) {
        let Ok(mut record) = serde_json::from_str::<Value>(line) else { continue };
        shorten(&mut record, &mut shown);
        text += &format!("{record}\n");
    }
    text
}

fn shorten(value: &mut Value, shown: &mut HashSet<String>) {
    if value.get("sighup").is_some() && !shown.insert(value.to_string()) {
        *value = value["pid"].take();
    }
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| shorten(item, shown)),
        Value::Object(fields) => fields.values_mut().for_each(|field| shorten(field, shown)),
        _ => {}
    }
}

/// The text of `why PID` for each process in the overview.
fn each_answer(question: &[&str]) -> String {
    let overview = told(&[question, &["--json"]].concat());
    let records = overview.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let mut pids: Vec<u64> = records.filter_map(|record| record["process"]["pid"].as_u64()).collect();
    pids.sort_unstable();
    pids.dedup();
    pids.iter().map(|pid| told(&[question, &[&pid.to_string()]].concat()) + "\n").collect()
}

/// Only the age of an answer and the end of the last gap depend on the day on which it is asked for.
fn hold(name: String, text: String) {
    let filters = vec![
        (r"[0-9.]+ (s|minutes|hours|days) ago", "some time ago"),
        (r#"watching","until":"[^"]+"#, r#"watching","until":"now"#),
    ];
    insta::with_settings!({ filters => filters, prepend_module_to_snapshot => false, omit_expression => true }, {
        insta::assert_snapshot!(name, text);
    });
}

fn samples(kinds: &[&str]) -> Vec<(String, String)> {
    let files = fs::read_dir(SAMPLES).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let wanted = files.filter(|file| kinds.iter().any(|kind| file.starts_with(kind)));
    let named = wanted.map(|file| (Path::new(&file).file_stem().unwrap().display().to_string(), file));
    let all: Vec<_> = named.collect();
    assert!(!all.is_empty());
    all
}

#[test]
fn explain_tells_each_recording_as_before() {
    for (name, file) in samples(&["recording", "server"]) {
        hold(format!("{name}-explain-text"), told(&["explain", &file]));
        hold(format!("{name}-explain-json"), json(&["explain", &file]));
    }
}

#[test]
fn why_answers_from_each_sample_as_before() {
    for (name, file) in samples(&["recording", "server", "history"]) {
        // With an end in the past, the question is not about this machine's living processes.
        let question = ["why", "--from", &file, "--since", "2020-01-01", "--until", "2026-12-25 05:20"];
        let listed = told(&question).split_whitespace().collect::<Vec<_>>().join(" ").replace(" - ", "\n- ");
        hold(format!("{name}-why-text"), listed + "\n\n" + &each_answer(&question));
        hold(format!("{name}-why-json"), json(&question));
    }
}
