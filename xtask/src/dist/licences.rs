//! The licences of all that the static binary holds: the crates of Cargo.lock, Rust's standard library and glibc.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::Write,
    fs,
    path::Path,
    process::Command,
    sync::OnceLock,
};

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::Value;

use super::tree;
use crate::{
    arch::Arch,
    host::{self, Run},
};

/// The packages whose code is in the binary, and the targets that they are built for.
const PARTS: [(&str, &str); 3] = [
    ("hup-trace", "x86_64-unknown-linux-gnu"),
    ("hup-trace", "aarch64-unknown-linux-gnu"),
    ("hup-trace-ebpf", "bpfel-unknown-none"),
];
const LICENCE_FILES: [&str; 6] = ["LICENSE", "LICENCE", "UNLICENSE", "COPYING", "COPYRIGHT", "NOTICE"];
const RULE: &str = "================================================================================";

pub struct Licences {
    pub text: String,
    /// All of them in SPDX's notation.
    pub expression: String,
}

struct Component {
    name: String,
    /// In SPDX's notation.
    licence: String,
    source: String,
    texts: Vec<String>,
}

impl Licences {
    pub fn of_binary() -> Result<&'static Self> {
        static FOUND: OnceLock<Result<Licences>> = OnceLock::new();
        FOUND.get_or_init(Self::find).as_ref().map_err(|error| anyhow!("cannot gather the licences: {error:#}"))
    }

    fn find() -> Result<Self> {
        let mut components = vec![glibc()?, standard_library()?];
        components.extend(crates()?.into_values());

        let mut text = String::from("The hup-trace binary holds code of these. Their licences follow the list.\n\n");
        let mut users: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
        let mut terms = BTreeSet::new();
        for Component { name, licence, source, texts } in &components {
            writeln!(text, "{name}\n    {licence}\n    {source}")?;
            texts.iter().for_each(|licence| users.entry(licence.trim_end()).or_default().push(name));
            terms.insert(if licence.contains(' ') { format!("({licence})") } else { licence.clone() });
        }
        for (licence, names) in users {
            writeln!(text, "\n{RULE}\n{}\n{RULE}\n\n{licence}", names.join("\n"))?;
        }
        Ok(Self { text, expression: Vec::from_iter(terms).join(" AND ") })
    }
}

/// Debian's source package of the glibc that is linked in, as a control file's Built-Using names it.
pub fn glibc_source(arch: Arch) -> Result<String> {
    let (package, field) = match arch {
        Arch::Amd64 => ("libc6-dev:amd64".into(), "${source:Package} (= ${source:Version})"),
        Arch::Arm64 | Arch::Ppc64el => (format!("libc6-dev-{arch}-cross"), "${Built-Using}"),
    };
    let sources = Command::new("dpkg-query").args(["-Wf", field, &package]).read()?;
    let glibc = sources.split(", ").find(|source| source.starts_with("glibc "));
    Ok(glibc.with_context(|| format!("{package} names no glibc"))?.into())
}

fn glibc() -> Result<Component> {
    Ok(Component {
        name: "The GNU C Library".into(),
        licence: "LGPL-2.1-or-later".into(),
        source: "Debian 12's source package glibc. To link another, build hup-trace from its sources.".into(),
        texts: vec![read("/usr/share/doc/libc6-dev/copyright")?, read("/usr/share/common-licenses/LGPL-2.1")?],
    })
}

fn standard_library() -> Result<Component> {
    Ok(Component {
        name: "Rust's standard library".into(),
        licence: "MIT OR Apache-2.0".into(),
        source: "https://github.com/rust-lang/rust".into(),
        texts: vec![standard_text("MIT OR Apache-2.0", "The Rust Project Contributors")?],
    })
}

