//! Checks a scenario's claims against the analysis, and the analysis against the subjects' witness.

use super::file::{Claim, Pattern, RoleName, Scenario, applies};
use crate::{
    analysis::{Cause, FindingKind, Origin, Outcome, Reason, Record, SignalRecord},
    programs::Family,
    signal::Signal,
    stage::Testimony,
    trace::Pid,
};

/// A process that played a role.
pub struct Player {
    pub role: String,
    pub name: String,
    pub pid: Pid,
    /// Only subjects give one.
    pub testimony: Option<Testimony>,
}

/// Why something was not shown to hold. `Refuted` sorts first, as it outweighs a doubt.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Objection {
    Refuted(String),
    Undecided(String),
}

pub type Ruling = Result<(), Objection>;

pub struct Observations<'a> {
    pub records: &'a [Record],
    pub players: &'a [Player],
    /// The roles that the arguments left with no process.
    pub vacant: &'a [&'a str],
}

fn all(rulings: impl IntoIterator<Item = Ruling>) -> Ruling {
    rulings.into_iter().filter_map(Result::err).min().map_or(Ok(()), Err)
}

impl Observations<'_> {
    /// Each claim that is meant for this shell and these arguments, then the witness.
    pub fn rule<'a>(&self, scenario: &'a Scenario, shell: Family) -> Vec<(&'a str, bool, Ruling)> {
        let claims = scenario.claims.iter().map(|claim| claim.get_ref());
        let claims = claims.filter(|claim| applies(&claim.shells, &claim.except, shell));
        let claims =
            claims.filter(|claim| claim.roles().all(|(_, role)| !self.vacant.contains(&role.get_ref().as_str())));
        let mut rulings: Vec<_> = claims.map(|claim| (claim.says.as_str(), claim.varies, self.claim(claim))).collect();
        if self.players.iter().any(|player| player.testimony.is_some()) {
            let agreement = all(self.players.iter().map(|player| self.agrees_with(player)));
            rulings.push(("the programs' own account of their handlers agrees with the trace", false, agreement));
        }
        rulings
    }

    /// The origin of the first SIGHUP that the role's first process was sent.
    pub fn first_to_hang_up(&self, role: &RoleName) -> Option<Origin> {
        let job = self.playing(role).next()?;
        let hup = self.signals().find(|signal| signal.signal == Signal::HUP && signal.target.pid == job.pid)?;
        Some(hup.origin)
    }

    pub fn lived(&self, role: &RoleName) -> Option<bool> {
        self.playing(role).next().map(|job| !self.exited(job))
    }

    fn signals(&self) -> impl Iterator<Item = &SignalRecord> {
        self.records.iter().filter_map(Record::as_signal)
    }

    fn playing(&self, role: &RoleName) -> impl Iterator<Item = &Player> {
        self.players.iter().filter(move |player| player.role == *role.get_ref())
    }

    fn exited(&self, player: &Player) -> bool {
        self.records.iter().filter_map(Record::as_exit).any(|exit| exit.process.pid == player.pid)
    }

    /// For a conclusion that rests on something being absent from the trace.
    fn unless_lost(&self, ruling: Ruling) -> Ruling {
        if self.records.iter().any(|record| matches!(record, Record::Lost(_))) {
            return Err(Objection::Undecided("events were lost".into()));
        }
        ruling
    }

    fn refuted_by_absence(&self, detail: String) -> Ruling {
        self.unless_lost(Err(Objection::Refuted(detail)))
    }

    fn claim(&self, claim: &Claim) -> Ruling {
        if let Some((_, role)) = claim.roles().find(|(_, role)| self.playing(role).next().is_none()) {
            return Err(Objection::Undecided(format!("no process played `{role}`")));
        }
        let each = |roles: &[RoleName], rule: &dyn Fn(&Player) -> Ruling| {
            all(roles.iter().flat_map(|role| self.playing(role)).map(rule))
        };
        let finding = match &claim.finding {
            Some(expected) => all(self.playing(&expected.role).map(|player| self.found(player, expected.kind))),
            None => Ok(()),
        };
        all([
            all(claim.seen.iter().map(|pattern| self.seen(pattern))),
            all(claim.not_seen.iter().map(|pattern| self.not_seen(pattern))),
            self.in_order(&claim.in_order),
            each(&claim.lives, &|player| self.lives(player, claim.reason)),
            each(&claim.dies, &|player| self.dies(player)),
            finding,
        ])
    }

    fn found(&self, player: &Player, kind: FindingKind) -> Ruling {
        let mut findings = self.records.iter().filter_map(Record::as_finding);
        if findings.any(|found| found.kind.value == kind && found.process.pid == player.pid) {
            return Ok(());
        }
        self.refuted_by_absence(format!("no {kind} was found for {}", player.name))
    }

    fn dies(&self, player: &Player) -> Ruling {
        if self.exited(player) { Ok(()) } else { self.refuted_by_absence(format!("{} lived", player.name)) }
    }

    /// `None` if the record is `unknown` just where the pattern asks.
    fn matches(&self, pattern: &Pattern, signal: &SignalRecord) -> Option<bool> {
        fn fits<T: PartialEq>(wanted: Option<T>, actual: T, unknown: T) -> Option<bool> {
            let Some(wanted) = wanted else { return Some(true) };
            if actual == unknown && wanted != unknown { None } else { Some(wanted == actual) }
        }
        let plays = |role: &Option<RoleName>, pid: Option<Pid>| {
            role.as_ref().is_none_or(|role| self.playing(role).any(|player| Some(player.pid) == pid))
        };
        let tests = [
            Some(pattern.signal.is_none_or(|wanted| wanted == signal.signal)),
            Some(plays(&pattern.to, Some(signal.target.pid))),
            Some(plays(&pattern.from, signal.actor.as_ref().map(|actor| actor.pid))),
            fits(pattern.origin, signal.origin, Origin::Unknown),
            fits(pattern.cause, signal.cause.value, Cause::Unknown),
            fits(pattern.outcome, signal.outcome.value, Outcome::Unknown),
        ];
        if tests.contains(&Some(false)) {
            Some(false)
        } else if tests.contains(&None) {
            None
        } else {
            Some(true)
        }
    }

    fn unless_unknown(&self, pattern: &Pattern, ruling: Ruling) -> Ruling {
        match self.signals().find(|signal| self.matches(pattern, signal).is_none()) {
            Some(signal) => Err(Objection::Undecided(format!("the trace has {}", describe(signal)))),
            None => self.unless_lost(ruling),
        }
    }

    /// It must hold for each process in the role that it is addressed `to`.
    fn seen(&self, pattern: &Pattern) -> Ruling {
        let for_target = |target: Option<&Player>| {
            let to_target =
                || self.signals().filter(|signal| target.is_none_or(|player| player.pid == signal.target.pid));
            let found = to_target().filter(|signal| self.matches(pattern, signal) == Some(true)).count();
            let instead = || {
                let got: Vec<String> = to_target().take(6).map(describe).collect();
                let got = if got.is_empty() { "nothing".into() } else { got.join("; ") };
                let whom = target.map_or(String::new(), |player| format!(" to `{}`", player.name));
                let signals = if found == 1 { "signal" } else { "signals" };
                Err(Objection::Refuted(format!("found {found} such {signals}{whom}; the trace has {got}")))
            };
            match pattern.count {
                None if found > 0 => Ok(()),
                Some(count) if found > count => instead(),
                Some(count) if found == count => self.unless_unknown(pattern, Ok(())),
                _ => self.unless_unknown(pattern, instead()),
            }
        };
        match &pattern.to {
            Some(role) => all(self.playing(role).map(|player| for_target(Some(player)))),
            None => for_target(None),
        }
    }

    fn not_seen(&self, pattern: &Pattern) -> Ruling {
        match self.signals().find(|signal| self.matches(pattern, signal) == Some(true)) {
            Some(signal) => Err(Objection::Refuted(format!("the trace has {}", describe(signal)))),
            None => self.unless_unknown(pattern, Ok(())),
        }
    }

    fn in_order(&self, patterns: &[Pattern]) -> Ruling {
        let mut rest = self.signals();
        for (index, pattern) in patterns.iter().enumerate() {
            if !rest.any(|signal| self.matches(pattern, signal) == Some(true)) {
                let detail = format!("signal {} of the {} did not come in its turn", index + 1, patterns.len());
                return self.unless_unknown(pattern, Err(Objection::Refuted(detail)));
            }
        }
        Ok(())
    }

    fn lives(&self, player: &Player, reason: Option<Reason>) -> Ruling {
        if self.exited(player) {
            return Err(Objection::Refuted(format!("{} died", player.name)));
        }
        let survivor = self.records.iter().filter_map(Record::as_survivor).find(|one| one.process.pid == player.pid);
        self.unless_lost(match (reason, survivor.map(|survivor| survivor.reason)) {
            (None, _) => Ok(()),
            (wanted, found) if wanted == found => Ok(()),
            (_, Some(Reason::Unknown)) => Err(Objection::Undecided(format!("why {} lived is unknown", player.name))),
            (_, Some(found)) => Err(Objection::Refuted(format!("{} lived for the reason `{found}`", player.name))),
            (_, None) => Err(Objection::Refuted(format!("{} outlived no terminal", player.name))),
        })
    }

    fn agrees_with(&self, player: &Player) -> Ruling {
        let Some(testimony) = &player.testimony else { return Ok(()) };
        if testimony.alive == self.exited(player) {
            let (own, traced) = if testimony.alive { ("is alive", "exited") } else { ("is gone", "lived") };
            return self.refuted_by_absence(format!("{} {own}, but the trace says that it {traced}", player.name));
        }
        all(Signal::all().map(|caught| {
            let traced = |outcome| {
                let own = self.signals().filter(|signal| signal.signal == caught && signal.target.pid == player.pid);
                own.filter(|signal| signal.outcome.value == outcome).count()
            };
            let ran = testimony.caught.iter().filter(|&&signal| signal == caught).count();
            let handled = traced(Outcome::Handled);
            // A SIGCONT that resumes a process also runs its handler, if it has one.
            if (handled..=handled + traced(Outcome::Resumed)).contains(&ran) {
                return Ok(());
            }
            self.refuted_by_absence(format!(
                "{} counted {ran} of {caught}, but the trace shows {handled} handled",
                player.name
            ))
        }))
    }
}

