//! Reads that a user can hold up, as of their home folder or of their process's memory.
//!
//! Under [`Deadlines`], each is handed to another thread and waited for only so long. A user whose reads use up their
//! budget gets no more for a while, so only that user's details are missing.

use std::{
    cell::{LazyCell, RefCell},
    io,
    sync::mpsc::{self, RecvTimeoutError},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use foldhash::HashMap;
use nix::{
    sys::{
        resource::{UsageWho, getrusage},
        signal::SigSet,
    },
    unistd::gettid,
};

use super::proc_files;
use crate::{failure::tell, trace::Pid};

const LIMITS: Limits =
    Limits { patience: Duration::from_secs(1), budget: Duration::from_secs(5), period: Duration::from_secs(60) };
/// A read that is running, or waiting for a CPU, gets this many times the patience.
const ROUNDS: usize = 10;
/// A read that hangs cannot be cancelled, and keeps its thread.
const MAX_HUNG_FOR_USER: usize = 4;
const MAX_HUNG: usize = 256;

thread_local! {
    static ERRANDS: RefCell<Option<Errands>> = const { RefCell::new(None) };
}

/// Until it is dropped, this thread waits only so long for a read. The threads that read get its capabilities.
pub struct Deadlines {
    outer: Option<Errands>,
}

impl Deadlines {
    pub fn begin() -> Self {
        Self { outer: ERRANDS.replace(Some(Errands::new(LIMITS))) }
    }
}

impl Drop for Deadlines {
    /// It leaves no thread but those that hang, so that the process can fork or give up its privileges.
    fn drop(&mut self) {
        let worker = ERRANDS.replace(self.outer.take()).and_then(|errands| errands.worker);
        if let Some(Worker { reads, thread, .. }) = worker {
            drop(reads);
            let _ = thread.join();
        }
    }
}

/// Reads about a process. `None` if the read was given up.
pub fn about_process<T: Send + 'static>(pid: Pid, read: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    run(Topic::Process(pid), || owner_of(pid), read)
}

/// Reads files or cgroups, of which this user decides the number and size. `None` if the read was given up.
pub fn among_files<T: Send + 'static>(uid: u32, read: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    run(Topic::Files, || Some(uid), read)
}

/// How many reads this thread has given up.
pub fn given_up() -> u64 {
    ERRANDS.with_borrow(|errands| errands.as_ref().map_or(0, |errands| errands.given_up))
}

fn run<T: Send + 'static>(
    topic: Topic,
    user: impl FnOnce() -> Option<u32>,
    read: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    if ERRANDS.with_borrow(Option::is_none) {
        return Some(read());
    }
    ERRANDS.with_borrow_mut(|errands| errands.as_mut()?.run(topic, user, read))
}

/// Who logged in counts first, since one person can have many uids in a container. Neither file can hang.
fn owner_of(pid: Pid) -> Option<u32> {
    let login = proc_files::read(format!("/proc/{pid}/loginuid")).and_then(|text| text.parse().ok());
    login.filter(|&uid| uid != u32::MAX).or_else(|| {
        let status = proc_files::read(format!("/proc/{pid}/status"))?;
        status.lines().find_map(|line| line.strip_prefix("Uid:")?.split_whitespace().next()?.parse().ok())
    })
}

#[derive(Clone, Copy)]
struct Limits {
    /// For one read that is blocked.
    patience: Duration,
    /// For all of one account's reads in a period.
    budget: Duration,
    period: Duration,
}

#[derive(Clone, Copy, PartialEq)]
enum Topic {
    Process(Pid),
    Files,
}

/// A user's files have a budget of their own, so that a dead home folder does not hide that user's processes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Account {
    /// `None` for processes that had gone before their user was looked up.
    user: Option<u32>,
    is_for_files: bool,
}

struct Spending {
    since: Instant,
    time: Duration,
    was_warned: bool,
}

struct Hung {
    topic: Topic,
    account: Account,
    thread: JoinHandle<()>,
}

struct Errands {
    limits: Limits,
    worker: Option<Worker>,
    hung: Vec<Hung>,
    spent: HashMap<Account, Spending>,
    given_up: u64,
}

