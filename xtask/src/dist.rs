//! The packages, and the proof that each of them works outside the checkout.

use std::{
    env, fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};

use crate::{
    arch::Arch,
    host::{self, Run},
};

const VERSION: &str = env!("CARGO_PKG_VERSION");
/// In sudo's secure_path, which ~/.cargo/bin is not.
const INSTALLED: &str = "/usr/local/bin/hup-trace";

pub fn install() -> Result<()> {
    host::as_root("install").args(["-D", "-m", "755"]).arg(host::build_release()?).arg(INSTALLED).run()?;
    eprintln!("installed {INSTALLED}");
    Ok(())
}

pub fn build() -> Result<()> {
    host::in_parallel(&Arch::PACKAGED, |arch| arch.build_static().map(drop))?;
    let native = Arch::Amd64.build_static()?;
    fs::create_dir_all(host::target_dir().join("dist"))?;
    for arch in Arch::PACKAGED {
        let (binary, deb) = packages(arch);
        fs::copy(arch.build_static()?, &binary)?;
        write_deb(arch, &binary, &native, &deb)?;
        eprintln!("wrote {}\nwrote {}", binary.display(), deb.display());
    }
    Ok(())
}

/// Where `build` puts the static binary and the .deb.
fn packages(arch: Arch) -> (PathBuf, PathBuf) {
    let dist = host::target_dir().join("dist");
    let binary = if arch == Arch::Amd64 { "hup-trace".into() } else { format!("hup-trace-{arch}") };
    (dist.join(binary), dist.join(format!("hup-trace_{VERSION}_{arch}.deb")))
}

/// `native` is a hup-trace that runs on this machine, to write the manual page and the completions.
pub fn write_deb(arch: Arch, binary: &Path, native: &Path, deb: &Path) -> Result<()> {
    let root = tempfile::tempdir()?;
    let put = |path: &str, contents: &[u8]| -> Result<PathBuf> {
        let path = root.path().join(path);
        fs::create_dir_all(path.parent().context("no folder")?)?;
        fs::write(&path, contents)?;
        Ok(path)
    };
    let generated = |what| Command::new(native).args(["generate", what]).read().map(String::into_bytes);
    let source = |path| fs::read_to_string(host::workspace().join(path));
    let program = fs::read(binary)?;
    fs::set_permissions(put("usr/bin/hup-trace", &program)?, fs::Permissions::from_mode(0o755))?;
    Command::new("gzip").arg("-9n").arg(put("usr/share/man/man1/hup-trace.1", &generated("man")?)?).run()?;
    put("usr/share/bash-completion/completions/hup-trace", &generated("bash")?)?;
    put("usr/share/zsh/vendor-completions/_hup-trace", &generated("zsh")?)?;
    put("usr/share/fish/vendor_completions.d/hup-trace.fish", &generated("fish")?)?;
    put("lib/systemd/system/hup-trace.service", source("packaging/hup-trace.service")?.as_bytes())?;
    put("usr/share/doc/hup-trace/copyright", source("LICENSE-MIT")?.as_bytes())?;
    let size = (program.len() / 1024 + 100).to_string();
    let control = source("packaging/control")?.replace("@VERSION@", VERSION).replace("@SIZE@", &size);
    put("DEBIAN/control", control.replace("@ARCH@", &arch.to_string()).as_bytes())?;
    Command::new("chmod").args(["-R", "u=rwX,go=rX"]).arg(root.path()).run()?;
    Command::new("dpkg-deb").args(["--root-owner-group", "-Zgzip", "--build"]).arg(root.path()).arg(deb).read()?;
    Ok(())
}

/// `cargo install --git` takes what is committed, and the other packages take the working tree.
pub fn test() -> Result<()> {
    build()?;
    let (binary, deb) = packages(Arch::Amd64);
    let scratch = tempfile::tempdir()?;
    let outside = scratch.path();

    fs::copy(&binary, outside.join("hup-trace"))?;
    let libraries = Command::new("ldd").arg(&binary).read()?;
    ensure!(libraries.contains("statically linked"), "the binary needs {libraries}");
    runs_disc("the static binary", &outside.join("hup-trace"))?;

    Command::new("dpkg-deb").arg("--extract").arg(deb).arg(outside.join("deb")).run()?;
    runs_disc("the .deb", &outside.join("deb/usr/bin/hup-trace"))?;

    // The arm64 guest runs that binary.
    let (binary, deb) = packages(Arch::Arm64);
    let label = Command::new("dpkg-deb").arg("--field").arg(&deb).arg("Architecture").read()?;
    Command::new("dpkg-deb").arg("--extract").arg(deb).arg(outside.join("arm64")).run()?;
    let packed = fs::read(outside.join("arm64/usr/bin/hup-trace"))?;
    ensure!(label.trim() == "arm64" && packed == fs::read(binary)?, "the arm64 .deb is not that of the arm64 binary");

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
        // What is in question is whether the sources are complete. The static binary shows the optimised code.
        .envs([("CARGO_PROFILE_RELEASE_OPT_LEVEL", "0"), ("CARGO_PROFILE_RELEASE_LTO", "off")])
        .envs([("CARGO_PROFILE_RELEASE_CODEGEN_UNITS", "16"), ("CARGO_PROFILE_RELEASE_STRIP", "true")])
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
