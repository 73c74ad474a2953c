//! The user behind sudo, doas or pkexec.

use std::{env, ffi::CString, path::PathBuf};

use anyhow::{Context, Result};
use nix::unistd::{Gid, Uid, User, geteuid, getgrouplist};
use serde::{Deserialize, Serialize};

use super::processes;
use crate::programs;

/// A static binary would otherwise load the name service modules of whichever glibc the host has.
#[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
pub fn read_accounts_from_files_only() {
    unsafe extern "C" {
        fn __nss_configure_lookup(database: *const libc::c_char, services: *const libc::c_char) -> libc::c_int;
    }
    for database in [c"passwd", c"group", c"initgroups"] {
        // SAFETY: both strings are static, and end in a NUL.
        unsafe { __nss_configure_lookup(database.as_ptr(), c"files".as_ptr()) };
    }
}

/// Shells and commands run as this user, and files written belong to them.
#[derive(Clone, Serialize, Deserialize)]
pub struct Invoker {
    pub uid: u32,
    pub gid: u32,
    pub groups: Vec<u32>,
    /// Their name and home, if they have an account.
    pub account: Option<(String, PathBuf)>,
}

impl Invoker {
    /// `None` if hup-trace already runs as whoever asked for it.
    pub fn find() -> Result<Option<Self>> {
        let id = |name: &str| -> Result<Option<u32>> {
            let Some(value) = env::var_os(name) else { return Ok(None) };
            let id = value.to_str().and_then(|text| text.parse().ok()).filter(|&id| id != u32::MAX);
            id.map(Some).with_context(|| format!("{name} is {value:?}, which is not an id"))
        };
        if !geteuid().is_root() {
            return Ok(None);
        }
        let by_doas = || Some(User::from_name(&env::var("DOAS_USER").ok()?).ok()??.uid.as_raw());
        let by_sudo = id("SUDO_UID")?;
        let uid = by_sudo.or(id("PKEXEC_UID")?).or_else(by_doas);
        let Some(uid) = uid.filter(|&uid| uid != 0) else { return Ok(None) };
        let account = User::from_uid(Uid::from_raw(uid)).ok().flatten();
        let gid = by_sudo.and(id("SUDO_GID")?).or(account.as_ref().map(|user| user.gid.as_raw())).unwrap_or(uid);
        let groups = account
            .as_ref()
            .and_then(|user| getgrouplist(&CString::new(user.name.as_str()).ok()?, Gid::from_raw(gid)).ok());
        let groups = groups.map_or(vec![gid], |all| all.into_iter().map(Gid::as_raw).collect());
        Ok(Some(Self { uid, gid, groups, account: account.map(|user| (user.name, user.dir)) }))
    }

    pub fn ids(&self) -> (u32, u32) {
        (self.uid, self.gid)
    }
}

/// If hup-trace runs as root below su or its like: the name of that program.
pub fn made_root_by() -> Option<String> {
    const MAX_DEPTH: usize = 64;
    if !geteuid().is_root() {
        return None;
    }
    let parent = processes::stat(std::os::unix::process::parent_id());
    let ancestors = std::iter::successors(parent, |child| processes::stat(child.ppid as u32)).take(MAX_DEPTH);
    let nearest = ancestors.map(|stat| stat.comm).find(|name| programs::changes_user(name))?;
    if programs::is_sudo(&nearest) { None } else { Some(nearest) }
}
