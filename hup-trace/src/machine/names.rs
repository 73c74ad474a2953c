//! What facts need beside them, so that a recording needs no machine to read it: the names of
//! their users and cgroups, and logind's settings.

use std::{
    hash::Hash,
    time::{Duration, Instant},
};

use foldhash::{HashMap, HashSet};
use nix::unistd::{Uid, User};

use super::{cgroups, containers, logind};
use crate::trace::{Fact, Logind};

const REMEMBERED: usize = 4096;
const LOGIND_FRESH: Duration = Duration::from_secs(3);
/// A logind that does not answer holds up the trace each time that it is asked.
const LOGIND_RETRY: Duration = Duration::from_secs(30);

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
    /// With whether it is a login session's.
    cgroups: HashMap<u64, (Option<Fact>, bool)>,
    logind: Option<Logind>,
    logind_stale: Option<Instant>,
}

impl Names {
    /// The facts that `fact` is the first to need.
    pub fn needed_by(&mut self, fact: &Fact) -> Vec<Fact> {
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
        let mut in_login_session = false;
        for process in fact.processes() {
            let (uid, id) = (process.uid, process.cgroup);
            if is_new(&mut told.users, uid) {
                let look_up = || Some(Fact::User { uid, name: User::from_uid(Uid::from_raw(uid)).ok()??.name.into() });
                needed.extend(remembered(&mut self.users, uid, look_up).clone());
            }
            if id != 0 {
                let (name, is_login) = remembered(&mut self.cgroups, id, || {
                    let path = cgroups::path_of(process);
                    let is_login = path.as_deref().is_some_and(cgroups::is_login_session);
                    (path.map(|path| Fact::Cgroup { id, container: containers::name(&path), path }), is_login)
                });
                in_login_session |= is_login;
                if is_new(&mut told.cgroups, id) {
                    needed.extend(name.clone());
                }
            }
        }
        if in_login_session {
            let matters = matches!(fact, Fact::Seen(_) | Fact::Generate(_))
                || matches!(fact, Fact::Exit(exit) if exit.terminal.is_some());
            if self.logind_stale.is_none_or(|stale| matters && Instant::now() >= stale) {
                let settings = logind();
                self.logind_stale = Some(Instant::now() + if settings.is_some() { LOGIND_FRESH } else { LOGIND_RETRY });
                self.logind = settings.or(self.logind.take());
            }
            if told.logind != self.logind {
                told.logind.clone_from(&self.logind);
                needed.extend(self.logind.clone().map(Fact::Logind));
            }
        }
        needed
    }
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
