//! How a command took the keys that interrupt and suspend it, and how it left its terminal.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    analysis::{Clue, FindingKind, Judged, observed},
    trace::{Action, Fact, Generate, Handback, Info, Mark, Modes, Pid, Queueing, State},
};

const DOUBLED: Judged<FindingKind> = observed(FindingKind::SignalDoubled, Clue::CtrlCDoubled);

const HUNG_UP_TWICE: Judged<FindingKind> = observed(FindingKind::SignalDoubled, Clue::HangupDoubled);

#[derive(Default)]
pub struct Cleanup {
    given: Option<Modes>,
    handbacks: Vec<Handback>,
    /// What the census under way has shown, and what the last one did.
    reading: BTreeMap<Pid, State>,
    last_read: BTreeMap<Pid, State>,
    after_suspend: BTreeMap<Pid, State>,
    after_resume: Option<BTreeMap<Pid, State>>,
    /// Those to which the terminal sent SIGINT.
    interrupted: BTreeSet<Pid>,
    /// The sender and the target of each SIGINT that a process sent to one that would notice it.
    relayed: BTreeSet<(Pid, Pid)>,
    /// For each living process, how many SIGHUPs from others it has noticed.
    hangups: BTreeMap<Pid, u32>,
}

impl Cleanup {
    pub fn observe(&mut self, fact: &Fact) {
        match fact {
            Fact::Seen(seen) => {
                self.reading.insert(seen.process.pid, seen.state);
            }
            Fact::Census(_) => self.last_read = std::mem::take(&mut self.reading),
            Fact::Generate(event) if event.signal.number() == libc::SIGINT => self.note_interrupt(event),
            Fact::Generate(event) if event.signal.number() == libc::SIGHUP => self.note_hangup(event),
            Fact::Exit(exit) => _ = self.hangups.remove(&exit.process.pid),
            Fact::Mark { mark: Mark::Ending, .. } => self.hangups.clear(),
            Fact::Mark { mark: Mark::Given(modes), .. } => self.given = Some(*modes),
            Fact::Mark { mark: Mark::Left(handback), .. } => self.handbacks.push(*handback),
            Fact::Mark { mark: Mark::Suspended, .. } => self.after_suspend = self.last_read.clone(),
            Fact::Mark { mark: Mark::Resumed, .. } => self.after_resume = Some(self.last_read.clone()),
            _ => {}
        }
    }

    fn note_interrupt(&mut self, event: &Generate) {
        if event.info == Info::Privileged {
            self.interrupted.insert(event.target.pid);
        } else if is_noticed(event) {
            self.relayed.insert((event.running.pid, event.target.pid));
        }
    }

    fn note_hangup(&mut self, event: &Generate) {
        // A second one that comes while the first is pending is merged with it.
        if is_noticed(event) && event.result == Queueing::Queued {
            *self.hangups.entry(event.target.pid).or_default() += 1;
        }
    }

    pub fn stopped(&self, pid: Pid) -> Option<bool> {
        self.after_suspend.get(&pid).map(|&state| state == State::Stopped)
    }

    pub fn resumed(&self, pid: Pid) -> Option<bool> {
        if self.stopped(pid) != Some(true) {
            return None;
        }
        Some(self.after_resume.as_ref()?.get(&pid) != Some(&State::Stopped))
    }

    /// Each with the process that it is about. `shell` is the one that the command was typed into.
    pub fn findings(&self, shell: Option<Pid>) -> Vec<(Pid, Judged<FindingKind>)> {
        let mut found = Vec::new();
        for handback in &self.handbacks {
            if let Some(given) = self.given
                && given != handback.modes
            {
                found.push((handback.top, modes_not_restored(given, handback)));
            }
            if handback.foreground != handback.group && Some(handback.foreground) != shell {
                found.push((handback.top, foreground_not_returned(handback)));
            }
        }
        for &(sender, target) in &self.relayed {
            let both_had_it = self.interrupted.contains(&sender) && self.interrupted.contains(&target);
            if both_had_it && !found.contains(&(target, DOUBLED)) {
                found.push((target, DOUBLED));
            }
        }
        found.extend(self.hangups.iter().filter(|&(_, &times)| times > 1).map(|(&pid, _)| (pid, HUNG_UP_TWICE)));
        found
    }
}

/// Whether it is from another process, and its target handles it or may read it from a signalfd.
fn is_noticed(event: &Generate) -> bool {
    let target = &event.target_state;
    let takes_it = target.action == Action::Handler || target.blocked;
    takes_it && target.dying.is_none() && event.running.pid != event.target.pid
}

/// It names the change that a user would notice first.
fn modes_not_restored(given: Modes, handback: &Handback) -> Judged<FindingKind> {
    let switched_off = given.local & !handback.modes.local;
    let [at_end, at_stop] = if switched_off & libc::ICANON != 0 {
        [Clue::EndedInRawMode, Clue::StoppedInRawMode]
    } else if switched_off & libc::ECHO != 0 {
        [Clue::EndedWithoutEcho, Clue::StoppedWithoutEcho]
    } else {
        [Clue::EndedWithOtherModes, Clue::StoppedWithOtherModes]
    };
    observed(FindingKind::ModesNotRestored, if handback.stopped { at_stop } else { at_end })
}

fn foreground_not_returned(handback: &Handback) -> Judged<FindingKind> {
    let evidence = if handback.stopped { Clue::StoppedInBackground } else { Clue::EndedInBackground };
    observed(FindingKind::ForegroundNotReturned, evidence)
}
