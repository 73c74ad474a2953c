//! Stages a scenario, and rules on its claims.

use anyhow::{Error, Result};

use super::{
    claims::{Objection, Observations, Ruling},
    file::{Scenario, applies},
    steps::{self, NotStarted},
};
use crate::{
    analysis::Record,
    checks::{Check, ScenarioStatus, Summary},
    failure::Interrupted,
    live::StagedLive,
    programs::Family,
    stage::{Leader, Setting, Shell, Stage, SubjectPart},
    trace::Scene,
};

pub struct Performance {
    pub records: Vec<Record>,
    pub checks: Vec<Check>,
    pub summary: Summary,
    /// A real program did not start, which is a mistake in the file and no verdict on its claims.
    pub error: Option<Error>,
}

/// `shell` is `Err` with its name if it is not installed.
pub fn perform(
    live: &mut StagedLive,
    scenario: &Scenario,
    parts: &[SubjectPart],
    shell: Result<&Shell, &str>,
) -> Result<Performance> {
    let shell_name = shell.map_or_else(String::from, |shell| shell.name.clone());
    let mut performance = Performance::new(scenario, &shell_name);
    let leader = match (scenario.leading_subject(), &scenario.leader, shell) {
        (Some(name), ..) => Leader::Subject(name),
        (_, _, Err(_)) => return Ok(performance.skipped(ScenarioStatus::NotInstalled)),
        (_, Some(line), Ok(shell)) => Leader::Script { shell, line },
        (_, None, Ok(shell)) => Leader::Interactive { shell, login: scenario.login },
    };
    let family = shell.map_or(Family::Other, |shell| shell.family);
    if !applies(&scenario.shells, &scenario.except, family) {
        return Ok(performance.skipped(ScenarioStatus::NotApplicable));
    }

    let scene = Scene {
        scenario: scenario.name.clone(),
        title: scenario.title.clone(),
        shell: shell_name.clone(),
        signals: scenario.traced_signals(),
        steps: steps::describe(scenario, family),
        ..Scene::default()
    };
    let mut stage = Stage::new(live, scene, Setting { leader, parts: Some(parts), surroundings: None })?;
    steps::begin(&mut stage, scenario, parts)?;
    let mishap = match steps::take_all(&mut stage, scenario, parts, family) {
        Ok(()) => None,
        Err(error) if error.is::<Interrupted>() => return Err(error),
        Err(error) => {
            let screen = stage.screen();
            if error.is::<NotStarted>() {
                let shown = screen.join("\n  ");
                let place = format!("{} under {shell_name}", scenario.name);
                performance.error = Some(anyhow::anyhow!("{place}: {error:#}\nThe terminal showed:\n  {shown}"));
            }
            Some(format!("{error:#}; the terminal showed: {}", screen.join(" | ")))
        }
    };
    let records = stage.conclude()?;
    let players = steps::players(&stage, scenario);
    drop(stage);

    let evidence = Observations { records: &records, players: &players, vacant: &vacant_roles(scenario, parts) };
    let rulings = match mishap {
        Some(detail) => vec![("the steps can be carried out", false, Err(Objection::Undecided(detail)))],
        None => evidence.rule(scenario, family),
    };
    for (claim, varies, ruling) in rulings {
        let check = Check { varies, ..performance.check(claim, ruling) };
        if check.fails() {
            performance.summary.status = ScenarioStatus::Failed;
        }
        performance.checks.push(check);
    }
    if let Some(job) = &scenario.job {
        performance.summary.hung_up_by = evidence.first_to_hang_up(job);
        performance.summary.lived = evidence.lived(job);
    }
    performance.records = records;
    Ok(performance)
}

impl Performance {
    fn new(scenario: &Scenario, shell: &str) -> Self {
        let summary = Summary {
            scenario: scenario.name.clone(),
            shell: shell.into(),
            status: ScenarioStatus::Passed,
            hung_up_by: None,
            lived: None,
        };
        Self { records: Vec::new(), checks: Vec::new(), summary, error: None }
    }

    fn skipped(mut self, status: ScenarioStatus) -> Self {
        self.summary.status = status;
        self
    }

    fn check(&self, claim: &str, ruling: Ruling) -> Check {
        let held = match ruling {
            Ok(()) => Some(true),
            Err(Objection::Refuted(_)) => Some(false),
            Err(Objection::Undecided(_)) => None,
        };
        Check {
            scenario: self.summary.scenario.clone(),
            shell: self.summary.shell.clone(),
            claim: claim.into(),
            held,
            varies: false,
            detail: ruling.err().map(|(Objection::Refuted(detail) | Objection::Undecided(detail))| detail),
        }
    }
}

/// The subjects' roles that the arguments have left with no process.
fn vacant_roles<'a>(scenario: &'a Scenario, parts: &[SubjectPart]) -> Vec<&'a str> {
    let subjects = scenario.roles.iter().filter(|(_, role)| role.program.is_none());
    let names = subjects.map(|(name, _)| name.get_ref().as_str());
    names.filter(|name| parts.iter().all(|part| part.role != *name)).collect()
}
