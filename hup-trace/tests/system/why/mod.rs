//! `why`, and its remedies applied as they are printed.

mod consequences;
mod dead;
mod remedies;
mod running;
mod stopped;

use crate::support::*;

/// The one answer about a process. `how` is what stands before the command, and `options` what follows it.
#[track_caller]
fn ask_as(lab: &Lab, how: &str, process: Process, options: &str, pattern: Value) -> Value {
    let ran = lab.run(&format!("{how} hup-trace why {process} --json {options}")).exits(0);
    let trace = ran.trace();
    trace.first(pattern);
    trace.one(json!({ "type": "answer" })).clone()
}

/// From /proc alone.
#[track_caller]
fn ask(lab: &Lab, process: Process, pattern: Value) -> Value {
    ask_as(lab, "", process, &nothing_recorded(lab), pattern)
}

/// Keeps out whatever this machine's own service has recorded.
fn nothing_recorded(lab: &Lab) -> String {
    std::fs::create_dir_all(lab.path("empty")).unwrap();
    "--from empty".into()
}

/// From what the watcher records, once that has reached its file.
#[track_caller]
fn ask_recorded(lab: &Lab, watcher: &Watcher, process: Process, pattern: Value) -> Value {
    let from = format!("--from {}", watcher.recording);
    let ask = || lab.run(&format!("hup-trace why {process} --json {from}")).trace();
    poll(|| (!ask().all(pattern.clone()).is_empty()).then_some(()));
    ask_as(lab, "", process, &from, pattern)
}

#[track_caller]
fn assert_says(answer: &Value, phrase: &str) {
    assert!(answer.to_string().contains(phrase), "no {phrase:?} in {answer:#}");
}

/// The command of the first remedy with this goal.
#[track_caller]
fn remedy(record: &Value, goal: &str) -> String {
    let found = record["remedies"].as_array().unwrap().iter().find(|remedy| remedy["goal"] == goal);
    found.unwrap_or_else(|| panic!("no remedy to {goal} in {record:#}"))["command"].as_str().unwrap().into()
}

#[track_caller]
fn stopped(name: &str) -> Process {
    let is_it = |process: &Process| process.stat().is_some_and(|stat| stat.comm == name && stat.state == 'T');
    poll(|| Process::descendants().into_iter().find(is_it)).unwrap_or_else(|| panic!("{name} did not stop"))
}

fn is_stopped(process: Process) -> bool {
    process.stat().is_some_and(|stat| stat.state == 'T')
}