impl Errands {
    fn new(limits: Limits) -> Self {
        Self { limits, worker: None, hung: Vec::new(), spent: HashMap::default(), given_up: 0 }
    }

    fn run<T: Send + 'static>(
        &mut self,
        topic: Topic,
        user: impl FnOnce() -> Option<u32>,
        read: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        let Limits { patience, budget, period } = self.limits;
        self.hung.retain(|hung| !hung.thread.is_finished());
        self.spent.retain(|_, spending| spending.since.elapsed() < period);
        // Looking up a process's user costs as much as most reads, so it waits until someone is in trouble.
        let account = LazyCell::new(|| Account { user: user(), is_for_files: topic == Topic::Files });
        let is_any_in_trouble = !self.hung.is_empty() || self.spent.values().any(|spending| spending.time >= budget);
        if is_any_in_trouble && !self.may_read(topic, *account) {
            return self.give_up(*account);
        }
        let Some(worker) = self.worker.take().or_else(|| Worker::start().ok()) else { return self.give_up(*account) };

        let start = Instant::now();
        let reply = worker.run(read, patience);
        let took = start.elapsed();
        // A close can take thousands of quick reads of one user's processes, and those are free.
        let has_blocked = reply.as_ref().is_none_or(|reply| reply.has_blocked);
        if has_blocked || took >= patience || (topic == Topic::Files && account.user != Some(0)) {
            self.spending(*account).time += took;
        }
        let Some(reply) = reply else {
            self.hung.push(Hung { topic, account: *account, thread: worker.thread });
            return self.give_up(*account);
        };
        self.worker = Some(worker);
        Some(reply.value)
    }

    fn may_read(&self, topic: Topic, account: Account) -> bool {
        let has_budget = self.spent.get(&account).is_none_or(|spending| spending.time < self.limits.budget);
        let own = || self.hung.iter().filter(|hung| hung.account == account);
        has_budget
            && !own().any(|hung| hung.topic == topic)
            && own().count() < MAX_HUNG_FOR_USER
            && self.hung.len() < MAX_HUNG
    }

    fn spending(&mut self, account: Account) -> &mut Spending {
        self.spent.entry(account).or_insert(Spending { since: Instant::now(), time: Duration::ZERO, was_warned: false })
    }

    /// It warns once a period for each account.
    fn give_up<T>(&mut self, account: Account) -> Option<T> {
        self.given_up += 1;
        if !std::mem::replace(&mut self.spending(account).was_warned, true) {
            let user = account.user.map_or("an unknown user".into(), |uid| format!("user {uid}"));
            let (what, lack) = if account.is_for_files {
                ("files", "containers and cgroups may go unnamed")
            } else {
                ("processes", "survivors and remedies may be missing")
            };
            tell(format_args!("warning: gave up a slow read of the {what} of {user}, whose {lack}"));
        }
        None
    }
}

/// Its thread ends once this is dropped, and the read that it is in has returned.
struct Worker {
    reads: mpsc::Sender<Box<dyn FnOnce() + Send>>,
    thread: JoinHandle<()>,
    id: Pid,
}

struct Reply<T> {
    value: T,
    has_blocked: bool,
}

impl Worker {
    fn start() -> io::Result<Self> {
        let (reads, inbox) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        let (greet, greeting) = mpsc::channel();
        let thread = thread::Builder::new().name("errands".into()).spawn(move || {
            let_go_of_files();
            let _ = greet.send(gettid().as_raw() as Pid);
            inbox.into_iter().for_each(|read| read());
        })?;
        Ok(Self { reads, thread, id: greeting.recv().map_err(io::Error::other)? })
    }

    fn run<T: Send + 'static>(
        &self,
        read: impl FnOnce() -> T + Send + 'static,
        patience: Duration,
    ) -> Option<Reply<T>> {
        let (answer, reply) = mpsc::sync_channel(1);
        let errand = move || {
            let before = times_blocked();
            let value = read();
            let _ = answer.send(Reply { value, has_blocked: times_blocked() != before });
        };
        self.reads.send(Box::new(errand)).ok()?;
        for _ in 0..ROUNDS {
            match reply.recv_timeout(patience) {
                Err(RecvTimeoutError::Timeout) if self.is_running() => {}
                result => return result.or_else(|_| reply.try_recv()).ok(),
            }
        }
        None
    }

    fn is_running(&self) -> bool {
        proc_files::read(format!("/proc/self/task/{}/stat", self.id)).is_some_and(|stat| stat.contains(") R "))
    }
}

