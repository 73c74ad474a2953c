//! Boots other kernels in QEMU, with software emulation and no network, and tests the same binary.

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::{
    dist,
    host::{self, Run},
};

const SERIES: [&str; 2] = ["6.1", "6.12"];
/// BusyBox does the work of init, and the tests use the rest.
const PROGRAMS: [&str; 10] = [
    "/bin/busybox",
    "/bin/bash",
    "/bin/dash",
    "/bin/sh",
    "/usr/bin/cat",
    "/usr/bin/chmod",
    "/usr/bin/nohup",
    "/usr/bin/setsid",
    "/usr/bin/sleep",
    "/usr/bin/unshare",
];
const PASSED: &str = "the guest's tests passed";

pub fn test() -> Result<()> {
    host::install("the virtual machines", &["qemu-system-x86", "cpio", "busybox"])?;
    let folder = host::target_dir().join("vm");
    fs::create_dir_all(&folder)?;
    let initramfs = initramfs(&folder)?;
    SERIES.into_iter().try_for_each(|series| boot(&kernel(series, &folder.join(series))?, &initramfs))
}

/// Unpacks Debian's newest kernel of a series, without installing it.
fn kernel(series: &str, folder: &Path) -> Result<PathBuf> {
    let image = folder.join("vmlinuz");
    if image.exists() {
        return Ok(image);
    }
    host::update_package_lists()?;
    let pattern = format!(r"^linux-image-{}\.[0-9].*-cloud-amd64$", series.replace('.', r"\."));
    let listing = Command::new("apt-cache").args(["search", "--names-only", &pattern]).read()?;
    let numbers =
        |name: &&str| -> Vec<u32> { name.split(['.', '-', '+']).filter_map(|part| part.parse().ok()).collect() };
    let package = listing.lines().filter_map(|line| line.split(' ').next()).max_by_key(numbers);
    let package = package.with_context(|| format!("apt has no {series} cloud kernel, as Debian 12 does"))?;
    eprintln!("downloading with apt-get into {}: {package}", folder.display());
    fs::create_dir_all(folder)?;
    let unpack =
        "apt-get -qq download $0 && dpkg-deb -x $0_*.deb tree && mv tree/boot/vmlinuz-* vmlinuz && rm -r tree *.deb";
    Command::new("sh").args(["-c", unpack, package]).current_dir(folder).run()?;
    Ok(image)
}

fn initramfs(folder: &Path) -> Result<PathBuf> {
    let root = tempfile::tempdir()?;
    let add = |file: &Path, at: &Path| -> Result<()> {
        let libraries = Command::new("ldd").arg(file).output()?.stdout;
        let libraries = String::from_utf8_lossy(&libraries);
        let libraries = libraries.split_whitespace().filter(|word| word.starts_with('/')).map(Path::new);
        for (from, to) in libraries.map(|library| (library, library)).chain([(file, at)]) {
            let to = root.path().join(to.strip_prefix("/")?);
            fs::create_dir_all(to.parent().context("no folder")?)?;
            fs::copy(from, to).with_context(|| format!("cannot copy {}", from.display()))?;
        }
        Ok(())
    };
    PROGRAMS.map(Path::new).into_iter().try_for_each(|program| add(program, program))?;
    // The tests find the other two from their own place, as in target/debug.
    add(&built("system")?, Path::new("/tests/deps/system"))?;
    add(&built("fixture")?, Path::new("/tests/examples/fixture"))?;
    add(&dist::build_static()?, Path::new("/tests/hup-trace"))?;
    add(&host::workspace().join("xtask/guest-init"), Path::new("/init"))?;

    let archive = folder.join("initramfs");
    let pack = r#"chmod 755 . init && find . | cpio --quiet -o -H newc -R 0:0 > "$0""#;
    Command::new("sh").args(["-c", pack]).arg(&archive).current_dir(root.path()).run()?;
    Ok(archive)
}

/// Builds the tests, and returns the executable of one target.
fn built(name: &str) -> Result<PathBuf> {
    let format = "--message-format=json-render-diagnostics";
    let messages = host::cargo().args(["test", "--locked", "--workspace", "--no-run", format]).read()?;
    let mut messages = messages.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let artifact = messages.find(|message| message["target"]["name"] == name);
    artifact.and_then(|artifact| artifact["executable"].as_str().map(PathBuf::from)).context("it was not built")
}

fn boot(kernel: &Path, initramfs: &Path) -> Result<()> {
    eprintln!("booting {}", kernel.display());
    let output = Command::new("timeout")
        .args(["1200", "qemu-system-x86_64", "-accel", "tcg", "-smp", "2", "-m", "1024", "-nic", "none"])
        .args(["-display", "none", "-monitor", "none", "-no-reboot"])
        // The console is the first serial line. The second is there for the tests to hang up.
        .args(["-serial", "stdio", "-serial", "null"])
        .args(["-append", "console=ttyS0 quiet panic=-1", "-kernel"])
        .arg(kernel)
        .arg("-initrd")
        .arg(initramfs)
        .stdin(Stdio::null())
        .stderr(Stdio::inherit())
        .output()?;
    let console = String::from_utf8_lossy(&output.stdout);
    print!("{console}");
    ensure!(console.contains(PASSED), "the tests failed on {}", kernel.display());
    Ok(())
}