/// By name and version. Macros and build scripts leave no code of their own in the binary.
fn crates() -> Result<BTreeMap<String, Component>> {
    let mut linked = BTreeSet::new();
    let mut metadata = host::cargo();
    metadata.args(["metadata", "--locked", "--format-version=1"]);
    for (package, target) in PARTS {
        let mut listing = host::cargo();
        listing.args(["tree", "--locked", "--edges=normal,no-proc-macro", "--prefix=none", "--no-dedupe"]);
        linked.extend(listing.args(["--package", package, "--target", target]).read()?.lines().map(String::from));
        metadata.args(["--filter-platform", target]);
    }
    // The workspace's own packages have their folders after their names.
    linked.retain(|name| !name.starts_with("hup-trace"));
    let metadata: Value = metadata.read()?.parse()?;
    let packages = metadata["packages"].as_array().context("cargo listed no packages")?;
    let mut crates = BTreeMap::new();
    for name in linked {
        let is_it = |package: &&Value| name == format!("{} v{}", field(package, "name"), field(package, "version"));
        let package = packages.iter().find(is_it).with_context(|| format!("cargo does not describe {name}"))?;
        crates.insert(name.clone(), of_crate(&name, package).with_context(|| format!("in {name}"))?);
    }
    Ok(crates)
}

fn of_crate(name: &str, package: &Value) -> Result<Component> {
    let licence = field(package, "license").replace('/', " OR ");
    ensure!(!licence.is_empty(), "it names no licence");
    let folder = Path::new(field(package, "manifest_path")).with_file_name("");
    let mut files = BTreeSet::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let file = entry.file_name().to_string_lossy().to_uppercase();
        if entry.path().is_file() && LICENCE_FILES.iter().any(|start| file.starts_with(start)) {
            files.insert(entry.path());
        }
    }
    let mut texts = files.into_iter().map(read).collect::<Result<Vec<_>>>()?;
    if texts.is_empty() {
        let authors = Vec::from_iter(package["authors"].as_array().into_iter().flatten().filter_map(Value::as_str));
        let holders = if authors.is_empty() { format!("the authors of {name}") } else { authors.join(", ") };
        texts.push(standard_text(&licence, &holders)?);
    }
    Ok(Component { name: name.into(), licence, source: field(package, "repository").into(), texts })
}

/// For code that comes with no licence file. Any licence but MIT needs a person's decision.
fn standard_text(licence: &str, holders: &str) -> Result<String> {
    let offers_mit = !licence.contains(" AND ") && licence.split(" OR ").any(|choice| choice == "MIT");
    ensure!(offers_mit, "it has no licence file, and no standard text is known for {licence}");
    let own = tree::source("LICENSE-MIT")?;
    let (_copyright, terms) = own.split_once('\n').context("LICENSE-MIT is empty")?;
    Ok(format!("Copyright (c) {holders}\n{terms}"))
}

fn field<'a>(package: &'a Value, name: &str) -> &'a str {
    package[name].as_str().unwrap_or_default()
}

fn read(path: impl AsRef<Path>) -> Result<String> {
    let bytes = fs::read(&path).with_context(|| format!("cannot read {}", path.as_ref().display()))?;
    Ok(String::from_utf8_lossy(&bytes).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_linked_is_listed_and_what_only_builds_or_tests_is_not() {
        let Licences { text, expression } = Licences::of_binary().unwrap();
        for linked in ["\naya v", "\naya-ebpf v", "\nserde v", "\nmemchr v", "GNU LESSER GENERAL PUBLIC LICENSE"] {
            assert!(text.contains(linked), "{linked}");
        }
        for other in ["\nserde_derive v", "\nproptest v", "\nsha2 v"] {
            assert!(!text.contains(other), "{other}");
        }
        assert!(expression.contains("LGPL-2.1-or-later"), "{expression}");
    }

    #[test]
    fn a_missing_licence_file_is_made_up_for_only_under_mit() {
        assert!(standard_text("Apache-2.0 OR MIT", "them").unwrap().starts_with("Copyright (c) them\n\nPermission"));
        for other in ["GPL-3.0-only", "MIT-0", "MIT OR Apache-2.0 AND Unicode-3.0"] {
            assert!(standard_text(other, "them").is_err(), "{other}");
        }
    }
}
