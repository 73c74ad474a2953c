//! The three kinds of package, each written by its usual tool.

use std::{env, fs, path::Path, process::Command};

use anyhow::{Error, Result};

use super::{
    licences,
    tree::{self, Layout, Programs},
};
use crate::{
    arch::Arch,
    host::{self, Run},
};

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
/// Debian's policy asks for an address. The project has none, and no mail reaches one under .invalid.
const NO_MAINTAINER: &str = "The hup-trace developers <nobody@hup-trace.invalid>";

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
    let documents = root.join("usr/share/doc/hup-trace");
    tree::put(&documents.join("copyright"), tree::source("packaging/deb/copyright")? + &tree::source("LICENSE-MIT")?)?;
    tree::put(&root.join("usr/share/lintian/overrides/hup-trace"), tree::source("packaging/deb/lintian-overrides")?)?;
    put_scripts(&host::workspace(), root)?;

    let maintainer = env::var("HUP_TRACE_MAINTAINER").unwrap_or(NO_MAINTAINER.into());
    let fill =
        |path| Ok::<_, Error>(tree::source(path)?.replace("@VERSION@", VERSION).replace("@MAINTAINER@", &maintainer));
    let date = Command::new("date").args(["--utc", "--rfc-email"]).read()?;
    tree::put(&documents.join("changelog"), fill("packaging/deb/changelog")?.replace("@DATE@", date.trim()))?;
    Command::new("gzip").arg("-9n").arg(documents.join("changelog")).run()?;
    let control = fill("packaging/deb/control")?.replace("@GLIBC@", &licences::glibc_source(programs.arch)?);
    pack_deb(root, &control, programs.arch, deb)
}

/// Copies a checkout's installation scripts into the tree of a .deb.
pub fn put_scripts(checkout: &Path, root: &Path) -> Result<()> {
    for script in ["postinst", "prerm", "postrm"] {
        tree::put_executable(
            &root.join("DEBIAN").join(script),
            fs::read(checkout.join("packaging/deb").join(script))?,
        )?;
    }
    Ok(())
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
        format!("licences {}", licences::Licences::of_binary()?.expression),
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
