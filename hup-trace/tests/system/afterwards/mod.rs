//! What `why` and `log` say afterwards, of real daemons, of containers and of cases that nobody chose.

mod counts;
mod daemons;
mod draws;
mod finding;
mod namespaces;
mod postgres;

use crate::support::*;

/// A running `watch` with the unit's options, and someone who asks about its history.
struct History<'a> {
    lab: &'a Lab,
    /// The words before `hup-trace`.
    asker: &'static str,
}

impl<'a> History<'a> {
    fn keep(lab: &'a Lab) -> Self {
        Watcher::start(lab, "--history history --fold --lean");
        Self { lab, asker: "" }
    }

    fn as_nobody(&self) -> Self {
        Self { lab: self.lab, asker: NOBODY }
    }

    #[track_caller]
    fn ask(&self, question: &str) -> Trace {
        self.lab.run(&format!("{} hup-trace {question} --from history --json", self.asker)).trace()
    }

    /// The JSON has every remedy, so only the text shows which are advised.
    #[track_caller]
    fn advises_kill(&self, question: &str) -> bool {
        let text = self.lab.run(&format!("{} hup-trace {question} --from history", self.asker)).exits(0).stdout;
        text.lines().any(|line| line.trim_start().starts_with("kill "))
    }

    /// Waits until all that has happened is written. A signal that stays pending is the last kind to be concluded.
    #[track_caller]
    fn catch_up(&self) {
        let marker = self.lab.fixture("block=USR1");
        marker.signal(SIGUSR1);
        let pending = json!({ "target": marker, "outcome": "pending" });
        wait_until("the history has caught up", || !self.ask(&format!("log {marker}")).all(pending.clone()).is_empty());
    }

    #[track_caller]
    fn why(&self, process: Process) -> Value {
        self.ask(&format!("why {process}")).one(json!({ "type": "answer", "process": process })).clone()
    }
}

/// An answer's events, and those of its steps that are not among them.
fn told(answer: &Value) -> Trace {
    let [steps, events] = ["steps", "events"].map(|key| answer[key].as_array().unwrap());
    let key = |event: &Value| json!([event["when"], event["kind"], event["signal"], event["target"]["pid"]]);
    let other_steps = steps.iter().filter(|step| events.iter().all(|event| key(event) != key(step)));
    Trace(other_steps.chain(events).cloned().collect())
}

/// How many events these records stand for.
fn total(events: &[&Value]) -> u64 {
    events.iter().map(|event| event["count"].as_u64().unwrap()).sum()
}

fn remedies(answer: &Value) -> Vec<&str> {
    answer["remedies"].as_array().unwrap().iter().map(|remedy| remedy["command"].as_str().unwrap()).collect()
}

/// Writes a script, and runs it to its end.
#[track_caller]
fn run_script(lab: &Lab, interpreter: &str, name: &str, text: &str) -> Process {
    lab.write(name, text);
    let script = lab.start(&format!("{interpreter} {name}"));
    assert_eq!(script.exit_code(), 0, "{name}");
    script
}

fn children(parent: Process) -> Vec<Process> {
    let is_child = |process: &Process| process.stat().is_some_and(|stat| stat.ppid == parent.pid);
    Process::descendants().into_iter().filter(is_child).collect()
}

#[track_caller]
fn first_child(parent: Process) -> Process {
    poll(|| children(parent).first().copied()).expect("it has no child")
}
