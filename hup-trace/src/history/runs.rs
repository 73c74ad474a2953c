//! Counts a long run of alike answers, so that it takes few lines.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::answer::Answer;
use crate::{
    analysis::account::{Label, Likeness, Topic},
    trace::{Identity, Moment, SECOND, Time},
};

/// So many of a run get a line each: of deaths, and of events and quick failures.
const SINGLE_DEATHS: u64 = 100;
const SINGLE_EVENTS: u64 = 20;
/// The pause between two counts of events doubles, up to this. Deaths are written each second, with their pids.
const LONGEST_PAUSE: Time = 20 * 60 * SECOND;
/// A count is written once nothing has been added to it for this long.
const LULL: Time = 10 * SECOND;
const MAX_RUNS: usize = 10_000;

/// The process, for events; the user; and what the answers have in common.
type Key = (Option<Identity>, u32, Likeness);

#[derive(Default)]
pub struct Runs {
    runs: HashMap<Key, Run>,
    /// The latest answer of each run that has some unwritten, standing for all those, and when it is due.
    counts: BTreeMap<Key, (Answer, Moment)>,
}

struct Run {
    singles: u64,
    pause: Time,
    last: Moment,
}

impl Runs {
    /// Returns what is to be written now.
    pub fn add(&mut self, mut answer: Answer) -> Vec<Answer> {
        let label = &mut answer.label;
        let mut ready = Vec::new();
        let key = match label.topic {
            Topic::Event => (Some(label.identity()), label.uid, label.likeness),
            Topic::End => {
                // What a process lived through comes before its end.
                let own = Some(label.identity());
                let range = (own, 0, Likeness::default())..=(own, u32::MAX, Likeness::MAX);
                ready.extend(self.counts.extract_if(range, |_, _| true).map(|(_, (count, _))| count));
                (None, label.uid, label.likeness)
            }
            Topic::Stop | Topic::Survival | Topic::Orphaning | Topic::Request | Topic::AtWork => return vec![answer],
        };
        let keeps_pids = label.topic == Topic::End && !label.quick;
        let singles = if keeps_pids { SINGLE_DEATHS } else { SINGLE_EVENTS };
        let run = self.run(key, label, singles);
        if run.singles > 0 {
            run.singles = run.singles.saturating_sub(label.repeats());
            ready.push(answer);
            return ready;
        }
        let pause = run.pause;
        let due = match self.counts.remove(&key) {
            Some((before, due)) if keeps_pids => {
                label.absorb(before.label);
                due
            }
            Some((before, due)) => {
                label.count_in(&before.label);
                due
            }
            None => label.time.plus(pause),
        };
        if label.has_room_for_more() {
            self.counts.insert(key, (answer, due));
        } else {
            ready.push(answer);
        }
        ready
    }

    fn run(&mut self, key: Key, label: &Label, singles: u64) -> &mut Run {
        if self.runs.len() >= MAX_RUNS {
            self.runs.retain(|_, run| run.singles == 0 && label.time.since(run.last) < LULL);
            if self.runs.len() >= MAX_RUNS / 2 {
                self.runs.clear();
            }
        }
        let fresh = || Run { singles, pause: SECOND, last: label.time };
        let run = self.runs.entry(key).or_insert_with(fresh);
        if label.time.since(run.last) > LONGEST_PAUSE {
            *run = fresh();
        }
        run.last = label.time;
        run
    }

    pub fn next_due(&self) -> Option<Moment> {
        self.counts.values().map(due).min()
    }

    /// When the first of the answers that are not yet written was.
    pub fn oldest(&self) -> Option<Moment> {
        self.counts.values().map(|(count, _)| count.label.began()).min()
    }

    pub fn take_due(&mut self, now: Moment) -> Vec<Answer> {
        let mut ready = Vec::new();
        for (key, (count, _)) in self.counts.extract_if(.., |_, count| due(count) <= now) {
            if let Some(run) =
                self.runs.get_mut(&key).filter(|_| count.label.topic == Topic::Event || count.label.quick)
            {
                run.pause = LONGEST_PAUSE.min(run.pause * 2);
            }
            ready.push(count);
        }
        ready
    }
}

fn due((count, due): &(Answer, Moment)) -> Moment {
    count.label.time.plus(LULL).min(*due)
}
