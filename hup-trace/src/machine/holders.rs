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
/// A [`Chore`] rests this many times as long as it took.
const REST: u32 = 200;
/// Beyond this many forks between two looks, it is cheaper to list /proc.
const MAX_FORKED: usize = 10_000;

pub struct Holders {
    index: Arc<HolderIndex>,
    activity: mpsc::SyncSender<()>,
}

#[derive(Default)]
struct HolderIndex {
    holdings: Mutex<HashMap<Pid, Holdings>>,
    /// The processes that have been started since the background last looked. `None` if some may be missing.
    forked: Mutex<Option<Vec<Pid>>>,
}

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

/// Work whose cost grows with the machine. After each time it rests, to keep to a small share of a CPU.
struct Chore {
    due: Instant,
}

impl Chore {
    fn new() -> Self {
        Self { due: Instant::now() }
    }

    fn run_if_due(&mut self, work: impl FnOnce()) {
        if Instant::now() >= self.due {
            let start = own_cpu();
            work();
            self.due = Instant::now() + own_cpu().saturating_sub(start) * REST;
        }
    }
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

    /// Spares the background a listing of /proc. A census cannot wait for the latest events, and still makes one.
    pub fn note_event(&self, event: &Fact) {
        match event {
            Fact::Fork(fork) => match &mut *lock(&self.index.forked) {
                Some(pids) if pids.len() < MAX_FORKED => pids.push(fork.child.pid),
                forked => *forked = None,
            },
            Fact::Lost { .. } => *lock(&self.index.forked) = None,
            _ => {}
        }
    }

    /// As [`processes::census`], with every process that has one of the terminals open.
    pub fn census(&self, question: &Question, time: Time) -> Vec<Fact> {
        let is_asked = |open: &OpenTerminal| question.terminals.contains(&open.name);
        let mut holders = Vec::new();
        if !question.terminals.is_empty() {
            let mut stale = self.index.stale(processes::pids());
            stale.retain(|stale| !question.pids.contains(&stale.pid));
            stale.sort_by_key(|stale| stale.cost);
            let end = own_cpu() + GLANCE;
            let affordable = |stale: &Stale| question.opened_elsewhere || own_cpu() + stale.cost < end;
            stale.into_iter().take_while(affordable).for_each(|stale| self.index.read(stale));
            let index = lock(&self.index.holdings);
            holders.extend(
                index.iter().filter(|(_, reading)| reading.terminals.iter().any(is_asked)).map(|(&pid, _)| pid),
            );
        }
        processes::census_with(question, time, holders, |pid, terminals| {
            self.index.recall_aliases(pid, terminals);
            terminals.iter().any(is_asked)
        })
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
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
    fn fill(&self, list_devices: impl FnOnce() -> HashMap<Pid, Vec<u32>>) {
        // The clocks come first, so that whoever opens a terminal after the list was made is stale again.
        let all = self.stale(self.started());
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
        let mut clocks = Chore::new();
        let mut rereading = Chore::new();
        let mut newcomers: Vec<Pid> = Vec::new();
        while !newcomers.is_empty() || activity.recv().is_ok() {
            thread::sleep(PAUSE);
            let _ = activity.try_recv();
            let mut stale = self.stale(newcomers.drain(..).chain(self.started()));
            clocks.run_if_due(|| {
                let known = Vec::from_iter(lock(&self.holdings).keys().copied());
                stale.extend(self.stale(known));
            });
            let (new, old): (Vec<_>, Vec<_>) = stale.into_iter().partition(|stale| stale.count < PROMPT_READINGS);
            newcomers.extend(HashSet::from_iter(new.iter().map(|stale| stale.pid)));
            new.into_iter().for_each(|stale| self.read(stale));
            rereading.run_if_due(|| old.into_iter().for_each(|stale| self.read(stale)));
        }
    }

    /// Every process that has been started since the last call, and perhaps others.
    fn started(&self) -> Vec<Pid> {
        let forked = lock(&self.forked).replace(Vec::new());
        forked.unwrap_or_else(|| processes::pids().collect())
    }

    /// Those of `pids` that have run since they were read. It forgets those that have gone.
    fn stale(&self, pids: impl IntoIterator<Item = Pid>) -> Vec<Stale> {
        let clocks: Vec<_> = pids.into_iter().map(|pid| (pid, cpu_of(pid))).collect();
        let mut index = lock(&self.holdings);
        let mut stale = Vec::new();
        for (pid, cpu) in clocks {
            match (cpu, index.get(&pid)) {
                (None, _) => drop(index.remove(&pid)),
                (Some(cpu), Some(last)) if last.cpu == cpu => {}
                (Some(cpu), Some(last)) if last.cpu < cpu => {
                    stale.push(Stale { pid, cpu, count: last.count, cost: last.cost });
                }
                (Some(cpu), _) => stale.push(Stale { pid, cpu, count: 0, cost: Duration::ZERO }),
            }
        }
        stale
    }

    fn read(&self, stale: Stale) {
        self.read_with(stale, |pid| Descriptors::read(pid, Depth::Terminals));
    }

    fn read_with(&self, Stale { pid, cpu, count, .. }: Stale, read: impl FnOnce(Pid) -> Descriptors) {
        // The other thread may have got there first.
        if lock(&self.holdings).get(&pid).is_some_and(|reading| reading.cpu == cpu) {
            return;
        }
        let start = own_cpu();
        let mut descriptors = read(pid);
        self.recall_aliases(pid, &mut descriptors.terminals);
        let Descriptors { terminals, aliases, .. } = descriptors;
        let aliases = if aliases.is_empty() { None } else { processes::start_of(pid).map(|start| (start, aliases)) };
        let cost = own_cpu().saturating_sub(start);
        lock(&self.holdings).insert(pid, Holdings { cpu, count: count.saturating_add(1), cost, terminals, aliases });
    }

    /// Once its terminal has hung up, an open /dev/tty no longer tells which that was.
    fn recall_aliases(&self, pid: Pid, now_open: &mut [OpenTerminal]) {
        for open in now_open.iter_mut().filter(|open| open.name == UNNAMED) {
            let start = processes::start_of(pid);
            if let Some(Holdings { terminals, aliases: Some((then, aliases)), .. }) = lock(&self.holdings).get(&pid)
                && Some(*then) == start
                && aliases.contains(&open.descriptor)
                && let Some(before) = terminals.iter().find(|before| before.descriptor == open.descriptor)
            {
                open.name = before.name.clone();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::{Fork, Process};

    #[test]
    fn the_background_follows_the_forks_unless_some_may_be_missing() {
        let holders = Holders { index: Arc::default(), activity: mpsc::sync_channel(1).0 };
        let lists_proc = || holders.index.started().contains(&std::process::id());
        let child = Process { pid: Pid::MAX, ..Process::default() };
        let fork = Fact::Fork(Fork { time: 0, parent: 1, child });
        assert!(lists_proc());

        holders.note_event(&fork);
        assert_eq!(holders.index.started(), [Pid::MAX]);
        assert!(!lists_proc());

        holders.note_event(&Fact::Lost { time: 0, count: 1, flood: false });
        holders.note_event(&fork);
        assert!(lists_proc());

        (0..=MAX_FORKED).for_each(|_| holders.note_event(&fork));
        assert!(lists_proc());
    }
}
