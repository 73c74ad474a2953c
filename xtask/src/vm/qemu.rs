//! One boot. The guest talks to this side in lines on its console that start with `@host`.

use std::{
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
    path::Path,
    process::{Command, Stdio},
};

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};

use super::{guest::Guest, images};
use crate::{arch::Arch, host::Run};

const TIME_LIMIT_SECONDS: &str = "1800";

pub fn package(arch: Arch) -> &'static str {
    if arch == Arch::Arm64 { "qemu-system-arm" } else { "qemu-system-x86" }
}

/// Succeeds if the guest's script did. The files that it left in /out are put in `out`.
pub fn boot(guest: Guest, initramfs: &Path, out: &Path) -> Result<()> {
    let monitor = initramfs.with_file_name("monitor");
    let mut qemu = command(guest, initramfs, &monitor)?.stdin(Stdio::null()).stdout(Stdio::piped()).spawn()?;
    let (mut status, mut files) = (None, String::new());
    for line in BufReader::new(qemu.stdout.take().context("no console")?).split(b'\n') {
        let line = String::from_utf8_lossy(&line?).replace('\r', "");
        let (text, request) = line.split_once("@host ").unwrap_or((&line, ""));
        if !text.is_empty() {
            println!("{guest:>9} | {text}");
        }
        match request.split_once(' ') {
            Some(("status", code)) => status = Some(code.to_owned()),
            Some(("files", base64)) => files += base64,
            // If this fails, so does the test that asked.
            Some((verb, name)) => operate(&monitor, verb, name).unwrap_or_else(|error| eprintln!("{guest}: {error:#}")),
            None => {}
        }
    }
    let ended = qemu.wait()?;
    let status = status.with_context(|| format!("it stopped before its script ended, and QEMU gave {ended}"))?;
    let encoded = initramfs.with_file_name("files");
    std::fs::write(&encoded, files)?;
    Command::new("sh").args(["-c", r#"base64 -d "$0" | tar -xzmo"#]).arg(encoded).current_dir(out).run()?;
    ensure!(status == "0", "its script failed");
    Ok(())
}

fn command(guest: Guest, initramfs: &Path, monitor: &Path) -> Result<Command> {
    let mut qemu = Command::new("timeout");
    qemu.args(["--foreground", TIME_LIMIT_SECONDS]);
    // Mitigations and page scrubbing cost an emulated machine much, and guard nothing here.
    // With random addresses, QEMU would translate a program anew for each process.
    let mut settings = "quiet panic=-1 mitigations=off init_on_alloc=0 cryptomgr.notests norandmaps".to_owned();
    if guest.arch() == Arch::Arm64 {
        qemu.args(["qemu-system-aarch64", "-M", "virt", "-cpu", "cortex-a72", "-serial", "stdio"]);
        settings += " console=ttyAMA0";
    } else {
        // The console is the first serial line. The others are there for the tests to hang up.
        qemu.args(["qemu-system-x86_64", "-vga", "none", "-serial", "stdio", "-serial", "null"]);
        settings += " console=ttyS0 no_timer_check";
    }
    if guest.is_server() {
        qemu.args(["-chardev", "null,id=modem", "-serial", "chardev:modem"]);
        qemu.args(["-chardev", "null,id=usb", "-device", "qemu-xhci"]);
        qemu.args(["-device", "usb-serial,id=adapter,chardev=usb,always-plugged=true"]);
        let disk = images::server_disk()?.display().to_string().replace(',', ",,");
        qemu.args(["-drive", &format!("file={disk},format=raw,if=virtio,snapshot=on")]);
        qemu.args(["-qmp", &format!("unix:{},server,nowait", monitor.display())]);
        settings += " loglevel=1 systemd.show_status=no apparmor=0";
    } else {
        qemu.arg("-no-reboot");
    }
    if guest == Guest::CgroupV1 {
        settings += " systemd.unified_cgroup_hierarchy=0 systemd.legacy_systemd_cgroup_controller=1";
    }
    qemu.args(["-accel", "tcg", "-smp", "2", "-m", "1536", "-nic", "none", "-display", "none", "-monitor", "none"]);
    qemu.args(["-append", &settings, "-initrd"]).arg(initramfs);
    qemu.arg("-kernel").arg(images::kernel(guest)?.join("vmlinuz"));
    Ok(qemu)
}

/// Does to the guest's hardware what a hand would.
fn operate(monitor: &Path, verb: &str, name: &str) -> Result<()> {
    let command = match verb {
        "unplug" => json!({ "execute": "device_del", "arguments": { "id": name } }),
        // A serial port that cannot report its modem lines has them all low.
        "drop-carrier" => {
            let backend = json!({ "type": "serial", "data": { "device": "/dev/null" } });
            json!({ "execute": "chardev-change", "arguments": { "id": name, "backend": backend } })
        }
        _ => bail!("the guest asked to {verb}, which means nothing"),
    };
    let socket = UnixStream::connect(monitor)?;
    let mut replies = BufReader::new(&socket).lines().map_while(|line| serde_json::from_str::<Value>(&line.ok()?).ok());
    for command in [json!({ "execute": "qmp_capabilities" }), command] {
        (&socket).write_all(format!("{command}\n").as_bytes())?;
        let reply = replies.find(|reply| reply.get("return").or(reply.get("error")).is_some());
        let reply = reply.context("QEMU's monitor closed")?;
        ensure!(reply.get("error").is_none(), "QEMU answered {command} with {reply}");
    }
    Ok(())
}
