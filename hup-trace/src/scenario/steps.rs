//! Carries out a scenario's steps on a stage.

use std::{fmt, time::Duration};

use anyhow::{Context, Result, bail, ensure};

use super::{
    claims::Player,
    file::{Instruction, SHELL, STAGE, Scenario, TerminalChange, applies},
};
use crate::{
    failure::tell,
    programs::Family,
    stage::{
        Cue, Ending, Stage, SubjectPart,
        rest::{SETTLING, WATCHING},
    },
    trace::Pid,
};

/// A role's real program was never run, or failed at once.
#[derive(Debug)]
pub struct NotStarted(String);

impl fmt::Display for NotStarted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for NotStarted {}

/// What is typed and done under this shell, in words.
pub fn describe(scenario: &Scenario, shell: Family) -> Vec<String> {
    let leader = scenario.leader.iter().map(|line| format!("lead the session with: {line}"));
    let steps = scenario.steps.iter().map(|step| step.get_ref()).filter(|step| step.is_for(shell));
    leader.chain(steps.map(describe_step)).collect()
}

fn describe_step(step: &Instruction) -> String {
    let role = step.to.as_ref().map_or("", |role| role.get_ref());
    if let Some(line) = &step.line {
        return format!("$ {line}");
    }
    if let Some(key) = step.press {
        return format!("press {key}");
    }
    if let Some(signal) = step.send {
        return format!("send {signal} to `{role}`");
    }
    if let Some(order) = step.tell {
        return format!("make `{role}` {}", describe_order(order));
    }
    let text = match (step.end, step.terminal) {
        (Some(Ending::Close), _) => "close the terminal",
        (Some(Ending::Exit), _) => "$ exit",
        (Some(Ending::Kill), _) => "send SIGKILL to the session's leader",
        (Some(Ending::Vhangup), _) => "hang the terminal up, as vhangup does",
        (None, Some(TerminalChange::Tostop)) => "set TOSTOP on the terminal",
        (None, _) => "open a new terminal",
    };
    text.into()
}

fn describe_order(order: Cue) -> &'static str {
    match order {
        Cue::Exit => "exit",
        Cue::Crash => "crash",
        Cue::Read => "read the terminal",
        Cue::Write => "write to the terminal",
        Cue::Detach => "give up its terminal with TIOCNOTTY",
        Cue::Unblock => "unblock all signals",
        Cue::Kill => "send SIGHUP to its children",
        Cue::Killpg => "send SIGHUP to its children's groups",
    }
}

/// Opens the first terminal.
pub fn begin(stage: &mut Stage, scenario: &Scenario, parts: &[SubjectPart]) -> Result<()> {
    let Some(line) = &scenario.leader else {
        stage.begin()?;
        return stage.settle();
    };
    stage.start_subjects(&named_in(line, parts), Stage::begin)?;
    settle(stage, scenario, SETTLING)
}

pub fn take_all(stage: &mut Stage, scenario: &Scenario, parts: &[SubjectPart], shell: Family) -> Result<()> {
    for (name, program) in scenario.programs() {
        refuse_failure(stage, name, program, &[])?;
    }
    let mut skipped_a_line = false;
    for (index, step) in scenario.steps.iter().map(|step| step.get_ref()).enumerate() {
        if step.is_for(shell) {
            take(stage, scenario, parts, step).with_context(|| format!("step {}", index + 1))?;
        } else {
            skipped_a_line |= step.line.is_some();
        }
    }
    for (name, program) in scenario.programs() {
        // A line for other shells may be the one that starts it.
        let is_needed = !skipped_a_line || is_claimed(scenario, name, shell);
        if is_needed && stage.pids_of_program(program).is_empty() {
            bail!(never_started(name, program));
        }
    }
    Ok(())
}

fn is_claimed(scenario: &Scenario, name: &str, shell: Family) -> bool {
    let mut claims = scenario.claims.iter().map(|claim| claim.get_ref());
    claims.any(|claim| {
        applies(&claim.shells, &claim.except, shell) && claim.roles().any(|(_, role)| role.get_ref() == name)
    })
}

fn never_started(name: &str, program: &str) -> NotStarted {
    NotStarted(format!("the program `{program}` of the role `{name}` never started"))
}

/// Fails if all that have played the role, but for those from `before`, have exited with an error.
fn refuse_failure(stage: &Stage, name: &str, program: &str, before: &[Pid]) -> Result<()> {
    let mut new = stage.pids_of_program(program);
    new.retain(|pid| !before.contains(pid));
    if !new.is_empty() && new.iter().all(|&pid| stage.has_failed(pid)) {
        bail!(NotStarted(format!("the program `{program}` of the role `{name}` failed as it started")));
    }
    Ok(())
}

