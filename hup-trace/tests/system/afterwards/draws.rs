//! Cases that nobody chose. Each seed draws a signal, a reaction, wrappers and a sender, so the truth is known.
//!
//! HUP_TRACE_DRAWS sets how many seeds are tried, and HUP_TRACE_SEED the first.

use std::{collections::HashMap, env, ops::Range, thread};

use super::*;

const DRAWS: u64 = 40;
/// How many run side by side under one watcher.
const ROUND: u64 = 100;

const SIGNALS: [&str; 21] = [
    "HUP", "HUP", "TERM", "TERM", "TERM", "INT", "QUIT", "ABRT", "SEGV", "USR1", "USR2", "PIPE", "ALRM", "XCPU", "IO",
    "PWR", "SYS", "WINCH", "URG", "KILL", "STOP",
];
const WRAPPERS: [&str; 13] = [
    "nice",
    "nohup",
    "setsid --fork",
    "setsid --fork --wait",
    "timeout 600",
    "flock --shared .",
    "xargs -a /dev/null",
    "unshare --pid --fork",
    "sudo",
    "sh wrap.sh",
    "bash wrap.sh",
    "bash background.sh",
    r#"sh -c '"$@"; :' sh"#,
];
/// A script's interpreter, and its text.
const SENDERS: [(&str, &str); 10] = [
    ("sh", "kill -s SIGNAL PID"),
    ("bash", "kill -s SIGNAL PID"),
    ("sh", "/bin/kill -s SIGNAL PID"),
    ("bash", "(kill -s SIGNAL PID)"),
    ("sh", "sh -c 'kill -s SIGNAL PID'"),
    ("sh", "sudo kill -s SIGNAL PID"),
    ("bash", "echo PID | xargs kill -s SIGNAL"),
    ("sh", "fixture send=SIGNAL,PID exit"),
    ("python3 -S", "import os, signal; os.kill(PID, signal.SIGSIGNAL)"),
    ("python3 -S", "import os; os.system('/bin/kill -s SIGNAL PID')"),
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Reaction {
    Default,
    CarryOn,
    Ignore,
    Block,
    Exit { milliseconds: u32, code: u8 },
}

#[derive(Debug)]
struct Draw {
    seed: u64,
    signal: &'static str,
    reaction: Reaction,
    wrappers: Vec<&'static str>,
    sender: (&'static str, &'static str),
    /// The signal goes to its parent, which passes it on.
    is_forwarded: bool,
    /// If it lives through the signal, another script sends SIGKILL.
    is_forced: bool,
}

/// SplitMix64, so that a seed always gives the same case.
struct Random(u64);

impl Random {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        choices[((mixed ^ (mixed >> 31)) % choices.len() as u64) as usize]
    }
}

impl Draw {
    fn new(seed: u64) -> Self {
        let mut random = Random(seed);
        let signal = random.pick(&SIGNALS);
        let can_be_caught = !["KILL", "STOP"].contains(&signal);
        let milliseconds = random.pick(&[0, 0, 0, 300, 1000, 2500, 5500]);
        let exit = Reaction::Exit { milliseconds, code: random.pick(&[0, 0, 1, 3]) };
        let reactions = [Reaction::Default, Reaction::CarryOn, Reaction::Ignore, Reaction::Block, exit, exit];
        let mut wrappers: Vec<&str> = (0..random.pick(&[0, 1, 2, 3])).map(|_| random.pick(&WRAPPERS)).collect();
        // A namespace would end with a wrapper that does not wait.
        if wrappers.contains(&"unshare --pid --fork") {
            wrappers.retain(|wrapper| *wrapper != "setsid --fork");
        }
        Self {
            seed,
            signal,
            reaction: if can_be_caught { random.pick(&reactions) } else { Reaction::Default },
            wrappers,
            sender: random.pick(&SENDERS),
            is_forwarded: can_be_caught && random.pick(&[true, false, false, false]),
            is_forced: random.pick(&[true, false, false]),
        }
    }

    fn command(&self) -> String {
        let Self { seed, signal, .. } = self;
        let steps = match self.reaction {
            Reaction::Default if ["KILL", "STOP"].contains(signal) => format!("as=job-{seed}"),
            Reaction::Default => format!("default={signal} unblock={signal} as=job-{seed}"),
            Reaction::CarryOn => format!("catch={signal} unblock={signal} as=job-{seed}"),
            Reaction::Ignore => format!("ignore={signal} unblock={signal} as=job-{seed}"),
            Reaction::Block => format!("default={signal} block={signal} as=job-{seed}"),
            Reaction::Exit { milliseconds, code } => {
                format!("catch={signal} block={signal} as=job-{seed} suspend nap={milliseconds} status={code}")
            }
        };
        let relay = format!("catch={signal} block={signal} relay={signal},relay-{seed}");
        let relay = if self.is_forwarded { relay.as_str() } else { "" };
        format!("prlimit --core=0 {} fixture {relay} {steps}", self.wrappers.join(" "))
    }
}

