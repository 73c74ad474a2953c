//! Who has which terminal open, kept so that a close need not read every descriptor on the machine.
//!
//! A process opens nothing without running, so it is read again only if its CPU clock has moved.

use std::{
    io,
    sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc},
    thread,
    time::{Duration, Instant},
};

use foldhash::{HashMap, HashSet};
use nix::time::{ClockId, clock_gettime};

use super::{
    descriptors::{Depth, Descriptors},
    processes,
    terminals::UNNAMED,
};
use crate::trace::{Fact, OpenTerminal, Pid, Question, Time};

/// The CPU that a close spends on reading, when the kernel knows of no second open of its terminal.
/// Then only a descriptor that was inherited or passed on can be in a stranger's hands.
const GLANCE: Duration = Duration::from_millis(5);
/// A new process is still opening its files, so it is read this often without delay.
const PROMPT_READINGS: u8 = 3;
const PAUSE: Duration = Duration::from_millis(250);
/// The background rests this many times as long as its routine work takes.
const REST: u32 = 200;

pub struct Holders {
    index: Arc<HolderIndex>,
    activity: mpsc::SyncSender<()>,
}

#[derive(Default)]
struct HolderIndex(Mutex<HashMap<Pid, Holdings>>);

struct Holdings {
    cpu: Duration,
    count: u8,
    /// What it took, so that a glance can begin with the cheap ones.
    cost: Duration,
    terminals: Vec<OpenTerminal>,
    /// If it has /dev/tty open: when it started, and on which descriptors.
    aliases: Option<(u64, Vec<u32>)>,
}

struct Stale {
    pid: Pid,
    cpu: Duration,
    count: u8,
    cost: Duration,
}

impl Holders {
    /// Fills the index from a thread of its own. `list_devices` saves it work: for any process that
    /// it can, it gives the only descriptors that may be terminals.
    pub fn start_from(list_devices: impl FnOnce() -> HashMap<Pid, Vec<u32>> + Send + 'static) -> io::Result<Self> {
        let index = Arc::<HolderIndex>::default();
        let shared = Arc::clone(&index);
        let (activity, woken) = mpsc::sync_channel(1);
        thread::Builder::new().name("holders".into()).spawn(move || {
            // SAFETY: the call takes no pointer. On Linux it affects this thread alone.
            unsafe { libc::nice(10) };
            shared.fill(list_devices);
            shared.keep_up(&woken);
        })?;
        Ok(Self { index, activity })
    }

    /// Something has happened on the machine. Until then, the thread sleeps.
    pub fn note_activity(&self) {
        let _ = self.activity.try_send(());
    }

    /// As [`processes::census`], with every process that has one of the terminals open.
    pub fn census(&self, question: &Question, time: Time) -> Vec<Fact> {
        let is_asked = |open: &OpenTerminal| question.terminals.contains(&open.name);
        let mut holders = Vec::new();
        if !question.terminals.is_empty() {
            let mut stale = self.index.stale();
            stale.retain(|stale| !question.pids.contains(&stale.pid));
            stale.sort_by_key(|stale| stale.cost);
            let end = own_cpu() + GLANCE;
            let affordable = |stale: &Stale| question.opened_elsewhere || own_cpu() + stale.cost < end;
            stale.into_iter().take_while(affordable).for_each(|stale| self.index.read(stale));
            let index = self.index.lock();
            holders.extend(
                index.iter().filter(|(_, reading)| reading.terminals.iter().any(is_asked)).map(|(&pid, _)| pid),
            );
        }
        processes::census_with(question, time, holders, |pid, descriptors| {
            self.index.recall_aliases(pid, descriptors);
            descriptors.terminals.iter().any(is_asked)
        })
    }
}

fn own_cpu() -> Duration {
    clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).map_or(Duration::ZERO, Duration::from)
}

fn cpu_of(pid: Pid) -> Option<Duration> {
    const CPUCLOCK_SCHED: i32 = 2;
    // The kernel's encoding. clock_getcpuclockid would add a system call, to check what reading it checks anyway.
    let clock = ClockId::from_raw(!(pid as i32) << 3 | CPUCLOCK_SCHED);
    clock_gettime(clock).ok().map(Duration::from)
}

