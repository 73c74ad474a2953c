//! The scenario file format, which docs/scenarios.md describes.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use serde::Deserialize;
use toml::Spanned;

use crate::{
    analysis::{Cause, FindingKind, Origin, Outcome, Reason},
    programs::Family,
    signal::Signal,
    stage::{Cue, Ending, Keystroke, Placement, SubjectPart},
};

/// The newest version that this release reads.
pub const FORMAT: u32 = 1;
/// The role of the shell in the terminal, or of whatever leads its session.
pub const SHELL: &str = "shell";
/// The role of hup-trace itself, which closes terminals and carries out `send`.
pub const STAGE: &str = "stage";
/// Each subject takes a descriptor, of which a process usually has 1024.
const MAX_ARGUMENTS: usize = 900;

/// A role's name, with its place in the file.
pub type RoleName = Spanned<String>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    #[serde(rename = "format")]
    _format: Option<u32>,
    #[serde(default)]
    pub name: String,
    #[serde(default)]
    pub title: String,
    /// The same experiment in The Linux Programming Interface: a program, and its arguments.
    pub book: Option<String>,
    /// To trace besides SIGHUP, SIGCONT and those that the file mentions.
    #[serde(default)]
    signals: Vec<Signal>,
    #[serde(default)]
    pub login: bool,
    /// A line that leads the session in place of an interactive shell.
    pub leader: Option<String>,
    pub shells: Option<Vec<Family>>,
    #[serde(default)]
    pub except: Vec<Family>,
    /// The role whose fate the matrix shows.
    pub job: Option<RoleName>,
    pub arguments: Option<Arguments>,
    #[serde(default)]
    pub roles: BTreeMap<RoleName, RoleTable>,
    #[serde(rename = "step")]
    pub steps: Vec<Spanned<Instruction>>,
    #[serde(default, rename = "claim")]
    pub claims: Vec<Spanned<Claim>>,
}

/// Each argument on the command line adds a numbered process in the role that it chooses.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Arguments {
    pub choices: BTreeMap<String, RoleName>,
    pub default: Vec<Spanned<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
#[serde(expecting = "a table")]
pub struct RoleTable {
    pub parent: Option<RoleName>,
    #[serde(default)]
    pub group: Placement,
    #[serde(default)]
    pub catch: Vec<Spanned<Signal>>,
    #[serde(default)]
    pub ignore: Vec<Spanned<Signal>>,
    #[serde(default)]
    pub block: Vec<Spanned<Signal>>,
    pub parent_death: Option<Signal>,
    /// Not a subject, but any real program of this name.
    pub program: Option<String>,
}