fn times_blocked() -> i64 {
    getrusage(UsageWho::RUSAGE_THREAD).map_or(0, |usage| usage.voluntary_context_switches())
}

/// A thread that hangs can outlive the process, and must not keep the history locked or the probe attached.
fn let_go_of_files() {
    // A signal's handler writes to one of the descriptors.
    if SigSet::all().thread_block().is_ok() {
        // SAFETY: the thread closes them in a table of its own, and no descriptor is passed to or from it.
        unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, libc::CLOSE_RANGE_UNSHARE) };
    }
}

#[cfg(test)]
mod cases {
    use super::*;

    const BRIEF: Duration = Duration::from_millis(100);

    fn errands(budget: Duration, period: Duration) -> Errands {
        Errands::new(Limits { patience: BRIEF, budget, period })
    }

    /// The read hangs until what this returns is dropped.
    fn hang(errands: &mut Errands, topic: Topic, uid: u32) -> mpsc::Sender<()> {
        let (release, released) = mpsc::channel();
        assert_eq!(errands.run(topic, || Some(uid), move || released.recv()), None);
        release
    }

    fn is_read(errands: &mut Errands, topic: Topic, uid: u32) -> bool {
        errands.run(topic, || Some(uid), || ()).is_some()
    }

    #[test]
    fn a_read_that_hangs_costs_only_its_own_topic_until_it_returns() {
        let mut errands = errands(Duration::MAX, Duration::MAX);
        let release = [hang(&mut errands, Topic::Process(7), 1000), hang(&mut errands, Topic::Files, 1000)];
        for (topic, uid, expected) in [
            (Topic::Process(7), 1000, false),
            (Topic::Files, 1000, false),
            (Topic::Process(8), 1000, true),
            (Topic::Files, 1001, true),
        ] {
            assert_eq!(is_read(&mut errands, topic, uid), expected);
        }
        assert_eq!(errands.given_up, 4);
        drop(release);
        while !errands.hung.iter().all(|hung| hung.thread.is_finished()) {
            thread::yield_now();
        }
        assert!(is_read(&mut errands, Topic::Process(7), 1000));
    }

    #[test]
    fn a_user_who_has_spent_the_budget_gets_no_read_until_the_period_ends() {
        for (period, expected) in [(Duration::MAX, false), (Duration::ZERO, true)] {
            let mut errands = errands(BRIEF, period);
            let _release = hang(&mut errands, Topic::Process(7), 1000);
            assert_eq!(is_read(&mut errands, Topic::Process(8), 1000), expected);
            assert!(is_read(&mut errands, Topic::Process(9), 1001));
            assert!(is_read(&mut errands, Topic::Files, 1000));
        }
    }

    #[test]
    fn every_read_of_files_is_charged_unless_it_is_roots() {
        let mut errands = errands(Duration::from_nanos(1), Duration::MAX);
        assert!(is_read(&mut errands, Topic::Files, 1000));
        assert!(!is_read(&mut errands, Topic::Files, 1000));
        // Root is charged for a read that happens to block, as on a page fault.
        let is_free = |errands: &mut Errands| {
            errands.spent.clear();
            is_read(errands, Topic::Files, 0) && errands.spent.is_empty()
        };
        assert!((0..100).any(|_| is_free(&mut errands)));
    }

    #[test]
    fn one_user_keeps_only_a_few_threads() {
        let mut errands = errands(Duration::MAX, Duration::MAX);
        let _releases = Vec::from_iter((0..20).map(|pid| hang(&mut errands, Topic::Process(pid), 1000)));
        assert_eq!(errands.hung.len(), MAX_HUNG_FOR_USER);
        assert!(is_read(&mut errands, Topic::Process(99), 1001));
    }
}
