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

/// `wanted` is a name in any letter case, a program of the book, or the path of a file. It returns the
/// arguments that are left for the scenario.
pub fn find<'a>(wanted: &str, arguments: &'a [String]) -> Result<(Scenario, &'a [String])> {
    let lower = wanted.to_lowercase();
    let is_path = wanted.contains('/') || lower.ends_with(".toml");
    let mut built_in = if is_path { Vec::new() } else { all()? };
    if let Some(index) = built_in.iter().position(|scenario| scenario.name == lower) {
        return Ok((built_in.swap_remove(index), arguments));
    }
    for taken in (0..=arguments.len()).rev() {
        let line = format!("{wanted} {}", arguments[..taken].join(" "));
        let is_it = |book: &String| book.eq_ignore_ascii_case(line.trim_end());
        if let Some(index) = built_in.iter().position(|scenario| scenario.book.as_ref().is_some_and(is_it)) {
            return Ok((built_in.swap_remove(index), &arguments[taken..]));
        }
    }
    if is_path {
        let file = File::open(Path::new(wanted)).with_context(|| format!("cannot read {wanted}"))?;
        return Ok((load::read(file, wanted)?, arguments));
    }
    let mut names: Vec<&str> = built_in.iter().map(|scenario| scenario.name.as_str()).collect();
    // No name of the catalogue's own has an underscore.
    if wanted.contains('_') {
        names = built_in.iter().filter_map(|scenario| scenario.book.as_deref()).collect();
    }
    let meant = suggest(&lower, &names);
    bail!("there is no scenario {wanted:?}; did you mean {meant}? `hup-trace list` shows them all")
}

/// The names that begin so, or else the one that is nearest in spelling.
fn suggest(wanted: &str, names: &[&str]) -> String {
    let mut meant: Vec<&str> = names.iter().copied().filter(|name| name.to_lowercase().starts_with(wanted)).collect();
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
    fn a_program_of_the_book_finds_its_scenario_and_keeps_its_other_arguments() {
        for (line, name, left) in [
            ("catch_SIGHUP", "catch", 0),
            ("catch_sighup x", "catch-diff", 0),
            ("disc_SIGHUP d s", "disc", 2),
            ("orphaned_pgrp_SIGHUP s p", "orphan-mixed", 0),
            ("catch x", "catch", 1),
        ] {
            let words: Vec<String> = line.split(' ').map(String::from).collect();
            let (scenario, arguments) = find(&words[0], &words[1..]).unwrap();
            assert_eq!((scenario.name.as_str(), arguments.len()), (name, left), "{line}");
        }
    }

    #[test]
    fn a_name_that_is_not_there_gets_those_that_begin_so_or_the_nearest() {
        for (wanted, meant) in [
            ("orphan", "`orphan-stopped`, `orphan-mixed` or `orphan-tstp`"),
            ("DISO", "`disown` or `disown-h`"),
            ("nohpu", "`nohup`"),
            ("orphaned_pgrp_SIGHUP", "`orphaned_pgrp_SIGHUP s` or `orphaned_pgrp_SIGHUP s p`"),
        ] {
            let error = find(wanted, &[]).err().unwrap().to_string();
            assert!(error.contains(&format!("did you mean {meant}?")), "{error}");
        }
    }
}
