//! What a reading of /proc is to find out.

use std::collections::BTreeSet;

use foldhash::HashSet;
use smol_str::SmolStr;

use super::Pid;

#[derive(Default)]
pub struct Question {
    /// Among them are all that are known to belong to `sessions`, or to use `terminals`.
    pub pids: HashSet<Pid>,
    /// Those of `pids` whose [`Launch`](super::Launch) is wanted too.
    pub launches: HashSet<Pid>,
    /// The sessions that have lost their terminals.
    pub sessions: BTreeSet<Pid>,
    /// Also every process that has one of these open.
    pub terminals: HashSet<SmolStr>,
    /// False if the kernel counted just one open file for each of them.
    pub opened_elsewhere: bool,
    pub last: bool,
}
