//! The scenarios that are built in, and finding the one that the user means.

use std::{fs::File, path::Path};

use anyhow::{Context, Result, bail};

use super::{Scenario, load};

/// File names and contents, in the order of the numbers that the names begin with.
pub const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/scenarios.rs"));

pub fn all() -> Result<Vec<Scenario>> {
    FILES.iter().map(|(file, text)| load::parse(text, file)).collect()
}

/// One for each path by which a SIGHUP comes, for `doctor`. Only `forward` needs a shell.
pub fn proofs() -> Result<Vec<Scenario>> {
    macro_rules! files {
        ($($name:literal),*) => { [$(($name, include_str!(concat!("../../scenarios/doctor/", $name, ".toml")))),*] };
    }
    let files =
        files!("kill", "killpg", "forward", "hangup", "leader-exit", "detach", "orphaned-group", "parent-death");
    files.iter().map(|(name, text)| load::parse(text, name)).collect()
}

/// `wanted` is a name in any letter case, or the path of a file.
pub fn find(wanted: &str) -> Result<Scenario> {
    let lower = wanted.to_lowercase();
    let is_path = wanted.contains('/') || lower.ends_with(".toml");
    let mut built_in = if is_path { Vec::new() } else { all()? };
    if let Some(index) = built_in.iter().position(|scenario| scenario.name == lower) {
        return Ok(built_in.swap_remove(index));
    }
    if is_path {
        let file = File::open(Path::new(wanted)).with_context(|| format!("cannot read {wanted}"))?;
        return load::read(file, wanted);
    }
    let names = built_in.iter().map(|scenario| scenario.name.as_str());
    let nearest = names.min_by_key(|name| strsim::damerau_levenshtein(name, &lower)).unwrap_or_default();
    bail!("there is no scenario {wanted:?}; did you mean `{nearest}`? `hup-trace list` shows them all")
}
