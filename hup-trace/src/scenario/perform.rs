//! Carries out a scenario's steps on a stage, and rules on its claims.

use anyhow::{Context, Result, ensure};

use super::{
    Scenario,
    claims::{Evidence, Objection, Player},
    file::{SHELL, STAGE, Step, TerminalChange, applies},
};
use crate::{
    analysis::Record,
    checks::{Check, Status, Summary},
    failure::Interrupted,
    live::Live,
    programs::Family,
    stage::{Leader, Part, Setting, Shell, Stage},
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
    let leader = match (scenario.leading_subject(), &scenario.leader, shell) {
        (Some(name), ..) => Leader::Subject(name),
        (_, _, Err(_)) => return skipped(Status::NotInstalled),
        (_, Some(line), Ok(shell)) => Leader::Script { shell, line },
        (_, None, Ok(shell)) => Leader::Interactive { shell, login: scenario.login },
    };
    let family = shell.map_or(Family::Other, |shell| shell.family);
    if !applies(&scenario.shells, &scenario.except, family) {
        return skipped(Status::NotApplicable);
    }

    let scene = Scene {
        scenario: scenario.name.clone(),
        title: scenario.title.clone(),
        shell: shell_name.clone(),
        signals: scenario.traced_signals(),
        ..Scene::default()
    };
    let mut stage = Stage::new(live, scene, Setting { leader, parts: Some(parts), surroundings: None })?;
    stage.start_subjects(&named_in(scenario.leader.as_deref().unwrap_or_default(), parts), Stage::begin)?;
    stage.settle()?;
    let steps = scenario.steps.iter().map(|step| step.get_ref()).zip(1..);
    let staging =
        steps.filter(|(step, _)| applies(&step.shells, &step.except, family)).try_for_each(|(step, number)| {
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
        None => evidence.rule(scenario, family),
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

/// The subjects that a line starts as `./NAME`.
fn named_in<'a>(line: &str, parts: &'a [Part]) -> Vec<&'a str> {
    let words = || line.split(|c: char| !(c.is_alphanumeric() || "./-_".contains(c)));
    let names = parts.iter().filter(|part| part.parent.is_none()).map(|part| part.name.as_str());
    names.filter(|&name| words().any(|word| word.strip_prefix("./") == Some(name))).collect()
}

fn take_step(stage: &mut Stage, scenario: &Scenario, parts: &[Part], step: &Step) -> Result<()> {
    if let Some(line) = &step.line {
        let names = match &step.starts {
            Some(roles) => {
                let listed = parts.iter().filter(|part| roles.iter().any(|role| *role.get_ref() == part.role));
                listed.map(|part| part.name.as_str()).collect()
            }
            None => named_in(line, parts),
        };
        stage.start_subjects(&names, |stage| stage.type_line(line))?;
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
        Some(TerminalChange::New) => {
            let names = named_in(scenario.leader.as_deref().unwrap_or_default(), parts);
            stage.start_subjects(&names, Stage::new_terminal)?;
        }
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
