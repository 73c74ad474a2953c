//! The terminal that `keep` would hold for a process, and who holds it already.

use smol_str::SmolStr;

use super::remedy::Remedy;
use crate::{
    analysis::{
        Clue, DeathCause, Effect, Goal, Risk,
        model::{Entry, Model, Who, same_devpts},
        prospects::Cascade,
        verdicts::logind,
    },
    arch::Call,
    programs::{Role, SUDO_RS},
    trace::{HOLDER, OpenTerminal, State},
};

const MAX_NESTING: usize = 8;

/// The terminal whose close a user would bring about by leaving.
#[derive(Clone, PartialEq)]
pub struct OuterTerminal {
    pub name: SmolStr,
    pub devpts: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Kept {
    pub holder: Holder,
    pub terminal: SmolStr,
    /// The terminal's owner has gone.
    pub is_abandoned: bool,
    pub waits_for_input: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Holder {
    pub process: Who,
    pub log: String,
}

impl OuterTerminal {
    /// It looks past the ptys that sudo and script put in between.
    pub(super) fn of(model: &Model, entry: &Entry) -> Option<Self> {
        let mut terminal = Self::nearest(entry)?;
        for _ in 0..MAX_NESTING {
            let passes_on = |owner: &&Entry| matches!(owner.who.role(), Some(Role::Relay | Role::Wrapper));
            let mut outer = terminal.owners(model).into_iter().filter(passes_on).filter_map(Self::nearest);
            let Some(outer) = outer.find(|outer| *outer != terminal) else { break };
            terminal = outer;
        }
        Some(terminal)
    }

    fn nearest(entry: &Entry) -> Option<Self> {
        if entry.is_attached() {
            return Some(Self { name: entry.who.tty.clone(), devpts: entry.who.devpts });
        }
        // A multiplexer has its clients' terminals open, and needs none of them.
        if entry.who.role() == Some(Role::Multiplexer) {
            return None;
        }
        let is_own = |open: &OpenTerminal| entry.open_terminals().iter().any(|it| it.master && it.name == open.name);
        let open = entry.open_terminals().iter().find(|open| !open.deleted && !is_own(open))?;
        Some(Self { name: open.name.clone(), devpts: open.devpts })
    }

    pub(super) fn is_pty(&self) -> bool {
        self.name.starts_with("pts/")
    }

    pub(super) fn is(&self, open: &OpenTerminal) -> bool {
        open.name == self.name && same_devpts(open.devpts, self.devpts) && !open.deleted
    }

    fn controls(&self, entry: &Entry) -> bool {
        entry.is_attached() && entry.who.tty == self.name && same_devpts(entry.who.devpts, self.devpts)
    }

    pub(super) fn leader<'a>(&self, model: &'a Model) -> Option<&'a Entry> {
        model.processes.living().find(|entry| entry.who.leader && self.controls(entry))
    }

    /// Those that hold its master in order to read it, the oldest first.
    pub(super) fn owners<'a>(&self, model: &'a Model) -> Vec<&'a Entry> {
        let holds = |entry: &&Entry| entry.open_terminals().iter().any(|open| open.master && self.is(open));
        let holders = model.processes.living().filter(holds);
        let mut owners: Vec<&Entry> = holders.filter(|it| it.who.comm != HOLDER && !self.controls(it)).collect();
        owners.sort_by_key(|owner| (owner.who.start, owner.who.pid));
        owners
    }

    /// Any process can take a holder's name, so its word counts only as far as it can be checked.
    pub(super) fn holder(&self, model: &Model, job: &Entry) -> Option<Holder> {
        model.processes.living().filter(|entry| entry.who.comm == HOLDER).find_map(|entry| {
            let arguments: Vec<&str> = entry.who.program.as_ref()?.arguments().collect();
            let [_, name, devpts, log, ..] = arguments[..] else { return None };
            let is_credible = if entry.sighting.as_ref()?.files_unread {
                entry.who.uid == 0 || entry.who.uid == self.leader(model).unwrap_or(job).who.uid
            } else {
                entry.open_terminals().iter().any(|open| open.master && self.is(open))
            };
            if !is_credible || name != self.name || !same_devpts(devpts.parse().ok()?, self.devpts) {
                return None;
            }
            Some(Holder { process: entry.who.clone(), log: log.into() })
        })
    }

    /// False where that cannot be seen, as only root can.
    pub(super) fn is_abandoned(&self, model: &Model) -> bool {
        model.master_holders(&self.name, self.devpts).next().is_some() && self.owners(model).is_empty()
    }
}

