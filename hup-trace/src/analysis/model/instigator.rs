//! Whose decision began a chain of causes.

use smol_str::SmolStr;

use super::party::Who;
use crate::programs::Role;

/// Each process in it is as it was when the decision was carried out.
#[derive(Debug, PartialEq)]
pub struct Instigator {
    pub process: Who,
    /// Its ancestors, the nearest first.
    pub lineage: Vec<Who>,
    /// The tools that carried out its order, the outermost first: sudo, then kill.
    pub through: Vec<Who>,
    pub login: Option<Login>,
}

/// The person who logged in or, if nobody did, the account that ran sudo or su.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Login {
    pub uid: u32,
    pub user: Option<SmolStr>,
}

impl Instigator {
    /// Its ancestors as far as its login, its unit or its container reaches.
    pub fn near_lineage(&self) -> &[Who] {
        let place = |process: &'_ Who| (process.unit().map(SmolStr::from), process.container().map(SmolStr::from));
        let is_root_of_it = |process: &Who| {
            let serves =
                matches!(process.role(), Some(Role::SshServer | Role::Getty | Role::Scheduler | Role::Multiplexer));
            serves || process.is_namespace_init() || (process.leader && !process.is_sudo())
        };
        let mut below = &self.process;
        for (index, ancestor) in self.lineage.iter().enumerate() {
            if is_root_of_it(below) || place(ancestor) != place(&self.process) {
                return &self.lineage[..index];
            }
            below = ancestor;
        }
        &self.lineage
    }

    /// Whether it is this process, or descends from it.
    pub fn is_or_descends_from(&self, other: &Who) -> bool {
        let mut family = self.lineage.iter().chain([&self.process]);
        family.any(|one| one.identity() == other.identity())
    }
}