fn describe(signal: &SignalRecord) -> String {
    let SignalRecord { signal, origin, cause, target, outcome, .. } = signal;
    format!("{signal} to `{}` ({origin}, {}, {})", target.comm, cause.value, outcome.value)
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use super::*;
    use crate::{
        analysis::Lost,
        scenario::{
            catalogue,
            file::{SHELL, STAGE},
        },
        testing::{analyse, scenes},
        trace::Fact,
    };

    /// The rulings on a recording of `disc`, after a change to what was traced or witnessed.
    fn disc(change: impl FnOnce(&mut Vec<Record>, &mut [Player])) -> Vec<Ruling> {
        let scenario = catalogue::find("disc", &[]).unwrap().0;
        let (header, facts) = scenes()[1].clone();
        let player = |part: crate::stage::SubjectPart| {
            let process =
                facts.iter().rev().flat_map(|fact| fact.processes()).find(|process| process.comm == part.name);
            let caught = if part.role == "same" { vec![Signal::HUP] } else { Vec::new() };
            let testimony = Some(Testimony { alive: part.role != "leader", caught });
            Player { pid: process.unwrap().pid, role: part.role, name: part.name, testimony }
        };
        let mut players: Vec<Player> = scenario.parts(&[]).unwrap().into_iter().map(player).collect();
        let mut records = analyse(&header, facts);
        change(&mut records, &mut players);
        let evidence = Observations { records: &records, players: &players, vacant: &[] };
        evidence.rule(&scenario, Family::Bash).into_iter().map(|(.., ruling)| ruling).collect()
    }

    /// Who played what in a recording, going by the names of its processes.
    fn players_in(scenario: &Scenario, facts: &[Fact]) -> Vec<Player> {
        let parts = scenario.parts(&[]).unwrap();
        let processes = || facts.iter().flat_map(Fact::processes);
        let last_names: BTreeMap<Pid, &str> = processes().map(|process| (process.pid, &*process.comm)).collect();
        let role_of = |name: &str| match name {
            "hup-trace" => Some(STAGE),
            _ => parts.iter().find(|part| part.name == name).map(|part| part.role.as_str()),
        };
        let shells = processes().filter(|process| process.leader && process.comm == "bash");
        let mut roles: BTreeSet<_> = shells.map(|shell| (SHELL, shell.pid)).collect();
        roles.extend(last_names.into_iter().filter_map(|(pid, name)| Some((role_of(name)?, pid))));
        // A subject that is never signalled has no fact under its own name.
        let unnamed = parts.iter().filter(|part| processes().all(|process| process.comm != part.name));
        roles.extend(unnamed.filter(|part| part.parent.is_some()).map(|part| (part.role.as_str(), Pid::MAX)));
        roles
            .into_iter()
            .map(|(role, pid)| Player { role: role.into(), name: role.into(), pid, testimony: None })
            .collect()
    }

    #[test]
    fn every_scenario_notices_if_kernel_and_shell_are_swapped() {
        let mut noticed = Vec::new();
        for (header, facts) in scenes() {
            let Some(Fact::Scene(scene)) = facts.first() else { continue };
            let Ok((scenario, _)) = catalogue::find(&scene.scenario, &[]) else { continue };
            let players = players_in(&scenario, facts);
            let mut records = analyse(header, facts.clone());
            let failures = |records: &[Record]| {
                let rulings = Observations { records, players: &players, vacant: &[] }.rule(&scenario, Family::Bash);
                let failed = rulings.into_iter().filter(|(_, varies, ruling)| !varies && ruling.is_err());
                failed.map(|(says, ..)| says).collect::<Vec<_>>()
            };
            assert_eq!(failures(&records), [""; 0], "{}, as it was recorded", scenario.name);
            let truth = records.clone();
            for record in &mut records {
                match record {
                    Record::Signal(signal) if signal.origin == Origin::Kernel => signal.origin = Origin::Shell,
                    Record::Signal(signal) if signal.origin == Origin::Shell => signal.origin = Origin::Kernel,
                    _ => {}
                }
            }
            if records != truth {
                assert!(!failures(&records).is_empty(), "{} passes with the wrong senders", scenario.name);
                noticed.push(scenario.name);
            }
        }
        let rest = catalogue::all().unwrap().into_iter().map(|scenario| scenario.name);
        let rest: Vec<String> = rest.filter(|name| !noticed.contains(name)).collect();
        assert_eq!(rest, ["orphan-tstp"], "only this one has no signal from the kernel or a shell");
    }

    #[test]
    fn every_signal_that_a_built_in_claim_relies_on_has_its_origin_and_cause() {
        for scenario in catalogue::all().unwrap().into_iter().chain(catalogue::proofs().unwrap()) {
            for claim in scenario.claims.iter().map(|claim| claim.get_ref()) {
                let is_pinned = |pattern: &Pattern| pattern.origin.is_some() && pattern.cause.is_some();
                assert!(claim.seen.iter().chain(&claim.in_order).all(is_pinned), "{}: {}", scenario.name, claim.says);
            }
        }
    }

    #[test]
    fn a_witness_that_disagrees_with_the_trace_refutes_the_run() {
        let rulings = disc(|_, players| players[1].testimony.as_mut().unwrap().caught.push(Signal::HUP));
        assert!(matches!(rulings[..], [Ok(()), Ok(()), Ok(()), Ok(()), Err(Objection::Refuted(_))]));
    }

    #[test]
    fn a_claim_of_absence_is_undecided_after_a_loss() {
        let rulings = disc(|records, _| records.push(Record::Lost(Lost { time: 0, count: 1, flood: false })));
        assert!(matches!(rulings[2..], [Err(Objection::Undecided(_)), Err(Objection::Undecided(_)), Ok(())]));
    }
}
