//! Builds the probe, which is checked in so that users need only stable cargo.

use std::{env, fs, path::PathBuf, process::Command};

use anyhow::Result;
use sha2::{Digest, Sha256};

use crate::host::{self, Run};

/// Each object, and the features that it is built with.
const OBJECTS: [(&str, &str); 2] =
    [("hup-trace/probe/hup-trace.bpf.o", ""), ("hup-trace/probe/hup-trace-untyped.bpf.o", "untyped")];
const DIGEST: &str = "hup-trace/probe/digest";
const LLVM: &str = "/usr/lib/llvm-22/bin";
const LINKER_VERSION: &str = "0.13.0";

pub fn build() -> Result<()> {
    install_compiler()?;
    install_linker()?;
    for (object, features) in OBJECTS {
        for_bpf(host::cargo().args(["build", "--features", features]))?.run()?;
        let built = host::target_dir().join("probe-build/bpfel-unknown-none/probe/hup-trace-ebpf");
        // DWARF was only the source of the BTF, which stays.
        let mut strip = Command::new(format!("{LLVM}/llvm-objcopy"));
        strip.arg("--strip-debug").arg(built).arg(host::workspace().join(object)).run()?;
    }
    fs::write(host::workspace().join(DIGEST), digest()?)?;
    Ok(())
}

pub fn lint() -> Result<()> {
    install_compiler()?;
    OBJECTS.iter().try_for_each(|(_, features)| {
        let mut clippy = Command::new("/usr/bin/cargo-clippy");
        clippy.current_dir(host::workspace()).args(["clippy", "--features", features]);
        for_bpf(&mut clippy)?.args(["--", "-D", "warnings"]).run()
    })
}

/// Debian's compiler has `core` prebuilt for BPF, so neither nightly nor rust-src is needed.
fn install_compiler() -> Result<()> {
    host::install("the probe", &["rustc-web", "libstd-rust-web-dev-bpf", "rust-web-clippy"])
}

fn install_linker() -> Result<()> {
    host::install("the probe's linker", &["llvm-22-dev", "libpolly-22-dev"])?;
    let present = Command::new("bpf-linker").arg("--version").read();
    if present.is_ok_and(|version| version.contains(LINKER_VERSION)) {
        return Ok(());
    }
    eprintln!("installing with cargo, for the probe: bpf-linker {LINKER_VERSION}");
    host::cargo()
        .args(["install", "bpf-linker", "--version", LINKER_VERSION, "--debug"])
        .args(["--no-default-features", "--features", "llvm-22"])
        .env("PATH", format!("{LLVM}:{}", env::var("PATH")?))
        .run()
}

fn for_bpf(cargo: &mut Command) -> Result<&mut Command> {
    let mut flags =
        ["-Cdebuginfo=2", "-Clink-arg=--btf", r#"--cfg=bpf_target_arch="x86_64""#].map(String::from).to_vec();
    // The object is committed, so it must not name this machine's folders.
    let home = env::var("CARGO_HOME").or_else(|_| env::var("HOME").map(|home| home + "/.cargo"))?;
    let registries = fs::read_dir(format!("{home}/registry/src")).into_iter().flatten().flatten();
    for folder in registries.map(|entry| entry.path()).chain([host::workspace()]) {
        flags.push(format!("--remap-path-prefix={}=.", folder.components().as_path().display()));
    }
    Ok(cargo
        .args(["--locked", "--package", "hup-trace-ebpf", "--profile", "probe"])
        .args(["--target", "bpfel-unknown-none", "--target-dir"])
        .arg(host::target_dir().join("probe-build"))
        .env("RUSTC", "/usr/bin/rustc")
        .env("RUSTC_BOOTSTRAP", "1")
        .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f")))
}

/// Covers the sources and the objects, so that neither can change without the other.
fn digest() -> Result<String> {
    let mut files = OBJECTS.map(|(object, _)| PathBuf::from(object)).to_vec();
    for package in ["hup-trace-common", "hup-trace-ebpf"].map(PathBuf::from) {
        files.push(package.join("Cargo.toml"));
        for source in fs::read_dir(host::workspace().join(&package).join("src"))? {
            files.push(package.join("src").join(source?.file_name()));
        }
    }
    files.retain(|file| file.extension().is_some_and(|end| end == "rs" || end == "toml" || end == "o"));
    files.sort();
    let mut hash = Sha256::new();
    for file in files {
        hash.update(file.as_os_str().as_encoded_bytes());
        hash.update(Sha256::digest(fs::read(host::workspace().join(file))?));
    }
    Ok(format!("{:x}\n", hash.finalize()))
}

#[test]
fn the_checked_in_probe_was_built_from_these_sources() {
    let recorded = fs::read_to_string(host::workspace().join(DIGEST)).unwrap();
    assert_eq!(recorded, digest().unwrap(), "the probe is stale: run `cargo xtask ebpf`");
}
