//! The three kinds of package, each written by its usual tool.

use std::{fs, path::Path, process::Command};

use anyhow::Result;

use super::tree::{self, Layout, Programs};
use crate::{
    arch::Arch,
    host::{self, Run},
};

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

const DEBIAN: Layout = Layout {
    prefix: "usr",
    units: "lib/systemd/system",
    zsh_completions: "usr/share/zsh/vendor-completions",
    installed_binary: "/usr/bin/hup-trace",
};
const RED_HAT: Layout = Layout {
    prefix: "usr",
    units: "usr/lib/systemd/system",
    zsh_completions: "usr/share/zsh/site-functions",
    installed_binary: "/usr/bin/hup-trace",
};
/// To be unpacked in /usr/local.
const LOCAL: Layout = Layout {
    prefix: "",
    units: "lib/systemd/system",
    zsh_completions: "share/zsh/site-functions",
    installed_binary: "/usr/local/bin/hup-trace",
};

pub fn write_deb(programs: &Programs, deb: &Path) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let root = scratch.path();
    tree::write(programs, &DEBIAN, root)?;
    tree::put(&root.join("usr/share/doc/hup-trace/copyright"), tree::source("LICENSE-MIT")?)?;
    for script in ["postinst", "prerm", "postrm"] {
        tree::put_executable(&root.join("DEBIAN").join(script), tree::source(&format!("packaging/deb/{script}"))?)?;
    }
    pack_deb(root, &tree::source("packaging/deb/control")?.replace("@VERSION@", VERSION), programs.arch, deb)
}

/// Fills in the rest of the control file, and packs the tree.
pub fn pack_deb(root: &Path, control: &str, arch: Arch, deb: &Path) -> Result<()> {
    let kibibytes = fs::metadata(root.join("usr/bin/hup-trace"))?.len() / 1024 + 100;
    let control = control.replace("@SIZE@", &kibibytes.to_string()).replace("@ARCH@", &arch.to_string());
    tree::put(&root.join("DEBIAN/control"), control)?;
    tree::make_readable(root)?;
    Command::new("dpkg-deb").args(["--root-owner-group", "-Zgzip", "-z6", "--build"]).arg(root).arg(deb).read()?;
    Ok(())
}

pub fn write_rpm(programs: &Programs, rpm: &Path) -> Result<()> {
    host::install("the .rpm", &["rpm"])?;
    let scratch = tempfile::tempdir()?;
    let root = scratch.path().join("tree");
    tree::write(programs, &RED_HAT, &root)?;
    tree::make_readable(&root)?;
    let top = scratch.path().display();
    let mut rpmbuild = Command::new("rpmbuild");
    rpmbuild.args(["-bb", "--quiet", "--target", &format!("{}-linux", programs.arch.machine())]);
    for definition in [
        format!("version {VERSION}"),
        format!("tree {}", root.display()),
        format!("_topdir {top}"),
        format!("_dbpath {top}/database"),
        format!("_rpmdir {top}"),
        "_rpmfilename built.rpm".to_owned(),
    ] {
        rpmbuild.args(["--define", &definition]);
    }
    rpmbuild.arg(host::workspace().join("packaging/hup-trace.spec")).run()?;
    fs::copy(scratch.path().join("built.rpm"), rpm)?;
    Ok(())
}

/// Its files are in one folder, of this name.
pub fn write_tarball(programs: &Programs, folder: &str, tarball: &Path) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let root = scratch.path().join(folder);
    tree::write(programs, &LOCAL, &root)?;
    tree::make_readable(&root)?;
    // It lists no folder, since tar would give those in /usr/local its modes, and replace a link with one.
    let pack = r#"find "$0" -type f | sort | tar -czf "$1" --owner=root:0 --group=root:0 --files-from=-"#;
    Command::new("sh").args(["-ec", pack, folder]).arg(tarball).current_dir(scratch.path()).run()
}