/// For `inspect`: what the going of a terminal's owner would do, if `keep` holds that terminal.
pub fn cascade<'a>(model: &'a Model, leader: &'a Entry, family: &[&'a Entry]) -> Option<Cascade<'a>> {
    let terminal = OuterTerminal::of(model, leader)?;
    terminal.holder(model, leader)?;
    if terminal.is_abandoned(model) {
        return Some(Cascade::without_close(model, family));
    }
    Some(Cascade::if_held(model, terminal.leader(model)?, family))
}

/// For `why`: how `keep` holds a process's terminal, if it does.
pub fn kept(model: &Model, entry: &Entry) -> Option<Kept> {
    let terminal = OuterTerminal::of(model, entry)?;
    Some(Kept {
        holder: terminal.holder(model, entry)?,
        is_abandoned: terminal.is_abandoned(model),
        waits_for_input: waits_for_input(model, entry),
        terminal: terminal.name,
    })
}

/// The log of a holder that is alive, if its arguments name the terminal of this process.
pub fn log_of(model: &Model, holder: &Entry, job: &Entry) -> Option<String> {
    let arguments: Vec<&str> = holder.who.program.as_ref()?.arguments().collect();
    let [_, name, devpts, log, ..] = arguments[..] else { return None };
    let is_credible = holder.who.uid == 0 || holder.who.uid == job.who.uid;
    let is_its =
        |entry: &Entry| entry.who.tty == name && devpts.parse().is_ok_and(|it| same_devpts(it, entry.who.devpts));
    // sudo and script put a pty of their own in between.
    let mut line =
        [job].into_iter().chain(model.processes.ancestors(job).filter(|it| it.who.only_carries_out_orders()));
    (holder.alive && is_credible && line.any(is_its)).then(|| log.into())
}

/// Whether it, or a process below it, is in a read of its terminal.
pub(super) fn waits_for_input(model: &Model, entry: &Entry) -> bool {
    let reads = |reader: &&Entry| {
        let Some((Call::Read, [descriptor, ..])) = model.call_of(reader) else { return false };
        reader.open_terminals().iter().any(|open| !open.master && open.descriptor == descriptor)
    };
    let is_its =
        |reader: &Entry| model.processes.ancestors(reader).chain([reader]).any(|above| above.who.pid == entry.who.pid);
    model.processes.living().filter(reads).any(is_its)
}

/// sudo-rs stops copying from its own pty once the outer terminal's session has ended, as it does on `exit`.
/// A job in the foreground leaves its user no prompt to type that at.
pub(super) fn stalls_on_exit(job: &[&Entry]) -> Option<Risk> {
    let relays = |member: &&Entry| member.who.exe == SUDO_RS && member.open_terminals().iter().any(|open| open.master);
    let is_in_background = job[0].is_attached() && !job[0].who.is_in_foreground();
    (is_in_background && job.iter().any(relays))
        .then_some(Risk { kind: DeathCause::DeadTerminal, detail: Clue::SudoRsStalls })
}

/// For `inspect`: `keep`, if a running job has a risk that it may take away.
pub fn offer_against(model: &Model, entry: &Entry, risks: &[Risk]) -> Option<Remedy> {
    let comes_of_close =
        |risk: &Risk| matches!(risk.kind, DeathCause::Hangup | DeathCause::DeadTerminal | DeathCause::BrokenPipe);
    let is_doomed = logind::kills_at_logout(model, &entry.who);
    if is_doomed || !risks.iter().any(comes_of_close) || is_idle_shell(entry) || entry.state() == State::Stopped {
        return None;
    }
    let terminal = OuterTerminal::of(model, entry)?;
    if !terminal.is_pty() || terminal.holder(model, entry).is_some() || entry.who.role() == Some(Role::Client) {
        return None;
    }
    let command = format!("sudo hup-trace keep {}", entry.who.pid);
    Some(Remedy { now: true, ..Remedy::new(Goal::Keep, command, Effect::HoldsTerminal) })
}

/// For `why`: as [`offer_against`] the risks of a close of its own terminal.
pub fn offer(model: &Model, entry: &Entry) -> Option<Remedy> {
    let leader = OuterTerminal::nearest(entry)?.leader(model)?;
    offer_against(model, entry, &Cascade::if_closed(model, leader, &[entry]).outlook(entry).risks)
}

pub(super) fn is_idle_shell(entry: &Entry) -> bool {
    entry.who.is_interactive_shell() && !entry.who.is_fork && entry.who.command_string().is_none()
}
