//! The packages, and the proof that each of them works outside the checkout.

use std::{
    env, fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};

use crate::host::{self, Run};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const TARGET: &str = "x86_64-unknown-linux-gnu";
/// In sudo's secure_path, which ~/.cargo/bin is not.
const INSTALLED: &str = "/usr/local/bin/hup-trace";

pub fn install() -> Result<()> {
    host::as_root("install").args(["-D", "-m", "755"]).arg(host::build_release()?).arg(INSTALLED).run()?;
    eprintln!("installed {INSTALLED}");
    Ok(())
}

pub fn build_static() -> Result<PathBuf> {
    host::cargo()
        .args(["build", "--release", "--locked", "--package", "hup-trace", "--target", TARGET])
        .env("RUSTFLAGS", "-Ctarget-feature=+crt-static")
        .run()?;
    Ok(host::target_dir().join(TARGET).join("release/hup-trace"))
}

/// Returns the static binary and the .deb.
pub fn build() -> Result<(PathBuf, PathBuf)> {
    let dist = host::target_dir().join("dist");
    let (binary, deb) = (dist.join("hup-trace"), dist.join(format!("hup-trace_{VERSION}_amd64.deb")));
    fs::create_dir_all(&dist)?;
    fs::copy(build_static()?, &binary)?;

    let root = tempfile::tempdir()?;
    let put = |path: &str, contents: &[u8]| -> Result<PathBuf> {
        let path = root.path().join(path);
        fs::create_dir_all(path.parent().context("no folder")?)?;
        fs::write(&path, contents)?;
        Ok(path)
    };
    let generated = |what| Command::new(&binary).args(["generate", what]).read().map(String::into_bytes);
    let source = |path| fs::read_to_string(host::workspace().join(path));
    let program = fs::read(&binary)?;
    fs::set_permissions(put("usr/bin/hup-trace", &program)?, fs::Permissions::from_mode(0o755))?;
    Command::new("gzip").arg("-9n").arg(put("usr/share/man/man1/hup-trace.1", &generated("man")?)?).run()?;
    put("usr/share/bash-completion/completions/hup-trace", &generated("bash")?)?;
    put("usr/share/zsh/vendor-completions/_hup-trace", &generated("zsh")?)?;
    put("usr/share/fish/vendor_completions.d/hup-trace.fish", &generated("fish")?)?;
    put("lib/systemd/system/hup-trace.service", source("packaging/hup-trace.service")?.as_bytes())?;
    put("usr/share/doc/hup-trace/copyright", source("LICENSE-MIT")?.as_bytes())?;
    let size = (program.len() / 1024 + 100).to_string();
    let control = source("packaging/control")?.replace("@VERSION@", VERSION).replace("@SIZE@", &size);
    put("DEBIAN/control", control.as_bytes())?;
    Command::new("chmod").args(["-R", "u=rwX,go=rX"]).arg(root.path()).run()?;
    Command::new("dpkg-deb").args(["--root-owner-group", "--build"]).arg(root.path()).arg(&deb).read()?;
    eprintln!("wrote {}\nwrote {}", binary.display(), deb.display());
    Ok((binary, deb))
}

/// `cargo install --git` takes what is committed, and the other packages take the working tree.
pub fn test() -> Result<()> {
    let (binary, deb) = build()?;
    let scratch = tempfile::tempdir()?;
    let outside = scratch.path();

    fs::copy(&binary, outside.join("hup-trace"))?;
    let libraries = Command::new("ldd").arg(&binary).read()?;
    ensure!(libraries.contains("statically linked"), "the binary needs {libraries}");
    runs_disc("the static binary", &outside.join("hup-trace"))?;

    Command::new("dpkg-deb").arg("--extract").arg(deb).arg(outside.join("deb")).run()?;
    runs_disc("the .deb", &outside.join("deb/usr/bin/hup-trace"))?;

    let repository = format!("file://{}", host::workspace().display());
    cargo_install(&outside.join("git"), &["--locked", "--git", &repository, "hup-trace"])?;

    host::cargo()
        .args(["package", "--locked", "--allow-dirty", "--no-verify", "-p", "hup-trace-common", "-p", "hup-trace"])
        .run()?;
    for name in ["hup-trace-common", "hup-trace"] {
        let archive = host::target_dir().join(format!("package/{name}-{VERSION}.crate"));
        Command::new("tar").arg("-xmf").arg(archive).current_dir(outside).run()?;
    }
    let unpacked = |name: &str| outside.join(format!("{name}-{VERSION}")).display().to_string();
    let patch = format!("patch.crates-io.hup-trace-common.path={:?}", unpacked("hup-trace-common"));
    cargo_install(&outside.join("crates"), &["--path", &unpacked("hup-trace"), "--config", &patch])
}

/// Installs with nothing but stable cargo and the system's C linker in reach.
fn cargo_install(root: &Path, arguments: &[&str]) -> Result<()> {
    let sysroot = Command::new("rustc").args(["--print", "sysroot"]).read()?;
    host::cargo()
        .args(["install", "--root"])
        .arg(root)
        .args(arguments)
        .env("PATH", format!("{}/bin:/usr/bin:/bin", sysroot.trim()))
        .env("CARGO_TARGET_DIR", host::target_dir().join("test-dist"))
        .current_dir(env::temp_dir())
        .run()?;
    runs_disc(&format!("cargo install {}", arguments.join(" ")), &root.join("bin/hup-trace"))
}

fn runs_disc(package: &str, binary: &Path) -> Result<()> {
    let report = host::as_root(binary).args(["run", "disc", "--json"]).current_dir("/").read()?;
    ensure!(report.contains(r#""status":"passed""#), "{package} printed:\n{report}");
    eprintln!("ok: {package} runs disc");
    Ok(())
}
