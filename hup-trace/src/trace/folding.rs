//! `watch --fold`: turns a long run of alike signals into a count.
//!
//! Only the last signal of a run can explain what its target does next. So the last is held back, and is let
//! through before any other fact about that process.

use foldhash::HashMap;
use smol_str::SmolStr;

use super::{Action, AlikeSignals, Deliver, Fact, Generate, Info, Pid, Queueing, Repeats, SECOND, Time};
use crate::signal::Signal;

/// So many alike signals are told one by one.
const TOLD_SINGLY: u32 = 20;
/// A run is over after a pause of this length.
const PAUSE: Time = 60 * SECOND;
/// A signal is held for as long as its run had lasted, up to this. So a burst is soon counted, and a long run seldom.
const MAX_HOLD: Time = 3600 * SECOND;
const SWEEP_INTERVAL: Time = 3 * SECOND;
/// Signals of further kinds to the same process are not folded.
const MAX_RUNS: usize = 256;

#[derive(Default)]
pub struct Folding {
    /// The runs that each process is the target of, the latest last.
    targets: HashMap<Pid, Vec<Streak>>,
    next_sweep: Time,
    is_holding: bool,
}

/// What alike signals to one process share. A loop may start a new `kill` for each, so the sender's pid is not in it.
#[derive(PartialEq)]
struct Likeness {
    signal: Signal,
    sender: (Pid, u32, SmolStr),
    target_start: u64,
    result: Queueing,
    action: Action,
    resumes: bool,
}

struct Streak {
    likeness: Likeness,
    told: u32,
    first: Time,
    last: Time,
    held: Option<Held>,
}

struct Held {
    generate: Box<Generate>,
    deliver: Option<Deliver>,
    /// How many came before it, and when the first of them did.
    folded: u64,
    since: Time,
}

impl Folding {
    /// Adds to `passed` the facts that this one lets through, and itself unless it is folded.
    pub fn feed(&mut self, fact: Fact, passed: &mut Vec<Fact>) {
        if let Some(time) = fact.time() {
            self.sweep(time, passed);
        }
        let unfolded = match fact {
            Fact::Generate(event) => self.hold_signal(event).map(Fact::Generate),
            Fact::Deliver(event) => self.hold_delivery(event).map(Fact::Deliver),
            other => Some(other),
        };
        let Some(fact) = unfolded else { return };
        match &fact {
            // A released signal may call for a census, which must not release the next.
            Fact::Seen(_) => {}
            Fact::Generate(event) if event.tallied => {}
            Fact::Deliver(Deliver { pid, .. }) | Fact::Refused { pid, .. } => self.release(*pid, passed),
            Fact::Exit(exit) => {
                self.release(exit.process.pid, passed);
                self.targets.remove(&exit.process.pid);
            }
            _ => fact.processes().for_each(|process| self.release(process.pid, passed)),
        }
        passed.push(fact);
    }

    /// When [`Folding::sweep`] may next have something to let through.
    pub fn deadline(&self) -> Option<Time> {
        self.is_holding.then_some(self.next_sweep)
    }

    /// Ends the runs that have paused, and sums up the long ones. With `Time::MAX` it ends all.
    pub fn sweep(&mut self, now: Time, passed: &mut Vec<Fact>) {
        if now < self.next_sweep {
            return;
        }
        self.next_sweep = now.saturating_add(SWEEP_INTERVAL);
        let is_over = |run: &Streak| now.saturating_sub(run.last) >= PAUSE;
        let is_due = |run: &Streak| {
            let hold = |held: &Held| held.since.saturating_sub(run.first).clamp(SECOND, MAX_HOLD);
            run.held.as_ref().is_some_and(|held| is_over(run) || now.saturating_sub(held.since) >= hold(held))
        };
        self.targets.retain(|_, runs| {
            if runs.iter().any(is_due) {
                release(runs, passed);
            }
            runs.retain(|run| !is_over(run));
            !runs.is_empty()
        });
        self.is_holding = self.targets.values().flatten().any(|run| run.held.is_some());
    }

    /// Gives the signal back if it is to be told.
    fn hold_signal(&mut self, event: Box<Generate>) -> Option<Box<Generate>> {
        let is_kernels_hangup = event.signal.is_hup_or_cont() && event.info == Info::Privileged;
        if is_kernels_hangup || event.tallied || event.target_state.dying.is_some() {
            return Some(event);
        }
        let likeness = Likeness {
            signal: event.signal,
            sender: (event.running.sid, event.running.uid, event.running.comm.clone()),
            target_start: event.target.start,
            result: event.result,
            action: event.target_state.action,
            resumes: event.target_state.woken.is_some(),
        };
        let runs = self.targets.entry(event.target.pid).or_default();
        let mut run = match runs.iter().rposition(|run| run.likeness == likeness) {
            Some(index) => runs.remove(index),
            None if runs.len() < MAX_RUNS => Streak { likeness, told: 0, first: event.time, last: 0, held: None },
            None => return Some(event),
        };
        run.last = event.time;
        if run.told < TOLD_SINGLY {
            run.told += 1;
            runs.push(run);
            return Some(event);
        }
        run.held = Some(match run.held {
            Some(before) => Held { generate: event, deliver: None, folded: before.folded + 1, since: before.since },
            None => Held { since: event.time, generate: event, deliver: None, folded: 0 },
        });
        runs.push(run);
        self.is_holding = true;
        None
    }

