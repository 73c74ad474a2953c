//! `doctor`, as far as it proves the verdicts. errors.rs has the machines that cannot trace.

use std::fs;

use crate::support::*;

const PATHS: [&str; 8] =
    ["kill", "killpg", "forward", "hangup", "leader-exit", "detach", "orphaned-group", "parent-death"];

fn row(name: &str, met: bool) -> Value {
    json!({ "type": "requirement", "name": name, "met": met })
}

#[test]
fn it_proves_every_path_with_two_capabilities_and_leaves_nothing() {
    let lab = Lab::new();
    let least = format!("{NOBODY} --inh-caps=+bpf,+perfmon --ambient-caps=+bpf,+perfmon");
    for user in ["", "SUDO_UID=65534", &least] {
        let trace = lab.run(&format!("{user} hup-trace doctor --json")).exits(0).trace();
        PATHS.iter().for_each(|path| _ = trace.one(row(path, true)));
    }
    lab.run("hup-trace doctor").exits(0).prints("✓ forward a shell passes a hangup on").prints("was right");
    lab.wait_until_nothing_is_left();
}

#[test]
fn any_posix_shell_will_do_and_without_one_only_the_forward_is_left_out() {
    let lab = Lab::new();
    let with = |sh: &str| {
        // In this mount namespace alone, /bin/sh is the link that is made here.
        let setup = format!("rm -rf bin; mkdir bin; cp -L {sh} bin; ln -s $(basename {sh}) bin/sh");
        lab.run(&format!("{setup}; unshare --mount bash -c 'mount --bind bin /bin && exec hup-trace doctor'")).exits(0)
    };
    for shell in ["/bin/bash", "/bin/busybox"] {
        with(shell).prints("✓ forward a shell passes");
    }
    with("/etc/passwd").prints("forward not staged").prints("✓ parent-death a parent exits");
}

/// The kernel's BTF, but with every field of this name some bytes before where it really is.
fn btf_with_misplaced(field: &str, bytes: u32) -> Vec<u8> {
    let mut btf = fs::read("/sys/kernel/btf/vmlinux").unwrap();
    let word = |btf: &[u8], at: usize| u32::from_ne_bytes(btf[at..at + 4].try_into().unwrap());
    let [header, types, length, strings] = [4, 8, 12, 16].map(|at| word(&btf, at) as usize);
    let name = format!("\0{field}\0");
    let name = btf[header + strings..].windows(name.len()).position(|text| text == name.as_bytes()).unwrap() + 1;
    for at in (header + types..header + types + length).step_by(4) {
        // A member is its name, its type and its offset in bits.
        if word(&btf, at) as usize == name && word(&btf, at + 8) >= 8 * bytes {
            let offset = word(&btf, at + 8) - 8 * bytes;
            btf[at + 8..at + 12].copy_from_slice(&offset.to_ne_bytes());
        }
    }
    btf
}

#[test]
fn it_names_each_verdict_that_a_kernel_gets_wrong() {
    let lab = Lab::new();
    // To the probe, this is a kernel that keeps something else where PR_SET_PDEATHSIG used to be.
    lab.write("btf", btf_with_misplaced("pdeath_signal", 4));
    let doctor = |options| {
        let mount = "mount --bind btf /sys/kernel/btf/vmlinux";
        lab.run(&format!("unshare --mount sh -c '{mount} && hup-trace doctor {options}'")).exits(3)
    };
    let trace = doctor("--json").trace();
    trace.one(row("probe", true));
    PATHS.iter().for_each(|&path| _ = trace.one(row(path, path != "parent-death")));
    doctor("").prints("the verdict is").prints("cannot be trusted here about: parent-death").omits("was right");
}

#[test]
fn what_cannot_be_staged_is_not_proven() {
    let lab = Lab::new();
    lab.run("TMPDIR=/no/such/folder hup-trace doctor").exits(3).prints("cannot stage that").prints("set TMPDIR");
}
