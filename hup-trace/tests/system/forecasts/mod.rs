//! `inspect`'s forecast, against real closes of many different sessions.
//!
//! Nothing in them ends by itself, so each death is taken to be one by the close.

mod parts;

use std::{
    collections::{BTreeSet, HashMap},
    fs,
    time::Instant,
};

use proptest::{
    prelude::Rng,
    test_runner::{RngAlgorithm, TestRng},
};

use self::parts::*;
use crate::support::*;

/// Sessions that are set up, and closed, together.
const BATCH: usize = 30;
const RANDOM_SESSIONS: usize = 60;

/// A shell, and the lines to type.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Plan(&'static str, Vec<&'static str>);

fn chosen() -> Vec<Plan> {
    let in_bash = BACKGROUND.iter().chain(&FOREGROUND).chain(&PRIVILEGED).chain(&BASH_ONLY);
    let mut plans: Vec<Plan> = in_bash.map(|&line| Plan(SHELLS[0], vec![line])).collect();
    let jobs = ["AWAY &", "TICK &", "/usr/bin/nohup TICK | READ &", "AWAY ^Z", "DAEMON ^Z"];
    for shell in SHELLS {
        plans.extend([Plan(shell, jobs.into()), Plan(shell, [&jobs[..], &["IDLE"]].concat())]);
        plans.push(Plan(shell, vec![NESTINGS[0], "AWAY &", "DAEMON"]));
    }
    plans.extend(NESTINGS.map(|nesting| Plan(SHELLS[0], vec!["AWAY &", nesting, "AWAY &", "setsid -f AWAY", "AWAY"])));
    plans
}

fn random(seed: u8) -> Vec<Plan> {
    let mut dice = TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
    let mut roll = |sides: usize| dice.next_u32() as usize % sides;
    let plan = |_| {
        let mut lines: Vec<&str> = (0..roll(3)).map(|_| BACKGROUND[roll(BACKGROUND.len())]).collect();
        let is_nested = roll(4) == 0;
        lines.extend(is_nested.then(|| NESTINGS[roll(NESTINGS.len())]));
        lines.push(BACKGROUND[roll(BACKGROUND.len())]);
        match roll(5) {
            0 | 1 => lines.push(FOREGROUND[roll(FOREGROUND.len())]),
            2 if !is_nested => lines.push(PRIVILEGED[roll(PRIVILEGED.len())]),
            _ => {}
        }
        let shell = SHELLS[roll(SHELLS.len())];
        // These refuse to exec while they have jobs.
        if ["ksh", "fish", "tcsh"].iter().any(|name| shell.contains(name)) {
            lines.retain(|line| !line.starts_with("exec"));
        }
        Plan(shell, lines)
    };
    (0..RANDOM_SESSIONS).map(plan).collect()
}

/// The line as it is typed, and the names of the fixtures that it starts.
fn spell_out(lab: &Lab, line: &str) -> (String, Vec<String>) {
    let (mut line, mut names) = (line.replace("SOCKET", &lab.fresh_name("socket")), Vec::new());
    for (word, before, after) in PROGRAMS {
        while line.contains(word) {
            let name = lab.fresh_name(&word.to_lowercase());
            line = line.replacen(word, &format!("{} {before} as={name} {after}", lab.path("fixture").display()), 1);
            names.push(name);
        }
    }
    (line, names)
}

fn name_of(process: Process) -> String {
    process.stat().map(|stat| stat.comm).unwrap_or_default()
}

fn is_ticker(name: &str) -> bool {
    name.starts_with("tick-") || name.starts_with("logs-")
}

fn is_stopped(process: Process) -> bool {
    process.stat().is_some_and(|stat| stat.state == 'T')
}

/// How often it has gone to sleep.
fn naps(process: Process) -> Option<u64> {
    procfs::process::Process::new(process.pid).ok()?.status().ok()?.voluntary_ctxt_switches
}