/// A `[[step]]`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
#[serde(expecting = "a table")]
pub struct Instruction {
    #[serde(rename = "type")]
    pub line: Option<String>,
    /// The roles to wait for; by default, the subjects that the line names as `./role`.
    pub starts: Option<Vec<RoleName>>,
    pub press: Option<Keystroke>,
    pub tell: Option<Cue>,
    pub send: Option<Signal>,
    pub to: Option<RoleName>,
    pub end: Option<Ending>,
    pub terminal: Option<TerminalChange>,
    pub shells: Option<Vec<Family>>,
    #[serde(default)]
    pub except: Vec<Family>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TerminalChange {
    New,
    Tostop,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Claim {
    pub says: String,
    pub shells: Option<Vec<Family>>,
    #[serde(default)]
    pub except: Vec<Family>,
    #[serde(default)]
    pub varies: bool,
    #[serde(default)]
    pub seen: Vec<Pattern>,
    #[serde(default)]
    pub not_seen: Vec<Pattern>,
    #[serde(default)]
    pub in_order: Vec<Pattern>,
    #[serde(default)]
    pub lives: Vec<RoleName>,
    pub reason: Option<Reason>,
    #[serde(default)]
    pub dies: Vec<RoleName>,
    pub finding: Option<ExpectedFinding>,
}

/// Matches the signal records that have all the values given.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pattern {
    pub signal: Option<Signal>,
    pub from: Option<RoleName>,
    pub to: Option<RoleName>,
    pub origin: Option<Origin>,
    pub cause: Option<Cause>,
    pub outcome: Option<Outcome>,
    pub count: Option<usize>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExpectedFinding {
    pub kind: FindingKind,
    pub role: RoleName,
}

/// Whether something marked with `shells` and `except` is meant for this shell.
pub fn applies(shells: &Option<Vec<Family>>, except: &[Family], shell: Family) -> bool {
    shells.as_ref().is_none_or(|shells| shells.contains(&shell)) && !except.contains(&shell)
}

impl Instruction {
    pub fn is_for(&self, shell: Family) -> bool {
        applies(&self.shells, &self.except, shell)
    }
}

impl Claim {
    pub fn patterns(&self) -> impl Iterator<Item = &Pattern> {
        self.seen.iter().chain(&self.not_seen).chain(&self.in_order)
    }

    pub fn roles(&self) -> impl Iterator<Item = (&'static str, &RoleName)> {
        let ends = self.patterns().flat_map(|pattern| [("from", &pattern.from), ("to", &pattern.to)]);
        ends.filter_map(|(key, role)| Some((key, role.as_ref()?)))
            .chain(self.lives.iter().map(|role| ("lives", role)))
            .chain(self.dies.iter().map(|role| ("dies", role)))
            .chain(self.finding.iter().map(|finding| ("role", &finding.role)))
    }
}

impl Scenario {
    pub fn role(&self, name: &str) -> Option<&RoleTable> {
        self.roles.iter().find(|(key, _)| key.get_ref() == name).map(|(_, role)| role)
    }

    /// The name of each role that a real program plays, and of that program.
    pub fn programs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.roles.iter().filter_map(|(name, role)| Some((name.get_ref().as_str(), role.program.as_deref()?)))
    }

    /// The subject that leads the session, if the `leader` line is no more than its name.
    pub fn leading_subject(&self) -> Option<&str> {
        let name = self.leader.as_ref()?.strip_prefix("./")?;
        let role = self.role(name)?;
        if role.program.is_none() && role.parent.is_none() { Some(name) } else { None }
    }

    pub fn traced_signals(&self) -> Vec<Signal> {
        let caught = self.roles.values().flat_map(|role| &role.catch).map(|signal| *signal.get_ref());
        let sent = self.steps.iter().filter_map(|step| step.get_ref().send);
        let claimed = self.claims.iter().flat_map(|claim| claim.get_ref().patterns()).filter_map(|one| one.signal);
        let mut signals = [&self.signals[..], &[Signal::HUP, Signal::CONT]].concat();
        signals.extend(caught.chain(sent).chain(claimed));
        signals.sort();
        signals.dedup();
        signals
    }

    /// The subjects to start, given the arguments on the command line.
    pub fn parts(&self, given: &[String]) -> Result<Vec<SubjectPart>> {
        let mut chosen: Vec<&str> = Vec::new();
        let mut optional: Vec<&str> = Vec::new();
        if let Some(Arguments { choices, default }) = &self.arguments {
            ensure!(given.len() <= MAX_ARGUMENTS, "{} takes at most {MAX_ARGUMENTS} arguments", self.name);
            optional.extend(choices.values().map(|role| role.get_ref().as_str()));
            let mut arguments: Vec<&String> = given.iter().collect();
            if arguments.is_empty() {
                arguments.extend(default.iter().map(Spanned::get_ref));
            }
            for argument in arguments {
                let Some(role) = choices.get(&argument.to_lowercase()) else {
                    let valid: Vec<String> = choices.iter().map(|(word, role)| format!("`{word}` ({role})")).collect();
                    bail!("{} has no argument {argument:?}; it takes {}", self.name, valid.join(" or "));
                };
                chosen.push(role.get_ref());
            }
        } else if let Some(argument) = given.first() {
            bail!("{} takes no arguments, but was given {argument:?}", self.name);
        }

        let mut in_file_order: Vec<&RoleName> = self.roles.keys().collect();
        in_file_order.sort_by_key(|name| name.span().start);
        let single = in_file_order.into_iter().map(|name| name.get_ref().as_str());
        let single = single.filter(|name| !optional.contains(name)).map(|name| (name, name.to_owned()));
        let numbered = chosen.iter().enumerate().map(|(index, &role)| {
            (role, format!("{role}-{}", chosen[..=index].iter().filter(|&&other| other == role).count()))
        });
        let plain = |signals: &[Spanned<Signal>]| signals.iter().map(|signal| *signal.get_ref()).collect();
        let part = |(role_name, name): (&str, String)| {
            let role = self.role(role_name).filter(|role| role.program.is_none())?;
            Some(SubjectPart {
                name,
                role: role_name.to_owned(),
                parent: role.parent.as_ref().map(|parent| parent.get_ref().clone()),
                group: role.group,
                catch: plain(&role.catch),
                ignore: plain(&role.ignore),
                block: plain(&role.block),
                parent_death: role.parent_death,
            })
        };
        Ok(single.chain(numbered).filter_map(part).collect())
    }
}
