//! Becoming the user, for a moment or with no way back.

use anyhow::{Context, Result};
use caps::{CapSet, Capability, CapsHashSet};
use nix::{
    sys::prctl,
    unistd::{Gid, Uid, User, getegid, geteuid, getgroups, setegid, seteuid, setgroups, setresgid, setresuid},
};

use crate::machine::Invoker;

/// The group of a user who has no account.
const NO_GROUP: u32 = 65534;

pub fn account(uid: u32) -> Result<Invoker> {
    let user = User::from_uid(Uid::from_raw(uid)).with_context(|| format!("cannot look up the user {uid}"))?;
    let gid = user.as_ref().map_or(NO_GROUP, |user| user.gid.as_raw());
    Ok(Invoker { uid, gid, groups: vec![gid], account: user.map(|user| (user.name, user.dir)) })
}

/// A process that is root's, or was never root, has its capabilities afterwards: call [`keep_only`] too.
pub fn become_user(user: &Invoker) -> Result<()> {
    if geteuid().is_root() {
        // In a container root may lack the right to. Nothing is executed afterwards, so that loses nothing.
        let _ = caps::clear(None, CapSet::Bounding);
        setgroups(&groups(user))?;
        let gid = Gid::from_raw(user.gid);
        setresgid(gid, gid, gid)?;
        let uid = Uid::from_raw(user.uid);
        setresuid(uid, uid, uid)?;
    }
    // Whoever could trace a holder could type into its terminal while the owner is still there.
    prctl::set_dumpable(false)?;
    Ok(prctl::set_no_new_privs()?)
}

pub fn keep_only(kept: &[Capability]) -> Result<()> {
    let held = caps::read(None, CapSet::Permitted)?;
    let kept: CapsHashSet = kept.iter().copied().filter(|one| held.contains(one)).collect();
    caps::clear(None, CapSet::Inheritable)?;
    caps::set(None, CapSet::Effective, &kept)?;
    Ok(caps::set(None, CapSet::Permitted, &kept)?)
}

/// Has root do some work with the user's rights and these capabilities, so that the kernel decides what it may read.
pub fn as_user<T>(user: &Invoker, capabilities: &[Capability], work: impl FnOnce() -> T) -> Result<T> {
    let (own_gid, own_groups) = (getegid(), getgroups()?);
    setgroups(&groups(user))?;
    setegid(Gid::from_raw(user.gid))?;
    seteuid(Uid::from_raw(user.uid))?;
    for &capability in capabilities {
        // Root may lack it.
        let _ = caps::raise(None, CapSet::Effective, capability);
    }
    let result = work();
    seteuid(Uid::from_raw(0))?;
    setegid(own_gid)?;
    setgroups(&own_groups)?;
    Ok(result)
}

fn groups(user: &Invoker) -> Vec<Gid> {
    user.groups.iter().copied().map(Gid::from_raw).collect()
}
