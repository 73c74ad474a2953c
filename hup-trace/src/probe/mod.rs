//! Loads the probe and turns its events into facts. This is the only step that needs privilege.

mod btf;
mod decode;
mod devices;
mod hook;
mod load;
mod mapping;
mod parallel;
pub mod privileges;
mod queue;
pub mod requirements;
mod ring;
mod settings;
mod skips;
mod tallies;
mod types;
mod walk;

use std::{fs::File, mem, sync::Arc};

use aya::Ebpf;
use tokio::sync::Notify;

use self::{decode::Decoder, load::Attached, queue::Queue, skips::Skips, tallies::Tallies};
pub use self::{devices::DeviceWalk, settings::Scope, walk::hidden_signals};
use crate::{
    failure::CannotTrace,
    machine::Clock,
    signal::Signal,
    trace::{Fact, Time},
};

/// The attached probe. The kernel detaches it when this is dropped, or the process dies.
pub struct Probe {
    attached: Option<(Ebpf, Skips)>,
    /// Skips that have been noticed and not yet told of.
    skipped: u64,
    sees_refusals: bool,
    device_walk: Option<File>,
    log: Option<aya_log::EbpfLogger<&'static dyn log::Log>>,
    queue: Arc<Queue>,
    decoder: Decoder,
    batch: Vec<u8>,
    position: usize,
    /// Only for [`Scope::MachineInFull`].
    tallies: Option<Tallies>,
    /// An event that waits for the counts from before it.
    held: Option<Fact>,
}

impl Probe {
    /// Besides `signals`, it reports those that may explain a stop or a death.
    pub fn attach(signals: &[Signal], scope: Scope) -> Result<Self, CannotTrace> {
        let Attached { mut ebpf, offsets, sees_refusals, device_walk } = load::load_and_attach(signals, scope)?;
        let unmapped =
            |error| CannotTrace::new(format!("cannot map the probe's buffers: {error:#}"), "Free some memory.");
        let queue = Queue::new(&mut ebpf).map_err(unmapped)?;
        let skips = Skips::of(&ebpf).map_err(unmapped)?;
        let tallies = (scope == Scope::MachineInFull).then(|| Tallies::new(&ebpf)).transpose().map_err(unmapped)?;
        let log = if log::log_enabled!(log::Level::Info) { aya_log::EbpfLogger::init(&mut ebpf).ok() } else { None };
        Ok(Self {
            attached: Some((ebpf, skips)),
            skipped: 0,
            sees_refusals,
            device_walk,
            log,
            queue: Arc::new(queue),
            decoder: Decoder::new(offsets),
            batch: Vec::new(),
            position: 0,
            tallies,
            held: None,
        })
    }

    /// Whether each use of a terminal that has hung up is reported.
    pub fn sees_refusals(&self) -> bool {
        self.sees_refusals
    }

    /// There is one, if the scope is the machine. Any other finds nothing.
    pub fn take_device_walk(&mut self) -> DeviceWalk {
        DeviceWalk(self.device_walk.take())
    }

    /// Keeps the ring empty from a thread of its own, and notifies when there are events.
    pub fn pump_in_background(&self) -> std::io::Result<Arc<Notify>> {
        Queue::spawn_pump(Arc::clone(&self.queue))
    }

    /// Makes all events so far available to [`Self::next`].
    pub fn pump(&mut self) {
        self.queue.pump();
        self.notice_skips();
        if let Some(log) = &mut self.log {
            log.flush();
        }
    }

    /// Once [`Self::next`] has run dry: whether more events are gathering in the ring.
    pub fn has_unread(&self) -> bool {
        !self.queue.is_empty()
    }

    /// Ends the stream of events. Those already sent can still be read.
    pub fn detach(&mut self) {
        self.notice_skips();
        self.attached = None;
    }

    /// True if there are any to tell of.
    fn notice_skips(&mut self) -> bool {
        self.skipped += self.attached.as_mut().map_or(0, |(_, skips)| skips.new_ones());
        self.skipped > 0
    }

    /// When [`Self::next`] may have a count to tell, though no event has come.
    pub fn deadline(&self) -> Option<Time> {
        self.tallies.as_ref()?.deadline()
    }

    /// Events and counts, in the order of their times.
    pub fn next(&mut self, clock: &Clock) -> Option<Fact> {
        if self.held.is_none() {
            self.held = self.next_event(clock);
        }
        let Some(tallies) = &mut self.tallies else { return self.held.take() };
        if self.held.is_none() {
            if self.attached.is_some() {
                tallies.sweep(clock.now(), &self.decoder, clock);
            } else {
                tallies.close_all(&self.decoder, clock);
            }
            if tallies.has_ready() {
                // The ring may hold events from before those counts.
                self.queue.pump();
                self.held = self.next_event(clock);
            }
        }
        // A loss bears the time at which it was noticed, and may be older than any count.
        if matches!(self.held, Some(Fact::Lost { .. })) {
            return self.held.take();
        }
        let time = self.held.as_ref().and_then(Fact::time).unwrap_or(Time::MAX);
        self.tallies.as_mut()?.next_until(time).or_else(|| self.held.take())
    }

    fn next_event(&mut self, clock: &Clock) -> Option<Fact> {
        loop {
            if self.skipped > 0 {
                return Some(Fact::Lost { time: clock.now(), count: mem::take(&mut self.skipped), flood: false });
            }
            if self.position == self.batch.len() {
                match self.queue.pop() {
                    Ok(batch) => {
                        self.batch = batch;
                        self.position = 0;
                    }
                    Err(_) if self.notice_skips() => continue,
                    Err(drops) => return self.decoder.loss(drops?, clock.now()),
                }
                // A skip has no place in the ring, so it is told before all the events that may follow it.
                if self.notice_skips() {
                    continue;
                }
            }
            let (event, length) = ring::first_event(&self.batch[self.position..]);
            if let Some(lost) = self.decoder.loss_before(event, clock) {
                return Some(lost);
            }
            self.position += length;
            let Some(fact) = self.decoder.fact(event, clock) else { continue };
            if let Some(tallies) = &mut self.tallies {
                let time = decode::time_of(event, clock);
                match decode::tally_of(event) {
                    Some(index) => tallies.follow(index, time),
                    None => tallies.take_before(&fact, &self.decoder, clock),
                }
                tallies.sweep(time, &self.decoder, clock);
            }
            return Some(fact);
        }
    }
}