    /// Gives the delivery back unless it is that of a signal which is held or folded.
    fn hold_delivery(&mut self, event: Deliver) -> Option<Deliver> {
        let Some(runs) = self.targets.get_mut(&event.pid) else { return Some(event) };
        let is_its =
            |held: &&mut Held| held.generate.signal == event.signal && held.generate.result == Queueing::Queued;
        let Some(held) = runs.iter_mut().rev().filter_map(|run| run.held.as_mut()).find(is_its) else {
            return Some(event);
        };
        held.deliver = Some(event);
        None
    }

    fn release(&mut self, target: Pid, passed: &mut Vec<Fact>) {
        if let Some(runs) = self.targets.get_mut(&target) {
            release(runs, passed);
        }
    }
}

fn release(runs: &mut [Streak], passed: &mut Vec<Fact>) {
    for mut held in runs.iter_mut().filter_map(|run| run.held.take()) {
        let event = &mut held.generate;
        if held.folded > 0 {
            event.earlier = Some(AlikeSignals { count: held.folded, since: held.since, from_siblings: false });
            passed.push(Fact::Repeats(Repeats {
                time: event.time,
                since: held.since,
                count: held.folded,
                signal: event.signal,
                sender_comm: event.running.comm.clone(),
                sender_pid: 0,
                target_pid: event.target.pid,
                target_comm: event.target.comm.clone(),
            }));
        }
        passed.push(Fact::Generate(held.generate));
        passed.extend(held.deliver.map(Fact::Deliver));
    }
}

#[cfg(test)]
mod tests {
    use libc::{SIGCONT, SIGKILL, SIGSTOP, SIGTERM};

    use super::*;
    use crate::analysis::cases::Case;

    fn fold(case: &Case) -> Case {
        let mut folding = Folding::default();
        let mut facts = Vec::new();
        for fact in &case.facts {
            folding.feed(fact.clone(), &mut facts);
        }
        folding.sweep(Time::MAX, &mut facts);
        Case { facts, ..case.clone() }
    }

    /// How many are told singly, and how many are counted.
    fn signals(case: &Case) -> (u64, u64) {
        let told = case.facts.iter().filter(|fact| matches!(fact, Fact::Generate(_))).count() as u64;
        let counts = case.facts.iter().map(|fact| if let Fact::Repeats(folded) = fact { folded.count } else { 0 });
        (told, counts.sum())
    }

    #[test]
    fn a_throttler_costs_a_few_lines_an_hour_and_each_of_its_signals_is_counted() {
        const ROUNDS: u64 = 3 * 3600;
        let mut case = Case::new();
        let throttler = case.daemon("cpulimit");
        let job = case.daemon("encode");
        for _ in 0..ROUNDS {
            case.kill(throttler, job, SIGSTOP);
            case.kill(throttler, job, SIGCONT);
            case.now += SECOND;
        }
        case.kill(throttler, job, SIGKILL);
        let folded = fold(&case);
        let (told, counted) = signals(&folded);
        assert!(told < 70, "{told}");
        assert_eq!(told + counted, 2 * ROUNDS + 1);
        assert_eq!(folded.death(job), "kill");
    }

    #[test]
    fn a_burst_is_counted_at_the_next_sweep_and_its_last_signal_has_the_count() {
        let mut case = Case::new();
        let [sender, job] = ["sender", "server"].map(|command| case.daemon(command));
        case.handle(job, SIGTERM);
        (0..30).for_each(|_| case.kill(sender, job, SIGTERM));
        let (mut folding, mut facts) = (Folding::default(), Vec::new());
        case.facts.iter().for_each(|fact| folding.feed(fact.clone(), &mut facts));
        assert!(folding.deadline() <= Some(case.now + SWEEP_INTERVAL));
        folding.sweep(case.now + SWEEP_INTERVAL, &mut facts);
        assert_eq!(Case { facts, ..case }.signal_record(job, SIGTERM).count, 10);
    }

    #[test]
    fn signals_with_long_pauses_between_them_are_all_told() {
        for (pause, is_folded) in [(PAUSE - SECOND, true), (PAUSE + SWEEP_INTERVAL, false)] {
            let mut case = Case::new();
            let sender = case.daemon("monitor");
            let job = case.daemon("server");
            for _ in 0..30 {
                case.kill(sender, job, SIGCONT);
                case.now += pause;
            }
            assert_eq!(signals(&fold(&case)).1 > 0, is_folded);
        }
    }

    #[test]
    fn the_last_of_a_run_still_explains_the_exit_that_follows_it() {
        let mut case = Case::new();
        let sender = case.daemon("supervisor");
        let job = case.daemon("server");
        case.handle(job, SIGTERM);
        for _ in 0..200 {
            case.now += SECOND;
            case.kill(sender, job, SIGTERM);
        }
        case.exit(job, 0);
        let folded = fold(&case);
        assert_eq!(signals(&folded), (24, 176));
        assert_eq!(folded.death(job), "kill");
    }
}
