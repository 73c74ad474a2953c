//! The answer for a stopped process.

use super::{Answer, Condition, Note, Sources, Stop, Touch};
use crate::{
    analysis::{
        Remedy,
        model::{Entry, Party},
        stories::remedies,
        verdicts::stop,
    },
    signal::Signal,
};

impl Sources<'_> {
    pub(super) fn stopped(&self, entry: &Entry) -> Answer {
        let recorded = self.recorded(entry).find_map(|(past, then)| Some((past, then.history().stopped_by.as_ref()?)));
        let stop = stop::judge(self.now, entry, recorded.map(|(_, link)| link));
        let (notes, remedies) = match needs_foreground(&stop) && !entry.who.is_in_foreground() {
            true => self.way_to_foreground(entry, &stop),
            false => {
                let pids: Vec<_> = stop::stopped_group(self.now, entry).iter().map(|member| member.who.pid).collect();
                // A signal to the one process is undone for that one.
                let alone = stop.signal == Some(Signal::STOP);
                (Vec::new(), vec![remedies::resume(if alone { std::slice::from_ref(&entry.who.pid) } else { &pids })])
            }
        };
        let answer = match recorded {
            Some((past, _)) => past.stopped(entry, stop),
            None => Answer { actor: stop.actor.clone(), ..Answer::new(&entry.who, Condition::Stopped(stop)) },
        };
        Answer { notes, remedies: remedies.into_iter().chain([remedies::end(self.now, entry)]).collect(), ..answer }
    }

    fn way_to_foreground(&self, entry: &Entry, stop: &Stop) -> (Vec<Note>, Vec<Remedy>) {
        let (table, who) = (&self.now.processes, &entry.who);
        let in_front = table.living().filter(|other| other.who.pgid == who.foreground && other.who.sid == who.sid);
        let holder = in_front.min_by_key(|other| (other.who.start, other.who.pid)).map(|other| other.who.clone());
        let mut notes = Vec::from_iter(entry.is_attached().then(|| Note::Foreground(holder.ok_or(who.foreground))));

        let top = table.ancestors(entry).take_while(|above| above.who.pgid == who.pgid).last().unwrap_or(entry);
        let starter = table.ancestors(top).next().filter(|parent| parent.who.sid == who.sid);
        let remedy = match starter {
            Some(shell) if shell.who.habits().is_some() && shell.who.is_in_foreground() => {
                let is_other_job = |job: &&Entry| job.who.ppid == shell.who.pid && job.who.pgid != who.pgid;
                let others: Vec<&Party> = table.living().filter(is_other_job).map(|job| &*job.who).collect();
                remedies::foreground(top, &shell.who, &others)
            }
            Some(script) if script.who.habits().is_none() && top.who.is_timeout() && top.who.pid == who.pgid => {
                notes.push(Note::MovedOutBy(top.who.clone()));
                remedies::keep_in_foreground(&top.who)
            }
            _ => None,
        };
        let waits_for_terminal = |touch: &Touch| matches!(touch, Touch::Raise(it) if it.number() == libc::SIGTTIN);
        let waiter = stop.touch.as_ref().filter(|(_, touch)| waits_for_terminal(touch));
        (notes, remedy.into_iter().chain(waiter.and_then(|(shell, _)| remedies::without_terminal(shell))).collect())
    }
}

/// Whether it would only stop again if it were continued in the background.
fn needs_foreground(stop: &Stop) -> bool {
    let is = |number| stop.signal.is_some_and(|signal| signal.number() == number);
    match stop.touch {
        Some((_, Touch::Raise(signal))) => signal.number() != libc::SIGSTOP,
        Some((_, Touch::Write)) => is(libc::SIGTTOU) || stop.signal.is_none(),
        Some(_) => true,
        None => is(libc::SIGTTIN) || is(libc::SIGTTOU),
    }
}
