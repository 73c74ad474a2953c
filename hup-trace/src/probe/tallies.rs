//! Reads the counts that the probe keeps of alike signals, and turns them into facts.
//!
//! A count becomes the last of its signals, with how many came before it. That happens every few seconds, and before
//! any other fact that may decide what becomes of the sender or the target.

use std::{
    collections::{BTreeMap, VecDeque},
    mem::{self, offset_of},
};

use anyhow::{Result, bail};
use aya::{Ebpf, maps::Map};
use bytemuck::Zeroable;
use foldhash::HashMap;
use hup_trace_common::tally::{TALLIES, Tally, state};
use nix::sys::mman::ProtFlags;

use super::{decode::Decoder, mapping::Mapping};
use crate::{
    machine::Clock,
    trace::{AlikeSignals, Fact, Generate, Pid, Repeats, SECOND, Time},
};

const SWEEP_INTERVAL: Time = 3 * SECOND;
/// A tally is closed after a pause of this length.
const PAUSE: Time = 10 * SECOND;
/// The probe may be in the middle of counting when a tally is closed, so it is freed this much later.
const GRACE: Time = SECOND;
/// A run that goes on is summed up for the report this often.
const SUMMARY_INTERVAL: Time = 3600 * SECOND;
/// A tally that the probe writes during each of this many readings is taken as it is.
const MAX_READINGS: usize = 1000;

pub struct Tallies {
    table: Mapping,
    /// The tallies in use, by index.
    runs: BTreeMap<usize, Run>,
    /// The open tallies of which each process is the sender or the target.
    by_process: HashMap<Pid, Vec<usize>>,
    /// The earliest first.
    ready: VecDeque<Fact>,
    next_sweep: Time,
}

struct Run {
    /// The target, and the sender unless any of its siblings may be that.
    processes: Vec<Pid>,
    from_siblings: bool,
    last_signal: Time,
    last_reading: Time,
    closed: Option<Time>,
    /// What has been counted since the last summary.
    summary: Option<Repeats>,
}

impl Tallies {
    pub fn new(ebpf: &Ebpf) -> Result<Self> {
        let Some(Map::Array(table)) = ebpf.map("TALLY_TABLE") else { bail!("no tallies") };
        let bytes = TALLIES as usize * size_of::<Tally>();
        Ok(Self {
            table: Mapping::new(table, 0, bytes, ProtFlags::PROT_READ | ProtFlags::PROT_WRITE)?,
            runs: BTreeMap::new(),
            by_process: HashMap::default(),
            ready: VecDeque::new(),
            next_sweep: 0,
        })
    }