/// A draw that has been started.
struct Case {
    draw: Draw,
    job: Process,
    relay: Option<Process>,
    /// What the kernel does with the signal.
    outcome: &'static str,
    sender: Process,
    killer: Option<Process>,
}

impl Case {
    fn send(lab: &Lab, draw: Draw, ready: &HashMap<String, Process>) -> Self {
        let Draw { seed, signal, sender: (interpreter, text), .. } = draw;
        let (job, relay) = (ready[&format!("job-{seed}")], ready.get(&format!("relay-{seed}")).copied());
        let is_init = job.status().nspid.unwrap().last() == Some(&1);
        let outcome = match draw.reaction {
            Reaction::CarryOn | Reaction::Exit { .. } => "handled",
            Reaction::Ignore => "ignored",
            Reaction::Block => "pending",
            Reaction::Default if signal == "STOP" => "stopped",
            Reaction::Default if ["WINCH", "URG"].contains(&signal) => "ignored",
            Reaction::Default if is_init && signal != "KILL" => "discarded",
            Reaction::Default => "killed",
        };
        let text = text.replace("PID", &relay.unwrap_or(job).to_string()).replace("SIGNAL", signal);
        lab.write(&format!("send-{seed}"), text + "\n");
        let sender = lab.start(&format!("{interpreter} send-{seed}"));
        Self { draw, job, relay, outcome, sender, killer: None }
    }

    fn ends_of_the_signal(&self) -> bool {
        self.outcome == "killed" || matches!(self.draw.reaction, Reaction::Exit { .. })
    }

    fn wait_for_arrival(&self) {
        assert_eq!(self.sender.exit_code(), 0, "{:?}", self.draw);
        if self.ends_of_the_signal() {
            return;
        }
        if let Some(relay) = self.relay {
            wait_until("it is passed on", || relay.stat().unwrap().comm == "relayed");
        }
        wait_until("it has taken the signal", || self.job.is_at_rest());
    }

    fn force(&mut self, lab: &Lab) {
        if self.draw.is_forced && !self.ends_of_the_signal() {
            let text = format!("kill -s KILL {}\nexit\n", self.job);
            self.killer = Some(run_script(lab, "sh", &format!("force-{}", self.draw.seed), &text));
        }
    }

    /// What is missing from the answer, or false in it.
    fn faults(&self, history: &History) -> Vec<String> {
        let reply = history.ask(&format!("why {}", self.job));
        let [answer] = reply.all(json!({ "type": "answer", "process": self.job }))[..] else {
            return vec![format!("not one answer: {}", json!(reply.0))];
        };
        let mut faults = self.faults_of_verdict(answer);
        faults.extend(self.faults_of_events(answer));
        let was_asked_to_end = ["TERM", "INT", "QUIT", "HUP"].contains(&self.draw.signal);
        if answer["state"] == "running" && !was_asked_to_end && history.advises_kill(&format!("why {}", self.job)) {
            faults.push("it advises to kill a healthy process".into());
        }
        if let Some(relay) = self.relay {
            let signal = format!("SIG{}", self.draw.signal);
            let taken = json!({ "signal": signal, "target": relay, "outcome": "handled", "instigator": self.sender });
            let reply = history.ask(&format!("why {relay}"));
            let answers = reply.all(json!({ "type": "answer", "process": relay }));
            if answers.iter().all(|answer| told(answer).all(taken.clone()).is_empty()) {
                faults.push(format!("the parent that passed it on has nothing like {taken}"));
            }
        }
        faults.into_iter().map(|fault| format!("{fault}; it says {}", answer["summary"])).collect()
    }

    fn faults_of_verdict(&self, answer: &Value) -> Vec<String> {
        let signal = format!("SIG{}", self.draw.signal);
        let (truth, false_phrases): (Value, &[&str]) = match (self.draw.reaction, self.killer) {
            (_, Some(killer)) => {
                (json!({ "state": "dead", "cause": "kill", "signal": "SIGKILL", "instigator": killer }), &["exited"])
            }
            (Reaction::Exit { code, .. }, _) => (json!({ "state": "dead", "code": code }), &["killed", "by itself"]),
            _ if self.outcome == "killed" => (json!({ "state": "dead", "cause": "kill", "signal": signal }), &[]),
            _ if self.outcome == "stopped" => (json!({ "state": "stopped", "instigator": self.sender }), &["killed"]),
            _ => (json!({ "state": "running", "code": null }), &["killed", "shutting down"]),
        };
        let mut faults = Vec::new();
        if Trace(vec![answer.clone()]).all(truth.clone()).is_empty() {
            let said: Vec<&Value> = ["state", "cause", "signal", "code"].iter().map(|key| &answer[key]).collect();
            faults.push(format!("{} by {} is not {truth}", json!(said), answer["instigator"]["command"]));
        }
        if answer["state"] == "dead" && !["kill", "own", "unknown"].iter().any(|cause| answer["cause"] == *cause) {
            faults.push(format!("the cause is not {}", answer["cause"]));
        }
        if self.killer.is_none() && self.ends_of_the_signal() && answer["cause"] == "kill" && !self.is_origin(answer) {
            faults.push(format!("{} was not behind its end", answer["instigator"]["command"]));
        }
        let summary = answer["summary"].as_str().unwrap();
        faults.extend(false_phrases.iter().filter(|it| says(summary, it)).map(|it| format!("{it:?} is false")));
        faults
    }

