//! What an administrator would have to allow, for a user who cannot take a master.

use std::{env, os::unix::fs::MetadataExt, path::Path};

use crate::{machine::Invoker, report::keep::Permission};

/// Where the packages put the program.
const INSTALLED: &str = "/usr/bin/hup-trace";

pub fn for_user(user: &Invoker) -> Permission {
    // sudoers gives a meaning to most punctuation.
    let is_plain = |word: &&str| word.chars().all(|c| c.is_ascii_alphanumeric() || "_-./".contains(c));
    let name = user.account.as_ref().map(|(name, _)| name.as_str()).filter(is_plain);
    let own = env::current_exe().unwrap_or_default();
    let program = own.to_str().filter(is_plain).filter(|_| is_only_roots(&own));
    Permission {
        user: name.map_or_else(|| format!("#{}", user.uid), String::from),
        program: program.unwrap_or(INSTALLED).into(),
        is_installed: program.is_some() || Path::new(INSTALLED).exists(),
    }
}

/// A rule for a program that another user can replace would give that user root.
fn is_only_roots(path: &Path) -> bool {
    path.ancestors().all(|part| part.metadata().is_ok_and(|part| part.uid() == 0 && part.mode() & 0o022 == 0))
}