/// Waits for a pass in which every ticker writes twice, every other process is seen to have nothing
/// to do, and none comes, goes or stops.
fn settle(terminals: &mut [Terminal]) {
    let roll_call = || Process::descendants().into_iter().map(|one| (one, name_of(one), is_stopped(one))).collect();
    wait_until("the sessions settle", || {
        terminals.iter_mut().for_each(|terminal| drop(terminal.screen()));
        let before: Vec<_> = roll_call();
        let counts: Vec<_> = before.iter().map(|(process, ..)| naps(*process).unwrap_or(0)).collect();
        for (&(process, ref name, _), count) in before.iter().zip(counts) {
            // mksh and su sleep for a while before they exit.
            let is_asleep = || {
                let call = fs::read_to_string(format!("/proc/{process}/syscall")).unwrap_or_default();
                call.starts_with(&format!("{} ", libc::SYS_clock_nanosleep))
            };
            let is_done = || match is_ticker(&name_of(process)) {
                true => naps(process).is_none_or(|now| now >= count + 3),
                false => process.is_at_rest() && !is_asleep(),
            };
            wait_until(&format!("{name} has done"), || !process.is_alive() || is_stopped(process) || is_done());
        }
        before == roll_call()
    });
}

fn set_up(lab: &Lab, plans: &[Plan]) -> Vec<Terminal> {
    let open = |Plan(shell, _): &Plan| {
        let own_sudoers = "mount --bind sudoers /etc/sudoers";
        Terminal::open(lab, &format!("unshare --mount sh -c '{own_sudoers} && TERM=dumb exec {shell}'"))
    };
    let mut terminals: Vec<Terminal> = plans.iter().map(open).collect();
    terminals.iter_mut().for_each(|terminal| wait_until("it prompts", || !terminal.screen().is_empty()));
    settle(&mut terminals);
    for step in 0..plans.iter().map(|plan| plan.1.len()).max().unwrap() {
        let mut typed = Vec::new();
        for (index, Plan(_, lines)) in plans.iter().enumerate().filter(|(_, plan)| step < plan.1.len()) {
            let (line, names) = spell_out(lab, lines[step].trim_end_matches(SUSPEND));
            let terminal = &mut terminals[index];
            let shown = terminal.screen().len();
            terminal.enter(&line);
            wait_until("it echoes", || terminal.screen().len() > shown);
            typed.push((index, names, lines[step].ends_with(SUSPEND)));
        }
        settle(&mut terminals);
        let mut everyone = Process::descendants();
        for (index, names, suspend) in typed {
            let what = format!("step {step} of {:?} has started", plans[index]);
            let mut find = |name: &String| {
                let named = |all: &[Process]| all.iter().copied().find(|&process| name_of(process) == *name);
                wait_until(&what, || named(&everyone).is_some() || (everyone = Process::descendants(), false).1);
                named(&everyone).unwrap()
            };
            let started: Vec<Process> = names.iter().map(&mut find).collect();
            if suspend {
                terminals[index].press("\x1a");
                wait_until(&format!("{what} and stopped"), || started.iter().all(|&process| is_stopped(process)));
            }
        }
        settle(&mut terminals);
    }
    terminals
}

/// What was foretold of a process, and what came of it.
struct Case {
    plan: Plan,
    forecast: Value,
    died: bool,
}

impl Case {
    fn says(&self, forecast: &str) -> bool {
        self.forecast["forecast"] == forecast
    }

    fn name(&self) -> &str {
        self.forecast["process"]["comm"].as_str().unwrap()
    }

    fn is_called_safe(&self) -> bool {
        self.says("survives") && self.forecast["risks"].as_array().unwrap().is_empty()
    }

    fn describe(&self) -> String {
        let [said, detail, process] = ["forecast", "detail", "process"].map(|key| &self.forecast[key]);
        let fate = if self.died { "died" } else { "lived" };
        let risks: Vec<_> =
            self.forecast["risks"].as_array().unwrap().iter().map(|risk| risk["kind"].to_string()).collect();
        format!("{} {fate}, and was told {said} ({detail}; {}) in {:?}", process["comm"], risks.join(" "), self.plan)
            .replace('"', "")
    }
}

