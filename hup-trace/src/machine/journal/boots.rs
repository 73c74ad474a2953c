//! Where the machine went down. A soft reboot keeps the boot's id, so one listed boot can hold several ends.

use std::ops::Range;

use crate::trace::{
    Moment, SECOND,
    system_log::{Boot, Shutdown},
};

/// systemd forces a shutdown that has not finished by then. So a boot that goes on for longer did not end in that one.
const SHUTDOWN_TIMEOUT: u64 = 30 * 60 * SECOND;

/// A line about the whole machine.
#[derive(Clone, Copy, PartialEq)]
pub enum Milestone {
    /// logind announced a shutdown.
    Announced,
    /// systemd reached shutdown.target.
    ShutDown,
    /// systemd reached sysinit.target.
    StartedUp,
}

pub struct ListedBoot {
    pub id: String,
    /// From its first line to its last, to the second.
    pub span: Range<Moment>,
}

impl ListedBoot {
    /// From a line of `journalctl --list-boots` in UTC, which has no JSON before systemd 251.
    pub fn parse(line: &str) -> Option<Self> {
        let words: Vec<&str> = line.split([' ', '—']).filter(|word| !word.is_empty()).collect();
        let [_, id, _, first_day, first_time, "UTC", _, last_day, last_time, "UTC"] = words[..] else { return None };
        Some(Self { id: id.into(), span: utc(first_day, first_time)?..utc(last_day, last_time)? })
    }

    /// Its soft reboots and then its own end, from its milestones, the oldest first.
    pub fn ends(&self, milestones: impl Iterator<Item = (Moment, Milestone)>) -> Vec<Boot> {
        // The list rounds down.
        let end = self.span.end.plus(SECOND - 1);
        let mut ends = Vec::new();
        let mut open: Option<(Boot, Milestone)> = None;
        for (at, milestone) in milestones.map(|(at, it)| (at, Some(it))).chain([(end, None)]) {
            let stale = open.take_if(|(going_down, _)| at.since(going_down.end) > SHUTDOWN_TIMEOUT);
            // An announcement that nothing followed shows no end.
            if let Some((went_down, Milestone::ShutDown)) = stale {
                ends.push(went_down);
            }
            let shutdown = open.take().map(|(going_down, _)| going_down.shutdown);
            match milestone {
                Some(last @ Milestone::Announced) => {
                    open = Some((Boot { end: at, shutdown: Shutdown::Announced(at) }, last))
                }
                Some(last @ Milestone::ShutDown) => {
                    open = Some((Boot { end: at, shutdown: shutdown.unwrap_or(Shutdown::Unannounced) }, last));
                }
                Some(Milestone::StartedUp) => ends.extend(shutdown.map(|shutdown| Boot { end: at, shutdown })),
                None => ends.push(Boot { end, shutdown: shutdown.unwrap_or(Shutdown::NotLogged) }),
            }
        }
        ends
    }
}

fn utc(day: &str, time: &str) -> Option<Moment> {
    let timestamp: jiff::Timestamp = format!("{day}T{time}Z").parse().ok()?;
    Some(Moment(timestamp.as_nanosecond().try_into().ok()?))
}

#[cfg(test)]
mod cases {
    use super::{Milestone::*, *};
    use crate::trace::system_log::{Log, Phase};

    #[test]
    fn a_shutdown_lasts_only_until_the_machine_is_up_again() {
        let minute = |number: u64| Moment(number * 60 * SECOND);
        let soft = [(0, StartedUp), (100, Announced), (102, ShutDown), (103, StartedUp)];
        let later = [(998, Announced), (1000, ShutDown)];
        for (milestones, ends, shutting_down, running) in [
            (later.to_vec(), vec![1000], vec![999], vec![101, 997]),
            (soft.to_vec(), vec![103, 1000], vec![101], vec![99, 104, 940, 999]),
            ([&soft[..], &later].concat(), vec![103, 1000], vec![101, 999], vec![104, 940]),
            // The line of the start is missing.
            ([&soft[..3], &later].concat(), vec![102, 1000], vec![101, 999], vec![104, 940]),
            (soft[..2].to_vec(), vec![1000], vec![], vec![101, 940]),
            // The initrd and then the system each start up.
            (vec![(0, StartedUp), (1, StartedUp)], vec![1000], vec![], vec![0, 1, 999]),
        ] {
            let boot = ListedBoot { id: String::new(), span: minute(0)..minute(1000) };
            let log = Log { boots: boot.ends(milestones.iter().map(|&(at, it)| (minute(at), it))), ..Log::default() };
            assert_eq!(Vec::from_iter(log.boots.iter().map(|boot| boot.end.0 / minute(1).0)), ends);
            assert!(shutting_down.iter().all(|&at| log.phase_at(minute(at)) == Phase::ShuttingDown), "{ends:?}");
            assert!(running.iter().all(|&at| log.phase_at(minute(at)) == Phase::Running), "{ends:?}");
        }
    }
}