    fn faults_of_events(&self, answer: &Value) -> Vec<String> {
        let signal = format!("SIG{}", self.draw.signal);
        let all = told(answer);
        let signals = all.all(json!({ "kind": "signal", "target": self.job }));
        let mut faults = Vec::new();
        if !signals.iter().any(|event| event["signal"] == signal) {
            faults.push(format!("{signal} is not shown"));
        }
        for event in signals {
            let is_true = if event["signal"] == signal {
                event["outcome"] == self.outcome && self.is_origin(event)
            } else {
                event["signal"] == "SIGKILL" && self.killer.is_some_and(|it| event["instigator"]["pid"] == it.pid)
            };
            if !is_true || event["count"] != 1 {
                let said = ["signal", "outcome", "cause", "count"].map(|key| &event[key]);
                faults.push(format!("{} from {} is false", json!(said), event["instigator"]["command"]));
            }
        }
        faults
    }

    /// Only a request to end is followed through a parent. For another signal, the parent's own answer has the script.
    fn is_origin(&self, record: &Value) -> bool {
        let is = |process: Process| record["instigator"]["pid"] == process.pid;
        is(self.sender) || (!["HUP", "TERM", "INT"].contains(&self.draw.signal) && self.relay.is_some_and(is))
    }
}

/// The processes by name, once each draw's have taken their steps.
fn wait_until_ready(draws: &[Draw]) -> HashMap<String, Process> {
    let ready = poll(|| {
        let at_rest = Process::descendants().into_iter().filter(|process| process.is_at_rest());
        let named: HashMap<_, _> = at_rest.filter_map(|process| Some((process.stat()?.comm, process))).collect();
        let has = |stem: &str, draw: &Draw| named.contains_key(&format!("{stem}-{}", draw.seed));
        draws.iter().all(|draw| has("job", draw) && has("relay", draw) == draw.is_forwarded).then_some(named)
    });
    ready.expect("a job did not start")
}

/// Returns a paragraph for each wrong answer.
fn play(seeds: Range<u64>) -> Vec<String> {
    let lab = Lab::new();
    lab.write("wrap.sh", "\"$@\"\nexit $?\n");
    lab.write("background.sh", "\"$@\" &\nwait $!\n");
    // sudo has a PATH of its own.
    let fixture = format!(" {} ", lab.path("fixture").display());
    let history = History::keep(&lab);
    let draws: Vec<Draw> = seeds.map(Draw::new).collect();
    for draw in &draws {
        lab.start(&draw.command().replace(" fixture ", &fixture));
    }
    let ready = wait_until_ready(&draws);
    let mut cases: Vec<Case> = draws.into_iter().map(|draw| Case::send(&lab, draw, &ready)).collect();
    cases.iter().for_each(Case::wait_for_arrival);
    history.catch_up();
    cases.iter_mut().for_each(|case| case.force(&lab));
    for case in cases.iter().filter(|case| case.ends_of_the_signal() || case.killer.is_some()) {
        case.job.wait_for_death();
        case.relay.into_iter().for_each(Process::wait_for_death);
    }
    history.catch_up();

    let judge = |case: &Case| {
        let faults = case.faults(&history);
        (!faults.is_empty()).then(|| format!("{:?}\n    {}", case.draw, faults.join("\n    ")))
    };
    thread::scope(|scope| {
        let parts = cases.chunks(cases.len().div_ceil(4));
        let judges: Vec<_> = parts.map(|part| scope.spawn(|| Vec::from_iter(part.iter().filter_map(judge)))).collect();
        judges.into_iter().flat_map(|judge| judge.join().unwrap()).collect()
    })
}

#[test]
fn why_shows_each_drawn_signal_and_its_origin_and_says_nothing_false() {
    let setting = |name, default| env::var(name).map_or(default, |value| value.parse().unwrap());
    let (first, draws) = (setting("HUP_TRACE_SEED", 0), setting("HUP_TRACE_DRAWS", DRAWS));
    assert!(draws > 0);
    let end = first + draws;
    let mut wrong = 0;
    for start in (first..end).step_by(ROUND as usize) {
        let seeds = start..end.min(start + ROUND);
        let faults = play(seeds.clone());
        faults.iter().for_each(|fault| eprintln!("{fault}"));
        eprintln!("seeds {seeds:?}: {} wrong", faults.len());
        wrong += faults.len();
    }
    assert_eq!(wrong, 0, "wrong answers, of {draws}");
}
