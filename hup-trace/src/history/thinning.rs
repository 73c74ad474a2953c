//! Which of a user's answers give way when there are too many.

use foldhash::{HashMap, HashSet};

use super::{answer::Label, format::Thinned};
use crate::analysis::answers::{Topic, Weight};

/// A line of the file.
pub struct Candidate {
    pub label: Label,
    pub bytes: u64,
    pub change: Change,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    Unchanged,
    /// Its label stands for more deaths than before.
    Relabelled,
    Removed,
}

/// The lowest goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// A later answer is like it, and can count it.
    Repeat,
    Minor(Weight),
    RepeatedLoss,
    Major(Weight),
}

/// Removes answers until at most `target` bytes are left, and notes in `thinned` what that cost.
pub fn thin(all: &mut [Candidate], target: u64, thinned: &mut Thinned) {
    remove_outdated(all);
    let heirs = latest_alike(all);
    let mut order: Vec<usize> = (0..all.len()).filter(|&index| all[index].change != Change::Removed).collect();
    order.sort_by_key(|&index| (rank(&all[index].label, heirs[index]), index));
    let mut left: u64 = order.iter().map(|&index| all[index].bytes).sum();
    for index in order {
        if left <= target {
            break;
        }
        left -= all[index].bytes;
        all[index].change = Change::Removed;
        let label = all[index].label.clone();
        if let Some(heir) = heirs[index].filter(|&heir| all[heir].change != Change::Removed) {
            all[heir].change = Change::Relabelled;
            all[heir].label.count_in(&label);
            thinned.folded = thinned.folded.max(Some(label.time));
        } else {
            let latest = thinned.dropped.entry(label.weight).or_default();
            *latest = label.time.max(*latest);
        }
    }
}

fn rank(label: &Label, heir: Option<usize>) -> Rank {
    match (heir, label.weight) {
        (Some(_), Weight::Lost) => Rank::RepeatedLoss,
        (Some(_), _) => Rank::Repeat,
        (None, Weight::Routine | Weight::Failed) => Rank::Minor(label.weight),
        (None, weight) => Rank::Major(weight),
    }
}

/// What was said of a living process is outdated by its end, and by a later answer on the same topic.
fn remove_outdated(all: &mut [Candidate]) {
    let mut later = HashSet::default();
    for Candidate { label, change, .. } in all.iter_mut().rev() {
        let key = |identity, topic| (label.boot.clone(), identity, topic);
        let own = (label.pid, label.start);
        if label.topic == Topic::End {
            later.extend(label.identities().map(|identity| key(identity, Topic::End)));
        } else if later.contains(&key(own, Topic::End)) || !later.insert(key(own, label.topic)) {
            *change = Change::Removed;
        }
    }
}

/// For each death, the last that is like it, unless that is itself.
fn latest_alike(all: &[Candidate]) -> Vec<Option<usize>> {
    let mut latest: HashMap<&str, usize> = HashMap::default();
    let mut heirs = vec![None; all.len()];
    for (index, Candidate { label, .. }) in all.iter().enumerate().rev() {
        if label.topic == Topic::End {
            let last = *latest.entry(&label.likeness).or_insert(index);
            heirs[index] = Some(last).filter(|&last| last != index);
        }
    }
    heirs
}
