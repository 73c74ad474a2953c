//! The scenarios that are built in, and finding the one that the user means.

use std::{fs::File, path::Path};

use anyhow::{Context, Result, bail};

use super::{file::Scenario, load};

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
    let names: Vec<&str> = built_in.iter().map(|scenario| scenario.name.as_str()).collect();
    let meant = suggest(&lower, &names);
    bail!("there is no scenario {wanted:?}; did you mean {meant}? `hup-trace list` shows them all")
}

/// The names that begin so, or else the one that is nearest in spelling.
fn suggest(wanted: &str, names: &[&str]) -> String {
    let mut meant: Vec<&str> = names.iter().copied().filter(|name| name.starts_with(wanted)).collect();
    if meant.is_empty() || wanted.is_empty() {
        meant = Vec::from_iter(names.iter().copied().min_by_key(|name| strsim::damerau_levenshtein(name, wanted)));
    }
    let last = meant.pop().unwrap_or_default();
    if meant.is_empty() { format!("`{last}`") } else { format!("`{}` or `{last}`", meant.join("`, `")) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_is_not_there_gets_those_that_begin_so_or_the_nearest() {
        for (wanted, meant) in [
            ("orphan", "`orphan-stopped`, `orphan-mixed` or `orphan-tstp`"),
            ("DISO", "`disown` or `disown-h`"),
            ("nohpu", "`nohup`"),
        ] {
            let error = find(wanted).err().unwrap().to_string();
            assert!(error.contains(&format!("did you mean {meant}?")), "{error}");
        }
    }
}
