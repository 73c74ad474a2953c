//! Carries out a scenario's steps on a stage, and rules on its claims.

use anyhow::{Context, Result, ensure};

use super::{
    Check, Scenario, Status, Summary,
    claims::{Evidence, Objection, Player},
    file::{SHELL, STAGE, Step, TerminalChange, applies},
};
use crate::{
    analysis::Record,
    failure::Interrupted,
    live::Live,
    stage::{Part, Setting, Shell, Stage},
    trace::Scene,
};

pub struct Performance {
    pub records: Vec<Record>,
    pub checks: Vec<Check>,
    pub summary: Summary,
}

/// `shell` is `Err` with its name if it is not installed.
pub fn perform(
    live: &mut Live,
    scenario: &Scenario,
    parts: &[Part],
    shell: Result<&Shell, &str>,
) -> Result<Performance> {
    let shell_name = shell.map_or_else(String::from, |shell| shell.name.clone());
    let summary = |status, (hung_up_by, lived)| Summary {
        scenario: scenario.name.clone(),
        shell: shell_name.clone(),
        status,
        hung_up_by,
        lived,
    };
    let skipped = |status| Ok(Performance { records: vec![], checks: vec![], summary: summary(status, (None, None)) });
    let Ok(shell) = shell else { return skipped(Status::NotInstalled) };
    if !applies(&scenario.shells, &scenario.except, shell.family) {
        return skipped(Status::NotApplicable);
    }

    let scene = Scene {
        scenario: scenario.name.clone(),
        title: scenario.title.clone(),
        shell: shell_name.clone(),
        ..Scene::default()
    };
    let setting = Setting { shell, login: scenario.login, parts: Some(parts), signals: scenario.traced_signals() };
    let mut stage = Stage::open(live, scene, setting)?;
    let steps = scenario.steps.iter().map(|step| step.get_ref()).zip(1..);
    let staging =
        steps.filter(|(step, _)| applies(&step.shells, &step.except, shell.family)).try_for_each(|(step, number)| {
            take_step(&mut stage, scenario, parts, step).with_context(|| format!("step {number}"))
        });
    let mishap = match staging {
        Err(error) if error.is::<Interrupted>() => return Err(error),
        other => other.err().map(|error| format!("{error:#}; the terminal showed: {}", stage.screen().join(" | "))),
    };
    let records = stage.conclude()?;
    let players = players(&stage, scenario);
    drop(stage);

    let roles =
        scenario.roles.iter().filter(|(_, role)| role.program.is_none()).map(|(name, _)| name.get_ref().as_str());
    let vacant: Vec<&str> = roles.filter(|role| parts.iter().all(|part| part.role != *role)).collect();
    let evidence = Evidence { records: &records, players: &players, vacant: &vacant };
    let rulings = match mishap {
        Some(detail) => vec![("the steps can be carried out", false, Err(Objection::Undecided(detail)))],
        None => evidence.rule(scenario, shell.family),
    };
    let check = |(claim, varies, ruling): (&str, _, _)| {
        let (held, detail) = match ruling {
            Ok(()) => (Some(true), None),
            Err(Objection::Refuted(detail)) => (Some(false), Some(detail)),
            Err(Objection::Undecided(detail)) => (None, Some(detail)),
        };
        Check { scenario: scenario.name.clone(), shell: shell_name.clone(), claim: claim.into(), held, varies, detail }
    };
    let checks: Vec<Check> = rulings.into_iter().map(check).collect();
    let status = if checks.iter().any(Check::fails) { Status::Failed } else { Status::Passed };
    let summary = summary(status, scenario.job.as_ref().map_or((None, None), |job| evidence.fate_of(job)));
    Ok(Performance { records, checks, summary })
}

fn take_step(stage: &mut Stage, scenario: &Scenario, parts: &[Part], step: &Step) -> Result<()> {
    if let Some(line) = &step.line {
        let words = || line.split(|c: char| !(c.is_alphanumeric() || "./-_".contains(c)));
        let starts = |part: &&Part| match &step.starts {
            Some(roles) => roles.iter().any(|role| *role.get_ref() == part.role),
            None => part.parent.is_none() && words().any(|word| word.strip_prefix("./") == Some(&part.name)),
        };
        let names: Vec<&str> = parts.iter().filter(starts).map(|part| part.name.as_str()).collect();
        stage.start_subjects(line, &names)?;
    }
    if let Some(role) = &step.to {
        let mut receivers = players(stage, scenario);
        receivers.retain(|player| player.role == *role.get_ref() && stage.is_alive(player.pid));
        ensure!(!receivers.is_empty(), "no living process plays `{role}`");
        for Player { pid, .. } in receivers {
            step.tell.map_or(Ok(()), |order| stage.tell(pid, order))?;
            step.send.map_or(Ok(()), |signal| stage.send(pid, signal))?;
        }
    }
    step.press.map_or(Ok(()), |key| stage.press(key))?;
    step.end.map_or(Ok(()), |ending| stage.end(ending))?;
    match step.terminal {
        Some(TerminalChange::New) => stage.new_terminal()?,
        Some(TerminalChange::Tostop) => stage.set_tostop()?,
        None => {}
    }
    stage.settle()
}

fn players(stage: &Stage, scenario: &Scenario) -> Vec<Player> {
    let unheard = |role: &str, pid| Player { role: role.into(), name: role.into(), pid, testimony: None };
    let mut players = vec![unheard(STAGE, std::process::id())];
    players.extend(stage.shells().map(|pid| unheard(SHELL, pid)));
    for (name, role) in &scenario.roles {
        let pids = role.program.iter().flat_map(|program| stage.pids_of_program(program));
        players.extend(pids.map(|pid| unheard(name.get_ref(), pid)));
    }
    players.extend(stage.subjects().map(|(part, pid, testimony)| Player {
        role: part.role.clone(),
        name: part.name.clone(),
        pid,
        testimony: Some(testimony.clone()),
    }));
    players
}
