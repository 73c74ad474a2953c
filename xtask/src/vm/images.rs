//! What a guest boots from: a kernel, an initramfs and, for the server, a disk.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};

use super::guest::Guest;
use crate::{
    arch::Arch,
    debian::{self, Apt, STABLE},
    host::{self, Run},
};

/// BusyBox stands in for every other program.
const USERLAND: [&str; 6] = ["busybox-static", "bash", "dash", "coreutils", "util-linux", "libgcc-s1"];
const SERVER: &str = "systemd-sysv,udev,dbus,dbus-user-session,libpam-systemd,openssh-server,openssh-client,procps,\
                      sudo,polkitd,docker.io,busybox-static,cron,psmisc,systemd-oomd,earlyoom,python3-minimal,\
                      systemd-coredump,tzdata,tmux/bookworm-backports";
/// The folders that hold the modules which xtask/guests/server-init loads.
const MODULES: &str = "crypto lib fs/ext4 fs/jbd2 fs/mbcache.ko fs/overlayfs fs/autofs drivers/virtio \
                       drivers/block/virtio_blk.ko drivers/usb/common drivers/usb/core drivers/usb/host drivers/usb/serial \
                       net/unix";
/// Writes the current folder to stdout. The kernel unpacks any number of these, laid end to end.
const PACK: &str = "chmod 755 . && find . | cpio --quiet -o -H newc -R 0:0";

/// A folder with `vmlinuz` and, for the server, `modules.cpio`.
pub fn kernel(guest: Guest) -> Result<PathBuf> {
    let ((suite, version), arch) = (guest.kernel(), guest.arch());
    debian::cached(&format!("linux-{suite}-{arch}"), &format!("{version} {MODULES}"), |folder| {
        let apt = Apt::of_suite(suite, &arch.to_string())?;
        // From 7.0 on, linux-image-* no longer holds the kernel itself.
        let newest = |kind| apt.newest(&format!("^linux-{kind}-{version}-{arch}$"));
        let package = newest("binary")?.or(newest("image")?);
        let package = package.with_context(|| format!("{suite} has no kernel like {version}"))?;
        apt.unpack_alone(&package, &folder.join("tree"))?;
        if guest.is_server() {
            let pack = format!(
                "cd tree && mkdir ../kept && release=$(ls usr/lib/modules)
                for part in {MODULES}; do cp -r --parents usr/lib/modules/$release/kernel/$part ../kept; done
                cd ../kept && {PACK} > ../modules.cpio"
            );
            shell(&pack, folder)?;
        }
        shell("mv \"$(find tree -type f -name 'vmlinuz*')\" vmlinuz && rm -rf tree kept", folder)
    })
}

pub fn userland(arch: Arch) -> Result<PathBuf> {
    let folder = debian::cached(&format!("userland-{arch}"), &USERLAND.join(" "), |folder| {
        Apt::of_suite(STABLE, &arch.to_string())?.unpack_with_dependencies(&USERLAND, &folder.join("tree"))?;
        shell(&format!("(cd tree && rm -rf usr/lib/*/gconv && {PACK}) > files.cpio && rm -r tree"), folder)
    })?;
    Ok(folder.join("files.cpio"))
}

pub fn initramfs(guest: Guest, payload: &Path, scratch: &Path) -> Result<PathBuf> {
    let mut bytes = fs::read(userland(guest.arch())?)?;
    if guest.is_server() {
        bytes.extend(fs::read(kernel(guest)?.join("modules.cpio"))?);
    }
    let archive = scratch.join("initramfs");
    fs::write(&archive, bytes)?;
    let append = format!(r#"chmod -R a+rX . && {PACK} >> "$0""#);
    Command::new("sh").args(["-ec", &append]).arg(&archive).current_dir(payload).run()?;
    Ok(archive)
}

/// Its packages are installed in a chroot, where no service starts.
pub fn server_disk() -> Result<PathBuf> {
    let setup = host::workspace().join("xtask/guests/server-setup");
    let folder = debian::cached("server", &format!("{SERVER} {}", fs::read_to_string(&setup)?), |folder| {
        host::install("the server guest", &["mmdebstrap", "e2fsprogs", "debian-archive-keyring"])?;
        eprintln!("building with mmdebstrap in {}: Debian 12 with {SERVER}", folder.display());
        let (root, disk) = (folder.join("root"), folder.join("disk"));
        host::as_root("mmdebstrap")
            .args(["--quiet", "--variant=apt", &format!("--include={SERVER}"), "--dpkgopt=force-unsafe-io"])
            // For this machine's proxy, if it has one.
            .arg("--setup-hook=copy-in /etc/apt/apt.conf.d /etc/apt")
            .arg(format!(r#"--customize-hook=chroot "$1" sh -e < '{}'"#, setup.display()))
            .arg(STABLE)
            .arg(&root)
            .args(debian::sources(STABLE)?)
            // From 3.4 on, tmux puts each pane in a scope.
            .args(debian::sources(&format!("{STABLE}-backports"))?)
            .run()?;
        // Made here, so that it belongs to the user.
        fs::File::create(&disk)?.set_len(2 << 30)?;
        host::as_root("/sbin/mke2fs").args(["-q", "-t", "ext4", "-d"]).arg(&root).arg(&disk).run()?;
        host::as_root("rm").args(["-rf", "--one-file-system"]).arg(&root).run()
    })?;
    Ok(folder.join("disk"))
}

fn shell(script: &str, folder: &Path) -> Result<()> {
    Command::new("sh").args(["-ec", script]).current_dir(folder).run()
}