/// The subjects that a line starts as `./NAME`.
fn named_in<'a>(line: &str, parts: &'a [SubjectPart]) -> Vec<&'a str> {
    let words = || line.split(|c: char| !(c.is_alphanumeric() || "./-_".contains(c)));
    let names = parts.iter().filter(|part| part.parent.is_none()).map(|part| part.name.as_str());
    names.filter(|&name| words().any(|word| word.strip_prefix("./") == Some(name))).collect()
}

fn take(stage: &mut Stage, scenario: &Scenario, parts: &[SubjectPart], step: &Instruction) -> Result<()> {
    if let Some(line) = &step.line {
        return type_line(stage, scenario, parts, step, line);
    }
    if let Some(role) = &step.to {
        let mut receivers = players(stage, scenario);
        receivers.retain(|player| player.role == *role.get_ref() && stage.is_alive(player.pid));
        if let Some((name, program)) = scenario.programs().find(|(name, _)| name == role.get_ref())
            && stage.pids_of_program(program).is_empty()
        {
            bail!(never_started(name, program));
        }
        ensure!(!receivers.is_empty(), "no living process plays `{role}`");
        for receiver in receivers {
            if let Some(order) = step.tell {
                stage.tell(receiver.pid, order)?;
            }
            if let Some(signal) = step.send {
                stage.send(receiver.pid, signal)?;
            }
        }
    }
    if let Some(key) = step.press {
        stage.press(key)?;
    }
    if let Some(ending) = step.end {
        stage.end(ending)?;
    }
    match step.terminal {
        Some(TerminalChange::New) => {
            let names = named_in(scenario.leader.as_deref().unwrap_or_default(), parts);
            stage.start_subjects(&names, Stage::new_terminal)?;
        }
        Some(TerminalChange::Tostop) => stage.set_tostop()?,
        None => {}
    }
    settle(stage, scenario, WATCHING)
}

fn type_line(
    stage: &mut Stage,
    scenario: &Scenario,
    parts: &[SubjectPart],
    step: &Instruction,
    line: &str,
) -> Result<()> {
    let is_listed = |name: &str| step.starts.iter().flatten().any(|role| role.get_ref() == name);
    let subjects = match step.starts {
        Some(_) => parts.iter().filter(|part| is_listed(&part.role)).map(|part| part.name.as_str()).collect(),
        None => named_in(line, parts),
    };
    let before: Vec<Vec<Pid>> = scenario.programs().map(|(_, program)| stage.pids_of_program(program)).collect();
    stage.start_subjects(&subjects, |stage| stage.type_line(line))?;
    settle(stage, scenario, SETTLING)?;

    for ((name, program), before) in scenario.programs().zip(&before) {
        let has_started = |stage: &Stage| stage.pids_of_program(program).iter().any(|pid| !before.contains(pid));
        if is_listed(name) && !has_started(stage) {
            stage.wait_for_start(has_started)?;
            ensure!(has_started(stage), never_started(name, program));
            settle(stage, scenario, SETTLING)?;
        }
        if is_listed(name) || step.starts.is_none() {
            refuse_failure(stage, name, program, before)?;
        }
    }
    Ok(())
}

/// A subject does at once all that it is going to do. A real program may sleep first, so it is waited
/// for as `try` waits.
fn settle(stage: &mut Stage, scenario: &Scenario, bound: Duration) -> Result<()> {
    if scenario.programs().next().is_none() {
        return stage.settle();
    }
    if !stage.come_to_rest(bound)? {
        let seconds = bound.as_secs();
        tell(format_args!("{}: a program was still at work after {seconds} s, and the run went on", scenario.name));
    }
    stage.wait_out_nap()
}

pub fn players(stage: &Stage, scenario: &Scenario) -> Vec<Player> {
    let unheard = |role: &str, pid| Player { role: role.into(), name: role.into(), pid, testimony: None };
    let mut players = vec![unheard(STAGE, std::process::id())];
    players.extend(stage.shells().map(|pid| unheard(SHELL, pid)));
    for (name, program) in scenario.programs() {
        players.extend(stage.pids_of_program(program).into_iter().map(|pid| unheard(name, pid)));
    }
    players.extend(stage.subjects().map(|(part, pid, testimony)| Player {
        role: part.role.clone(),
        name: part.name.clone(),
        pid,
        testimony: Some(testimony.clone()),
    }));
    players
}