    /// `None` while nothing is being counted.
    pub fn deadline(&self) -> Option<Time> {
        if self.runs.is_empty() { None } else { Some(self.next_sweep) }
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// The next fact, if it is no later than `time`.
    pub fn next_until(&mut self, time: Time) -> Option<Fact> {
        self.ready.pop_front_if(|fact| fact.time() <= Some(time))
    }

    /// For an event that names a tally.
    pub fn follow(&mut self, index: usize, time: Time) {
        if let Some(run) = self.runs.get_mut(&index) {
            run.last_signal = run.last_signal.max(time);
            return;
        }
        if index >= TALLIES as usize {
            return;
        }
        // A late event may name a tally that has been freed since, so the tally itself says whose it is.
        let tally = self.read(index);
        if tally.state != state::OPEN {
            return;
        }
        if self.runs.is_empty() {
            self.next_sweep = time + SWEEP_INTERVAL;
        }
        let from_siblings = tally.last.from_sibling != 0;
        let mut processes = vec![tally.last.target.pid];
        if !from_siblings {
            processes.push(tally.last.running.pid);
        }
        for &pid in &processes {
            self.by_process.entry(pid).or_default().push(index);
        }
        self.runs.insert(
            index,
            Run { processes, from_siblings, last_signal: time, last_reading: time, closed: None, summary: None },
        );
    }

    /// Makes ready the counts that must come before this fact, which names no tally.
    pub fn take_before(&mut self, fact: &Fact, decoder: &Decoder, clock: &Clock) {
        let ends_runs = match fact {
            Fact::Exec(_) | Fact::Exit(_) => true,
            Fact::Generate(_) => false,
            _ => return,
        };
        for process in fact.processes() {
            for index in self.by_process.get(&process.pid).cloned().unwrap_or_default() {
                if ends_runs {
                    self.close(index, decoder, clock);
                } else {
                    self.take(index, decoder, clock);
                }
            }
        }
    }

    /// Takes every count, if it is time to. All events until `now` have been read.
    pub fn sweep(&mut self, now: Time, decoder: &Decoder, clock: &Clock) {
        if self.deadline().is_none_or(|due| now < due) {
            return;
        }
        self.next_sweep = now + SWEEP_INTERVAL;
        for index in Vec::from_iter(self.runs.keys().copied()) {
            self.take(index, decoder, clock);
            let run = &self.runs[&index];
            let is_long = run.summary.as_ref().is_some_and(|it| now.saturating_sub(it.since) >= SUMMARY_INTERVAL);
            match run.closed {
                Some(closed) if now.saturating_sub(closed) >= GRACE => self.free(index),
                None if now.saturating_sub(run.last_signal) >= PAUSE => self.close(index, decoder, clock),
                _ if is_long => self.sum_up(index),
                _ => {}
            }
        }
    }

    /// For the end of the trace.
    pub fn close_all(&mut self, decoder: &Decoder, clock: &Clock) {
        for index in Vec::from_iter(self.runs.keys().copied()) {
            self.close(index, decoder, clock);
            self.free(index);
        }
    }

    fn close(&mut self, index: usize, decoder: &Decoder, clock: &Clock) {
        self.table.store_u64(place(index) + offset_of!(Tally, state), state::CLOSED);
        self.take(index, decoder, clock);
        self.sum_up(index);
        let Some(run) = self.runs.get_mut(&index) else { return };
        run.closed = Some(clock.now());
        for pid in mem::take(&mut run.processes) {
            let Some(open) = self.by_process.get_mut(&pid) else { continue };
            open.retain(|&other| other != index);
            if open.is_empty() {
                self.by_process.remove(&pid);
            }
        }
    }

    fn free(&mut self, index: usize) {
        self.sum_up(index);
        self.runs.remove(&index);
        self.table.store_u64(place(index) + offset_of!(Tally, state), state::FREE);
    }

    fn take(&mut self, index: usize, decoder: &Decoder, clock: &Clock) {
        let word = |offset| self.table.load_u64(place(index) + offset);
        if word(offset_of!(Tally, counted)) == word(offset_of!(Tally, taken)) {
            return;
        }
        let now = clock.now();
        let tally = self.read(index);
        self.table.store_u64(place(index) + offset_of!(Tally, taken), tally.counted);
        let Some((run, last)) = self.runs.get_mut(&index).zip(decoder.generate(&tally.last, clock)) else { return };
        let count = tally.counted - tally.taken;
        // The probe notes no time for a first signal that comes while the count before it is being taken.
        let noted = clock.since_start(tally.first);
        let since = if run.summary.as_ref().is_some_and(|it| noted <= it.time) { run.last_reading } else { noted };
        let since = since.min(last.time);
        run.last_reading = now;
        run.last_signal = run.last_signal.max(last.time);
        let summary = run.summary.get_or_insert_with(|| empty_summary(&last, since));
        summary.count += count;
        summary.time = last.time;
        let from_siblings = run.from_siblings;
        let earlier = if count > 1 { Some(AlikeSignals { count: count - 1, since, from_siblings }) } else { None };
        self.make_ready(Fact::Generate(Box::new(Generate { earlier, tallied: true, ..last })));
    }

    fn sum_up(&mut self, index: usize) {
        let Some(run) = self.runs.get_mut(&index) else { return };
        // A summary names one sender.
        if let Some(summary) = run.summary.take().filter(|_| !run.from_siblings) {
            self.make_ready(Fact::Repeats(summary));
        }
    }

    fn make_ready(&mut self, fact: Fact) {
        let place = self.ready.partition_point(|earlier| earlier.time() <= fact.time());
        self.ready.insert(place, fact);
    }

    fn read(&self, index: usize) -> Tally {
        let mut tally = Tally::zeroed();
        for _ in 0..MAX_READINGS {
            let words: &mut [u64] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut tally));
            for (number, word) in words.iter_mut().enumerate() {
                *word = self.table.load_u64(place(index) + number * size_of::<u64>());
            }
            if self.table.load_u64(place(index) + offset_of!(Tally, begun)) == tally.counted {
                break;
            }
        }
        tally
    }
}

fn place(index: usize) -> usize {
    index * size_of::<Tally>()
}

fn empty_summary(signal: &Generate, since: Time) -> Repeats {
    Repeats {
        time: since,
        since,
        count: 0,
        signal: signal.signal,
        sender_comm: signal.running.comm.clone(),
        sender_pid: signal.running.pid,
        target_pid: signal.target.pid,
        target_comm: signal.target.comm.clone(),
    }
}
