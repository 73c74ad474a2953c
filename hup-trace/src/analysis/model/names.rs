//! User names and cgroups, by id.

use std::rc::Rc;

use foldhash::HashMap;
use smol_str::SmolStr;

/// Twice what a live trace tells before it starts to repeat itself.
const MAX_NAMES: usize = 8192;

#[derive(Debug)]
pub struct Cgroup {
    pub path: String,
    /// The name of the container that lives in it.
    pub container: Option<SmolStr>,
}

#[derive(Default)]
pub struct NameTable {
    users: HashMap<u32, SmolStr>,
    cgroups: HashMap<u64, Rc<Cgroup>>,
}

impl NameTable {
    pub fn add_user(&mut self, uid: u32, name: SmolStr) {
        if self.users.len() >= MAX_NAMES {
            self.users.clear();
        }
        self.users.insert(uid, name);
    }

    pub fn add_cgroup(&mut self, id: u64, cgroup: Cgroup) {
        if self.cgroups.len() >= MAX_NAMES {
            self.cgroups.clear();
        }
        self.cgroups.insert(id, Rc::new(cgroup));
    }

    pub fn user(&self, uid: u32) -> Option<SmolStr> {
        self.users.get(&uid).cloned()
    }

    pub fn cgroup(&self, id: u64) -> Option<Rc<Cgroup>> {
        self.cgroups.get(&id).cloned()
    }
}