impl HolderIndex {
    fn lock(&self) -> MutexGuard<'_, HashMap<Pid, Holdings>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn fill(&self, list_devices: impl FnOnce() -> HashMap<Pid, Vec<u32>>) {
        // The clocks come first, so that whoever opens a terminal after the list was made is stale again.
        let all = self.stale();
        let devices = list_devices();
        for stale in all {
            let stale = Stale { count: PROMPT_READINGS, ..stale };
            match devices.get(&stale.pid) {
                Some(devices) if devices.is_empty() => self.read_with(stale, |_| Descriptors::default()),
                Some(devices) => {
                    self.read_with(stale, |pid| {
                        Descriptors::read_among(pid, devices.iter().copied(), Depth::Terminals)
                    });
                }
                None => self.read(stale),
            }
        }
    }

    fn keep_up(&self, activity: &mpsc::Receiver<()>) {
        let mut pause = PAUSE;
        let mut routine_due = Instant::now();
        let mut any_new = false;
        while any_new || activity.recv().is_ok() {
            thread::sleep(pause);
            let _ = activity.try_recv();
            let start = own_cpu();
            let (new, old): (Vec<_>, Vec<_>) =
                self.stale().into_iter().partition(|stale| stale.count < PROMPT_READINGS);
            let listing = own_cpu().saturating_sub(start);
            any_new = !new.is_empty();
            // New processes are followed up at once, so that the index soon settles.
            pause = if new.len() > 100 { PAUSE } else { PAUSE.max(listing * REST) };
            new.into_iter().for_each(|stale| self.read(stale));
            if Instant::now() >= routine_due {
                let start = own_cpu();
                old.into_iter().for_each(|stale| self.read(stale));
                routine_due = Instant::now() + own_cpu().saturating_sub(start) * REST;
            }
        }
    }

    /// The processes that have run since they were read. It forgets those that have gone.
    fn stale(&self) -> Vec<Stale> {
        let clocks: Vec<_> = processes::pids().filter_map(|pid| Some((pid, cpu_of(pid)?))).collect();
        let living: HashSet<Pid> = clocks.iter().map(|&(pid, _)| pid).collect();
        let mut index = self.lock();
        index.retain(|pid, _| living.contains(pid));
        let stale = clocks.into_iter().filter_map(|(pid, cpu)| match index.get(&pid) {
            Some(reading) if reading.cpu == cpu => None,
            Some(reading) if reading.cpu < cpu => Some(Stale { pid, cpu, count: reading.count, cost: reading.cost }),
            _ => Some(Stale { pid, cpu, count: 0, cost: Duration::ZERO }),
        });
        stale.collect()
    }

    fn read(&self, stale: Stale) {
        self.read_with(stale, |pid| Descriptors::read(pid, Depth::Terminals));
    }

    fn read_with(&self, Stale { pid, cpu, count, .. }: Stale, read: impl FnOnce(Pid) -> Descriptors) {
        // The other thread may have got there first.
        if self.lock().get(&pid).is_some_and(|reading| reading.cpu == cpu) {
            return;
        }
        let start = own_cpu();
        let mut descriptors = read(pid);
        self.recall_aliases(pid, &mut descriptors);
        let Descriptors { terminals, aliases, .. } = descriptors;
        let aliases = if aliases.is_empty() { None } else { processes::start_of(pid).map(|start| (start, aliases)) };
        let cost = own_cpu().saturating_sub(start);
        self.lock().insert(pid, Holdings { cpu, count: count.saturating_add(1), cost, terminals, aliases });
    }

    /// Once its terminal has hung up, an open /dev/tty no longer tells which that was.
    fn recall_aliases(&self, pid: Pid, descriptors: &mut Descriptors) {
        for open in descriptors.terminals.iter_mut().filter(|open| open.name == UNNAMED) {
            let start = processes::start_of(pid);
            if let Some(Holdings { terminals, aliases: Some((then, aliases)), .. }) = self.lock().get(&pid)
                && Some(*then) == start
                && aliases.contains(&open.descriptor)
                && let Some(before) = terminals.iter().find(|before| before.descriptor == open.descriptor)
            {
                open.name = before.name.clone();
            }
        }
    }
}
