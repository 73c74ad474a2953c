//! The imports between folders are those that docs/architecture.md allows, and form no circle.

use std::{fs, path::Path};

/// Small files that anything may use.
const BASICS: [&str; 5] = ["arch", "encoding", "failure", "printable", "signal"];

/// Each place, in the page's order, with the places that it may import.
type Table = Vec<(String, Vec<String>)>;
/// A module's path from the crate's root, and its text without comments and tests.
type Module = (Vec<String>, String);

fn allowed(heading: &str) -> Table {
    let page = include_str!("../../docs/architecture.md");
    let section = page.split("\n## ").find(|section| section.starts_with(heading)).unwrap();
    let quoted = |cell: &str| cell.split('`').skip(1).step_by(2).map(String::from).collect::<Vec<_>>();
    let mut table = Table::new();
    for row in section.lines().filter(|line| line.starts_with("| `")) {
        let cells: Vec<&str> = row.trim_matches('|').split('|').collect();
        let last = cells[cells.len() - 1];
        let mut imports = quoted(last);
        if last.trim().starts_with("all above") {
            imports = table.iter().map(|(place, _)| place.clone()).filter(|place| !imports.contains(place)).collect();
        }
        table.extend(quoted(cells[0]).into_iter().map(|place| (place, imports.clone())));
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

/// The paths from the crate's root that a module names, in a `use` or in its code.
fn imports((module, text): &Module) -> Vec<Vec<String>> {
    let mut named = Vec::new();
    for (start, _) in text.match_indices("crate::").chain(text.match_indices("super::")) {
        let (before, rest) = text.split_at(start);
        if before.ends_with("use ") {
            named.extend(flatten(rest.split(';').next().unwrap()));
        } else if !before.ends_with("::") && !before.ends_with("pub(in ") {
            named.push(rest.chars().take_while(|&c| c.is_alphanumeric() || c == ':' || c == '_').collect());
        }
    }
    let mut paths = Vec::new();
    for path in named {
        let parts: Vec<String> = path.split("::").filter(|part| !part.is_empty()).map(String::from).collect();
        match parts.iter().take_while(|part| *part == "super").count() {
            0 => paths.push(parts[1..].to_vec()),
            up => paths.push([&module[..module.len() - up], &parts[up..]].concat()),
        }
    }
    paths
}

fn modules(folder: &Path, above: &[String]) -> Vec<Module> {
    let mut found = Vec::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_string_lossy().into_owned();
        if ["tests", "cases", "testing", "main"].contains(&name.as_str()) {
            continue;
        }
        let module = if name == "mod" { above.to_vec() } else { [above, &[name]].concat() };
        if path.is_dir() {
            found.extend(modules(&path, &module));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(path).unwrap();
            let code = text.lines().take_while(|line| !["mod tests {", "mod cases {"].contains(line));
            found.push((
                module,
                code.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n"),
            ));
        }
    }
    found
}

/// The places inside `parent` that define an item, which `parent` may pass on under its own path.
fn homes_of(item: &str, parent: &[&str], all: &[Module]) -> Vec<String> {
    let defines = |line: &str| {
        let mut words = line.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty());
        let kinds = ["struct", "enum", "type", "const", "fn", "trait", "static"];
        let is_item = line.starts_with("pub ") || line.starts_with("    pub enum ");
        is_item && words.by_ref().skip(1).find(|word| !kinds.contains(word)) == Some(item)
    };
    let inside = all.iter().filter(|(module, _)| module.len() > parent.len() && module[..parent.len()] == *parent);
    inside.filter(|(_, text)| text.lines().any(defines)).map(|(module, _)| module[parent.len()].clone()).collect()
}

/// What the table for the places inside `parent` does not allow.
fn breaches(parent: &[&str], table: &Table) -> Vec<String> {
    let all = modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[]);
    let part_of = |path: &[String]| path.get(parent.len()).filter(|_| path[..parent.len()] == *parent).cloned();
    let row_of = |name: &str| table.iter().find(|(place, _)| place == name);
    let mut breaches = Vec::new();
    for module in &all {
        let Some(own) = part_of(&module.0) else { continue };
        let may_use = row_of(&own).map_or(&[][..], |(_, places)| places);
        if row_of(&own).is_none() && !BASICS.contains(&own.as_str()) {
            breaches.push(format!("{own} is not on the page"));
        }
        for used in imports(module).iter().filter_map(|path| part_of(path)) {
            let is_place = row_of(&used).is_some() || BASICS.contains(&used.as_str());
            let homes = if is_place { vec![used.clone()] } else { homes_of(&used, parent, &all) };
            let is_allowed = |home: &String| *home == own || may_use.contains(home) || BASICS.contains(&home.as_str());
            // An item with no home is the parent's own, and the parent imports all its parts.
            let is_on_top = homes.is_empty() && table.last().is_some_and(|(top, _)| *top == own);
            if !is_on_top && !homes.iter().any(is_allowed) {
                breaches.push(format!("{} uses {used} of {homes:?}", module.0.join("::")));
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
fn the_page_allows_a_place_only_those_above_it() {
    for table in [allowed("The folders"), allowed("The analysis")] {
        for (row, (place, imports)) in table.iter().enumerate() {
            let is_above = |import: &String| table[..row].iter().any(|(above, _)| above == import);
            assert!(imports.iter().all(is_above), "{place}");
        }
    }
}

#[test]
fn an_import_that_is_taken_off_the_page_is_noticed_even_through_a_re_export() {
    let mut table = allowed("The analysis");
    let (_, imports) = table.iter_mut().find(|(place, _)| place == "record").unwrap();
    imports.retain(|place| place != "remedies");
    assert!(breaches(&["analysis"], &table).contains(&r#"analysis::record uses Remedy of ["remedies"]"#.into()));
}
