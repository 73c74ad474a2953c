//! Which of a user's answers give way when there are too many.

use foldhash::{HashMap, HashSet};

use super::format::Thinned;
use crate::analysis::account::{CROWD, Label, Topic, Weight};

/// A line of the file.
pub struct Candidate {
    pub label: Label,
    pub bytes: u64,
    pub change: Change,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    Unchanged,
    /// Its label stands for more events than before.
    Relabelled,
    Removed,
}

/// The lowest goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    RepeatedChatter,
    /// One of the many signals that a family sent within itself.
    Chatter,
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
    let is_chatter = chatter(all);
    let mut order: Vec<usize> = (0..all.len()).filter(|&index| all[index].change != Change::Removed).collect();
    order.sort_by_key(|&index| (rank(&all[index].label, heirs[index], is_chatter[index]), index));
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
    remove_lives_without_end(all);
}

fn rank(label: &Label, heir: Option<usize>, is_chatter: bool) -> Rank {
    match (heir, label.weight) {
        (Some(_), Weight::Lost) => Rank::RepeatedLoss,
        (Some(_), _) if is_chatter => Rank::RepeatedChatter,
        (Some(_), _) => Rank::Repeat,
        (None, _) if is_chatter => Rank::Chatter,
        (None, Weight::Routine | Weight::Failed) => Rank::Minor(label.weight),
        (None, Weight::Killed | Weight::Crashed | Weight::Lost) => Rank::Major(label.weight),
    }
}

/// What was said of a living process is outdated by its end, and by a later answer on the same topic.
fn remove_outdated(all: &mut [Candidate]) {
    let mut later = HashSet::default();
    for Candidate { label, change, .. } in all.iter_mut().rev() {
        let key = |identity, topic| (label.boot.clone(), identity, topic);
        let own = label.identity();
        let is_outdated = match label.topic {
            Topic::End => {
                later.extend(label.identities().map(|identity| key(identity, Topic::End)));
                false
            }
            Topic::Event | Topic::Survival => false,
            Topic::Stop | Topic::Orphaning | Topic::Request | Topic::AtWork => {
                later.contains(&key(own, Topic::End)) || !later.insert(key(own, label.topic))
            }
        };
        if is_outdated {
            *change = Change::Removed;
        }
    }
}

/// Without its end, what a process lived through would make it seem to have vanished.
fn remove_lives_without_end(all: &mut [Candidate]) {
    let has_gone = |it: &&Candidate| it.label.topic == Topic::End && it.change == Change::Removed;
    let lives = |end: &Candidate| Vec::from_iter(end.label.identities().map(|it| (end.label.boot.clone(), it)));
    let gone: HashSet<_> = all.iter().filter(has_gone).flat_map(lives).collect();
    for Candidate { label, change, .. } in all {
        if label.topic != Topic::End && gone.contains(&(label.boot.clone(), label.identity())) {
            *change = Change::Removed;
        }
    }
}

/// For each death, the last that is like it; for each event, the last of its process. `None` for those last ones.
fn latest_alike(all: &[Candidate]) -> Vec<Option<usize>> {
    let mut latest = HashMap::default();
    let mut heirs = vec![None; all.len()];
    for (index, Candidate { label, .. }) in all.iter().enumerate().rev() {
        let process = match label.topic {
            Topic::End => None,
            Topic::Event => Some((&label.boot, label.identity())),
            Topic::Stop | Topic::Survival | Topic::Orphaning | Topic::Request | Topic::AtWork => continue,
        };
        let last = *latest.entry((process, label.likeness)).or_insert(index);
        heirs[index] = Some(last).filter(|&last| last != index);
    }
    heirs
}

fn chatter(all: &[Candidate]) -> Vec<bool> {
    let mut counts: HashMap<_, u64> = HashMap::default();
    let families = || all.iter().map(|it| it.label.family.map(|family| (&it.label.boot, family)));
    for family in families().flatten() {
        *counts.entry(family).or_default() += 1;
    }
    families().map(|family| family.is_some_and(|family| counts[&family] >= CROWD)).collect()
}