/// The forecasts for each of these terminals. Most of `inspect`'s time goes into its start, so it is asked
/// by name, for many at once.
fn foretell(lab: &Lab, terminals: &[Terminal]) -> Vec<Vec<Value>> {
    let mut sessions: HashMap<Value, Vec<Value>> = HashMap::new();
    for name in terminals.iter().map(|terminal| name_of(terminal.leader())).collect::<BTreeSet<_>>() {
        let report = lab.run(&format!("hup-trace inspect --json {name}")).exits(0).trace().0;
        for lines in report[1..].chunk_by(|_, next| next["type"] != "session") {
            let forecasts = lines.iter().filter(|line| line["type"] == "forecast").cloned();
            sessions.insert(lines[0]["sid"].clone(), forecasts.collect());
        }
    }
    terminals.iter().map(|terminal| sessions.remove(&json!(terminal.leader().pid)).unwrap()).collect()
}

fn close_for_real(plans: &[Plan]) -> Vec<Case> {
    let lab = Lab::new();
    lab.write("sudoers", SUDOERS);
    lab.run("chmod 440 sudoers").exits(0);
    let terminals = set_up(&lab, plans);
    let (everyone, mut foretold) = (Process::descendants(), Vec::new());
    for (plan, forecasts) in plans.iter().zip(foretell(&lab, &terminals)) {
        for forecast in forecasts {
            let process = everyone.iter().find(|process| forecast["process"]["pid"] == process.pid);
            let process = *process.unwrap_or_else(|| panic!("{forecast} is not of {plan:?}"));
            foretold.push((plan, forecast, process));
        }
    }
    assert!(everyone.iter().all(|process| process.is_alive()), "one ended before any close");
    terminals.into_iter().for_each(Terminal::close);
    settle(&mut []);
    let case = |(plan, forecast, process): (&Plan, _, Process)| Case {
        plan: plan.clone(),
        forecast,
        died: !process.is_alive(),
    };
    foretold.into_iter().map(case).collect()
}

fn judge(kind: &str, plans: &[Plan]) {
    let start = Instant::now();
    let cases: Vec<Case> = plans.chunks(BATCH).flat_map(close_for_real).collect();
    let those = |test: fn(&Case) -> bool| cases.iter().filter(|case| test(case)).collect::<Vec<_>>();
    let (safe, doomed) = (those(Case::is_called_safe), those(|case| case.says("dies")));
    let (hedged, unknown) =
        (those(|case| case.says("survives") && !case.is_called_safe()), those(|case| case.says("unknown")));
    let dead = |cases: &[&Case]| cases.iter().filter(|case| case.died).count();
    let (definite, right) = (safe.len() + doomed.len(), safe.len() - dead(&safe) + dead(&doomed));

    let wrong = those(|case| if case.died { case.is_called_safe() } else { case.says("dies") });
    // One that never reads or writes can die only of what the forecast could have seen coming.
    let surprises = those(|case| case.died && case.says("survives") && !is_ticker(case.name()));
    wrong.iter().chain(&unknown).chain(&surprises).for_each(|case| println!("{}", case.describe()));
    let sessions = plans.iter().collect::<BTreeSet<_>>().len();
    println!("{sessions} different {kind} sessions, {} processes, {:.0?}", cases.len(), start.elapsed());
    for (forecast, cases) in
        [("dies", &doomed), ("safe", &safe), ("survives with risks", &hedged), ("unknown", &unknown)]
    {
        println!("  {forecast:<20}{:>4}, of which {:>4} died", cases.len(), dead(cases));
    }
    println!("  {right} of {definite} definite forecasts were right");

    assert!(safe.len() >= 10 && doomed.len() >= sessions, "too little was put to the test");
    assert_eq!(dead(&safe), 0, "a process that was called safe died");
    assert!(surprises.len() * 50 <= cases.len(), "too many sure deaths were hedged as risks");
    assert!(right * 100 >= definite * 95, "under 95% of the definite forecasts were right");
    assert!(unknown.len() * 10 <= cases.len(), "over 10% of the forecasts were unknown");
}

#[test]
fn the_forecast_holds_for_chosen_sessions() {
    let plans = chosen();
    assert!(plans.iter().collect::<BTreeSet<_>>().len() >= 60);
    judge("chosen", &plans);
}

/// FORECAST_SEED, from 0 to 255, gives other sessions.
#[test]
fn the_forecast_holds_for_random_sessions() {
    judge("random", &random(std::env::var("FORECAST_SEED").map_or(1, |seed| seed.parse().unwrap())));
}
