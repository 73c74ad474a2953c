//! The programs that the tests drive.
//!
//! Installing them would enable services: sshd, nginx, PostgreSQL, man-db's timer, D-Bus. So those that this machine lacks are only
//! unpacked, and are laid over /usr in a mount namespace that the tests alone see.

use std::{
    ffi::OsString,
    fs,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
};

use anyhow::Result;

use crate::{
    debian::{self, Apt},
    host,
};

pub const SHELLS: [&str; 9] = ["bash", "zsh", "dash", "ksh", "mksh", "fish", "tcsh", "yash", "busybox"];
const REAL_PARTS: [&str; 13] = [
    "tmux",
    "screen",
    "openssh-server",
    "openssh-client",
    "sudo",
    "bsdutils",
    "xterm",
    "xvfb",
    "procps",
    "dbus-daemon",
    "make",
    "python3",
    "psmisc",
];
const DAEMONS: [&str; 4] = ["nginx-light", "postgresql-15", "logrotate", "supervisor"];
const VIEWERS: [&str; 2] = ["chromium", "man-db"];

/// The words to put before a command, so that it runs as root and has the tools.
pub fn runner() -> Result<Vec<OsString>> {
    let mut words: Vec<OsString> = vec![if host::is_root() { "env" } else { "sudo" }.into()];
    if let Some(tree) = unpack()? {
        words.extend([host::workspace().join("xtask/with-tools").into(), tree.into()]);
    }
    Ok(words)
}

/// `None` if there is nothing to add to this machine.
pub fn unpack() -> Result<Option<PathBuf>> {
    let mut wanted = [&SHELLS[..], &REAL_PARTS, &DAEMONS, &VIEWERS].concat();
    // Node's own package has npm in it, and conflicts with Debian's.
    if !Path::new("/usr/bin/npm").exists() {
        wanted.push("npm");
    }
    let missing = host::missing("the tests", &wanted);
    if missing.is_empty() {
        return Ok(None);
    }
    let fill = |tree: &Path| {
        Apt::of_this_machine()?.unpack_with_dependencies(&missing, tree)?;
        fs::create_dir_all(tree.join("etc"))?;
        // The package leaves this to its installation script.
        if tree.join("usr/bin/ksh93").exists() && !tree.join("usr/bin/ksh").is_symlink() {
            symlink("ksh93", tree.join("usr/bin/ksh"))?;
        }
        Ok(())
    };
    debian::cached("tools", &missing.join(" "), fill).map(Some)
}
