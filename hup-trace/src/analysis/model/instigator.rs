//! Whose decision began a chain of causes.

use smol_str::SmolStr;

use super::party::Who;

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
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
pub struct Login {
    pub uid: u32,
    pub user: Option<SmolStr>,
}

impl Instigator {
    /// Whether it is this process, or descends from it.
    pub fn is_or_descends_from(&self, other: &Who) -> bool {
        let mut family = self.lineage.iter().chain([&self.process]);
        family.any(|one| one.identity() == other.identity())
    }
}
