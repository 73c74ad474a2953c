//! `doctor`, as far as it proves the verdicts. errors.rs has the machines that cannot trace.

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

#[test]
fn it_names_each_verdict_that_a_kernel_gets_wrong() {
    let lab = Lab::new();
    // To the probe, this is a kernel that keeps something else where PR_SET_PDEATHSIG used to be.
    let kernel = Btf::real().change("pdeath_signal", |bits| bits - 32).in_place(&lab);
    let doctor = |options| lab.run(&format!("{kernel} hup-trace doctor {options}")).exits(3);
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
