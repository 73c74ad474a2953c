//! The imports between folders are those that docs/architecture.md allows.

use std::{collections::BTreeMap, fs, path::Path};

/// Small files that anything may use.
const BASICS: [&str; 5] = ["arch", "encoding", "failure", "printable", "signal"];

/// For each row of the page's tables that starts with a place: the places in its last column.
fn allowed(heading: &str) -> BTreeMap<String, Vec<String>> {
    let page = include_str!("../../../docs/architecture.md");
    let section = page.split("\n## ").find(|section| section.starts_with(heading)).unwrap();
    let quoted = |cell: &str| cell.split('`').skip(1).step_by(2).map(String::from).collect::<Vec<_>>();
    let mut table = BTreeMap::new();
    for row in section.lines().filter(|line| line.starts_with("| `")) {
        let cells: Vec<&str> = row.trim_matches('|').split('|').collect();
        for place in quoted(cells[0]) {
            table.insert(place, quoted(cells[cells.len() - 1]));
        }
    }
    table
}

/// `a::{b, c::d}` as `a::b` and `a::c::d`.
fn flatten(tree: &str) -> Vec<String> {
    let mut paths = Vec::new();
    let mut prefixes = vec![String::new()];
    let mut word = String::new();
    for c in tree.chars().filter(|c| !c.is_whitespace()).chain([',']) {
        let path = format!("{}{word}", prefixes.last().unwrap());
        match c {
            '{' => prefixes.push(path),
            ',' | '}' if !word.is_empty() => paths.push(path),
            _ => {}
        }
        match c {
            '}' => drop(prefixes.pop()),
            '{' | ',' => {}
            _ => {
                word.push(c);
                continue;
            }
        }
        word.clear();
    }
    paths
}

/// The paths from the crate's root that a file names, outside its tests.
fn imports(module: &[String], text: &str) -> Vec<Vec<String>> {
    let text = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let mut named = Vec::new();
    for (start, _) in text.match_indices("use crate::").chain(text.match_indices("use super::")) {
        named.extend(flatten(text[start + 4..].split(';').next().unwrap()));
    }
    for (start, _) in text.match_indices("crate::") {
        named.push(text[start..].chars().take_while(|&c| c.is_alphanumeric() || c == ':' || c == '_').collect());
    }
    let mut paths = Vec::new();
    for path in named {
        let parts: Vec<String> = path.split("::").filter(|part| !part.is_empty()).map(String::from).collect();
        let up = parts.iter().take_while(|part| *part == "super").count();
        if up > 0 {
            paths.push([&module[..module.len() - up], &parts[up..]].concat());
        } else if parts.first().is_some_and(|first| first == "crate") {
            paths.push(parts[1..].to_vec());
        }
    }
    paths
}

/// Each module that is no test, with its text.
fn modules(folder: &Path, above: &[String], found: &mut Vec<(Vec<String>, String)>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_string_lossy().into_owned();
        if ["tests", "cases", "testing", "main"].contains(&name.as_str()) {
            continue;
        }
        let module = if name == "mod" { above.to_vec() } else { [above, &[name]].concat() };
        if path.is_dir() {
            modules(&path, &module, found);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            found.push((module, fs::read_to_string(path).unwrap()));
        }
    }
}

/// What the table for the folders inside `parent` does not allow.
fn breaches(parent: &[&str], table: &BTreeMap<String, Vec<String>>) -> Vec<String> {
    let mut found = Vec::new();
    modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut found);
    let part_of = |path: &[String]| path.get(parent.len()).filter(|_| path[..parent.len()] == *parent).cloned();
    let mut breaches = Vec::new();
    for (module, text) in found {
        let Some(own) = part_of(&module) else { continue };
        let may_use = match table.get(&own) {
            Some(places) => places.clone(),
            None if BASICS.contains(&own.as_str()) => Vec::new(),
            None => {
                breaches.push(format!("{own} is not on the page"));
                continue;
            }
        };
        for used in imports(&module, &text).iter().filter_map(|path| part_of(path)) {
            if used != own && table.contains_key(&used) && !may_use.contains(&used) {
                breaches.push(format!("{} uses {used}", module.join("::")));
            }
        }
    }
    breaches
}

#[test]
fn each_folder_imports_only_what_the_page_allows() {
    assert_eq!(breaches(&[], &allowed("The folders")), [""; 0]);
    assert_eq!(breaches(&["analysis"], &allowed("The analysis")), [""; 0]);
}

#[test]
fn an_import_that_is_taken_off_the_page_is_noticed() {
    let mut table = allowed("The folders");
    table.get_mut("report").unwrap().retain(|place| place != "analysis");
    assert!(breaches(&[], &table).iter().any(|breach| breach.ends_with("uses analysis")));
}
