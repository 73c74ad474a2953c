//! Becoming the user, with no way back.

use anyhow::{Context, Result};
use caps::CapSet;
use nix::{
    sys::prctl,
    unistd::{Gid, Uid, User, geteuid, setgroups, setresgid, setresuid},
};

use crate::machine::Invoker;

/// The group of a user who has no account.
const NO_GROUP: u32 = 65534;

pub fn account(uid: u32) -> Result<Invoker> {
    let user = User::from_uid(Uid::from_raw(uid)).with_context(|| format!("cannot look up the user {uid}"))?;
    let gid = user.as_ref().map_or(NO_GROUP, |user| user.gid.as_raw());
    Ok(Invoker { uid, gid, groups: vec![gid], account: user.map(|user| (user.name, user.dir)) })
}

/// If the user is root, it still has root's capabilities afterwards.
pub(super) fn become_user(user: &Invoker) -> Result<()> {
    if geteuid().is_root() {
        // In a container root may lack the right to. Nothing is executed afterwards, so that loses nothing.
        let _ = caps::clear(None, CapSet::Bounding);
        let groups: Vec<Gid> = user.groups.iter().copied().map(Gid::from_raw).collect();
        setgroups(&groups)?;
        let gid = Gid::from_raw(user.gid);
        setresgid(gid, gid, gid)?;
        let uid = Uid::from_raw(user.uid);
        setresuid(uid, uid, uid)?;
    }
    // Whoever could trace it could type into the terminal, where sudo may need no password just now.
    prctl::set_dumpable(false)?;
    prctl::set_no_new_privs()?;
    if user.uid != 0 {
        drop_capabilities()?;
    }
    Ok(())
}

pub(super) fn drop_capabilities() -> Result<()> {
    for set in [CapSet::Inheritable, CapSet::Effective, CapSet::Permitted] {
        caps::clear(None, set)?;
    }
    Ok(())
}
