//! Takes events and censuses to the analysis in their order, and its results to the history and the report.

use std::{collections::VecDeque, thread, time::Duration};

use anyhow::Result;

use super::outlet::Outlet;
use crate::{
    history::{Answer, History},
    live::Live,
    machine::Holders,
    trace::{Fact, MILLISECOND, Moment, SECOND, Time},
};

/// After this many events, it looks up to see whether it should stop or take a census.
const BATCH: usize = 4096;
/// How often it looks for room in the report, while it waits for that.
const ROOM_CHECK: Time = 20 * MILLISECOND;

pub struct Watcher {
    pub live: Live,
    pub outlet: Outlet,
    history: Option<History>,
    holders: Holders,
    /// A census waits here until the events from before its reading have been analysed.
    census: VecDeque<Fact>,
    census_read: Time,
    /// More events are waiting.
    is_behind: bool,
    /// The time of the last event. The history is complete up to this time.
    reached: Time,
}

impl Watcher {
    pub fn start(mut live: Live, outlet: Outlet, history: Option<History>) -> Result<Self> {
        let walk = live.probe.take_device_walk();
        let holders = Holders::start_from(|| walk.read())?;
        let census = VecDeque::new();
        Ok(Self { live, outlet, history, holders, census, census_read: 0, is_behind: false, reached: 0 })
    }

    /// When it next has work, if no event comes.
    pub fn deadline(&self, now: Time) -> Option<Time> {
        if self.outlet.must_wait() {
            return Some(now + ROOM_CHECK);
        }
        if self.is_behind {
            return Some(now);
        }
        let mut tick = self.history.as_ref().map(History::deadline).map(|due| due.since(self.moment(0)));
        // The history cannot move on before the events in the ring have come, and they wake the watcher.
        if self.live.probe.has_unread() {
            tick = tick.map(|due| due.max(now + SECOND));
        }
        [self.live.deadline(), self.live.analysis.next_account_due(), tick].into_iter().flatten().min()
    }

    /// Works through a batch of events.
    pub fn catch_up(&mut self) -> Result<()> {
        let now = self.live.clock.now();
        self.follow_wall_clock(now)?;
        if self.census.is_empty() && self.live.analysis.deadline().is_some_and(|due| due <= now) {
            self.take_census(false);
        }
        let before = self.reached;
        self.is_behind = true;
        for _ in 0..BATCH {
            self.take_event(now)?;
            self.pass_on_results()?;
            if !self.is_behind {
                break;
            }
        }
        if self.reached != before {
            self.holders.note_activity();
        }
        if !self.is_behind {
            if !self.live.probe.has_unread() {
                self.reached = self.reached.max(now);
            }
            self.live.end_runs_due(now)?;
            self.live.analysis.conclude_due(now);
            self.pass_on_results()?;
        }
        self.live.flush()?;
        let reached = self.moment(self.reached);
        if let Some(history) = &mut self.history {
            history.flush(reached)?;
        }
        self.outlet.flush(now)
    }

    fn moment(&self, time: Time) -> Moment {
        Moment(self.live.clock.wall_start).plus(time)
    }

    fn follow_wall_clock(&mut self, now: Time) -> Result<()> {
        let by_old_clock = self.moment(now);
        if self.live.follow_wall_clock(now)? {
            let by_new_clock = self.moment(now);
            if let Some(history) = &mut self.history {
                history.note_clock_step(by_old_clock, by_new_clock);
            }
        }
        Ok(())
    }

    fn take_event(&mut self, now: Time) -> Result<()> {
        let event = self.live.next_event();
        let time = event.as_ref().and_then(Fact::time);
        // A loss bears the time at which it was noticed, and may be older than the census.
        if time.is_none_or(|time| time > self.census_read) && !matches!(event, Some(Fact::Lost { .. })) {
            while let Some(fact) = self.census.pop_front() {
                self.live.accept(fact)?;
            }
        }
        let Some(event) = event else {
            self.is_behind = false;
            return Ok(());
        };
        let time = time.unwrap_or(now);
        self.holders.note_event(&event);
        let losses = self.live.analysis.losses();
        self.live.rotate_if_full(time)?;
        self.live.accept(event)?;
        if self.live.analysis.losses() > losses {
            let (from, until) = (self.moment(self.reached), self.moment(time));
            if let Some(history) = &mut self.history {
                history.note_loss(from, until);
            }
        }
        self.reached = self.reached.max(time);
        Ok(())
    }

    fn take_census(&mut self, last: bool) {
        let now = self.live.clock.now();
        self.census = self.holders.census(&self.live.analysis.question(now, last), now).into();
        self.census_read = self.live.clock.now();
        self.live.probe.pump();
    }

    fn pass_on_results(&mut self) -> Result<()> {
        let mut outcome = Ok(());
        while let Some(record) = self.live.analysis.next_record() {
            outcome = outcome.and(self.outlet.show(record));
        }
        let start = self.moment(0);
        while let Some(account) = self.live.analysis.next_account() {
            if let Some(history) = &mut self.history {
                let answer = Answer::new(account, start, history.boot());
                outcome = outcome.and(history.add(answer));
            }
        }
        outcome
    }

    /// Whatever goes wrong with one of the recording, the history and the report, the others get what is known.
    pub fn finish(&mut self) -> Result<()> {
        self.outlet.may_drop = true;
        let drained = self.drain();
        self.live.warn_of_open_gap();
        self.live.analysis.finish();
        self.live.analysis.conclude_all();
        let shown = self.pass_on_results();
        let now = self.live.clock.now();
        if let Some(history) = self.history.take() {
            history.close(self.moment(self.reached));
        }
        drained.and(shown).and(self.outlet.finish(now))
    }

    fn drain(&mut self) -> Result<()> {
        self.live.probe.pump();
        self.catch_up()?;
        if self.is_behind || !self.live.analysis.is_quiet() {
            // A hangup that has just begun takes a few milliseconds to play out.
            thread::sleep(Duration::from_millis(100));
        }
        self.live.probe.detach();
        self.live.probe.pump();
        self.catch_up()?;
        while self.is_behind {
            self.catch_up()?;
        }
        self.live.end_runs_due(Time::MAX)?;
        self.live.end_gap_if_possible()?;
        self.take_census(true);
        self.catch_up()
    }
}
