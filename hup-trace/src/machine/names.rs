//! What facts need beside them, so that a recording needs no machine to read it: the names of
//! their users and cgroups, logind's settings, and whether systemd is shutting down.

use std::{
    hash::Hash,
    time::{Duration, Instant},
};

use foldhash::{HashMap, HashSet};
use nix::unistd::{Uid, User};

use super::{
    cgroups, containers,
    logind::{is_shutting_down, logind},
};
use crate::{
    programs,
    trace::{Fact, Generate, Logind, Process, Time},
};

const REMEMBERED: usize = 4096;
const LOGIND_FRESH: Duration = Duration::from_secs(3);
/// A server that does not answer holds up the trace each time that it is asked.
const RETRY: Duration = Duration::from_secs(30);
const SLOW_ANSWER: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct Names {
    found: Found,
    told: Told,
}

/// What one reader of facts has been told.
#[derive(Default)]
pub struct Told {
    users: HashSet<u32>,
    cgroups: HashSet<u64>,
    logind: Option<Logind>,
}

#[derive(Default)]
struct Found {
    users: HashMap<u32, Option<Fact>>,
    cgroups: HashMap<u64, FoundCgroup>,
    logind: Option<Logind>,
    logind_stale: Option<Instant>,
    /// systemd's last answer came after all that happened up to this time.
    shutdown_known_until: Time,
}

struct FoundCgroup {
    fact: Option<Fact>,
    slice_owner: Option<u32>,
}

impl Names {
    /// The facts that `fact` is the first to need.
    pub fn needed_by(&mut self, fact: &Fact) -> Vec<Fact> {
        self.found.refresh_logind(fact);
        if let Fact::Generate(event) = fact {
            self.found.refresh_shutdown(event);
        }
        self.found.tell(fact, &mut self.told)
    }

    /// The same for a second reader, who may get the fact when its cgroup is long gone.
    pub fn needed_again(&mut self, fact: &Fact, told: &mut Told) -> Vec<Fact> {
        self.found.tell(fact, told)
    }
}

impl Found {
    fn tell(&mut self, fact: &Fact, told: &mut Told) -> Vec<Fact> {
        let mut needed = Vec::new();
        for process in fact.processes() {
            let cgroup = self.cgroup_of(process);
            let slice_owner = cgroup.slice_owner;
            if is_new(&mut told.cgroups, process.cgroup) {
                needed.extend(cgroup.fact.clone());
            }
            let caller = if let Fact::Known(known) = fact { known.uid_at_exec } else { None };
            for uid in [Some(process.uid), process.login_uid, slice_owner, caller].into_iter().flatten() {
                if is_new(&mut told.users, uid) {
                    needed.extend(remembered(&mut self.users, uid, || look_up_user(uid)).clone());
                }
            }
        }
        if told.logind != self.logind {
            told.logind.clone_from(&self.logind);
            needed.extend(self.logind.clone().map(Fact::Logind));
        }
        needed
    }

    fn cgroup_of(&mut self, process: &Process) -> &FoundCgroup {
        let id = process.cgroup;
        remembered(&mut self.cgroups, id, || {
            let path = if id == 0 { None } else { cgroups::path_of(process) };
            let slice_owner = path.as_deref().and_then(programs::slice_owner);
            let fact = path.map(|path| Fact::Cgroup { id, container: containers::name(&path), path });
            FoundCgroup { fact, slice_owner }
        })
    }

    fn refresh_logind(&mut self, fact: &Fact) {
        // A new logind may have other settings, and may answer where the last one did not.
        if matches!(fact, Fact::Exec(exec) if exec.process.comm == "systemd-logind" && exec.process.uid == 0) {
            self.logind_stale = Some(Instant::now());
        }
        let matters = match fact {
            Fact::Seen(_) | Fact::Generate(_) => true,
            Fact::Exit(exit) => exit.terminal.is_some(),
            _ => false,
        };
        let is_due = self.logind_stale.is_none_or(|stale| matters && Instant::now() >= stale);
        if !is_due || !fact.processes().any(|process| self.cgroup_of(process).slice_owner.is_some()) {
            return;
        }
        let shutting_down = self.logind.as_ref().is_some_and(|known| known.shutting_down);
        // logind is about to go, and the trace must not wait for it.
        if shutting_down {
            return;
        }
        let asked = Instant::now();
        let settings = logind();
        // While logind restarts, the bus refuses at once, and asking again costs little.
        let has_held_up = settings.is_none() && asked.elapsed() > SLOW_ANSWER;
        self.logind_stale = Some(Instant::now() + if has_held_up { RETRY } else { LOGIND_FRESH });
        self.logind = settings.or(self.logind.take());
    }

    /// Nothing in a signal shows a shutdown, so systemd is asked when it has sent one.
    fn refresh_shutdown(&mut self, event: &Generate) {
        let is_from_systemd = event.running.pid == 1 && event.running.comm == "systemd" && event.target.pid != 1;
        if !is_from_systemd || event.time < self.shutdown_known_until {
            return;
        }
        let asked = Instant::now();
        let answer = is_shutting_down();
        let valid_for = if answer.is_some() { asked.elapsed() } else { RETRY };
        self.shutdown_known_until = event.time.saturating_add(valid_for.as_nanos() as Time);
        if answer == Some(true) {
            self.logind.get_or_insert_default().shutting_down = true;
        } else if let (Some(false), Some(logind)) = (answer, &mut self.logind) {
            logind.shutting_down = false;
        }
    }
}

fn look_up_user(uid: u32) -> Option<Fact> {
    let user = User::from_uid(Uid::from_raw(uid)).ok()??;
    Some(Fact::User { uid, name: user.name.into() })
}

fn is_new<T: Eq + Hash>(told: &mut HashSet<T>, id: T) -> bool {
    if told.len() >= REMEMBERED {
        told.clear();
    }
    told.insert(id)
}

fn remembered<K: Eq + Hash, V>(found: &mut HashMap<K, V>, id: K, look_up: impl FnOnce() -> V) -> &V {
    if found.len() >= REMEMBERED {
        found.clear();
    }
    found.entry(id).or_insert_with(look_up)
}
