//! A machine that cannot trace, and bad usage.

use std::fs;

use crate::support::*;

const TRACING: [&str; 3] = ["run disc", "try -- true", "watch"];

#[test]
fn missing_privilege_names_the_capabilities_and_the_remedy_even_for_root() {
    let lab = Lab::new();
    for user in [NOBODY, "setpriv --bounding-set=-bpf,-perfmon,-sys_admin"] {
        for command in TRACING {
            let ran = lab.run(&format!("{user} hup-trace {command}")).exits(3).tells("neither CAP_BPF nor CAP_PERFMON");
            assert_eq!(ran.stdout, "");
            assert_eq!(ran.stderr.contains("sudo"), user == NOBODY, "{}", ran.stderr);
            assert!(ran.stderr.contains("setcap") || ran.stderr.contains("--cap-add BPF"), "{}", ran.stderr);
            assert_eq!(ran.stderr.contains("--no-trace"), command.starts_with("try"), "{}", ran.stderr);
        }
        let doctor = lab.run(&format!("{user} hup-trace doctor --json")).exits(3).trace();
        doctor.one(json!({ "name": "capabilities", "met": false }));
    }
    lab.run("unshare --user --map-root-user hup-trace run disc").exits(3).tells("CAP_BPF and CAP_PERFMON");
    lab.run("hup-trace doctor").exits(0).prints("hup-trace can trace here");
}

/// Runs `run disc` and `doctor` in a mount namespace that has been tampered with.
#[track_caller]
fn cannot_trace_after(lab: &Lab, mounts: &str, cause: &str) {
    let run = |command| lab.run(&format!("unshare --mount sh -c '{mounts} && hup-trace {command}'")).exits(3);
    run("run disc").tells(cause);
    run("doctor").prints(cause).prints("cannot trace here");
}

#[test]
fn missing_btf_and_lockdown_are_named() {
    let lab = Lab::new();
    cannot_trace_after(&lab, "mount -t tmpfs none /sys/kernel/btf", "CONFIG_DEBUG_INFO_BTF");
    let locked = "mount -t tmpfs none /sys/kernel && cd /sys/kernel && mkdir security && \
                  echo none integrity [confidentiality] > security/lockdown";
    cannot_trace_after(&lab, locked, "lockdown is in confidentiality mode");
}

#[test]
fn a_missing_field_a_verifier_refusal_and_damaged_btf_are_named() {
    let lab = Lab::new();
    let real = fs::read("/sys/kernel/btf/vmlinux").unwrap();
    let place = |name: &str| {
        let string = format!("\0{name}\0");
        let start = real.windows(string.len()).position(|bytes| bytes == string.as_bytes()).unwrap();
        start + 1..start + 1 + name.len()
    };
    let renamed = |names: &[(&str, &str)]| {
        let mut btf = real.clone();
        names.iter().for_each(|(old, new)| btf[place(old)].copy_from_slice(new.as_bytes()));
        btf
    };
    let cases = [
        (renamed(&[("pdeath_signal", "pdeath_sigXal")]), "no field task_struct.pdeath_signal"),
        // The probe then follows an integer as if it were a pointer.
        (renamed(&[("real_parent", "exit_signal"), ("exit_signal", "real_parent")]), "verifier refused"),
        (real[..real.len() / 2].to_vec(), "cannot read the kernel's BTF"),
        (Vec::new(), "cannot read the kernel's BTF"),
    ];
    for (btf, cause) in cases {
        lab.write("btf", btf);
        cannot_trace_after(&lab, "mount --bind btf /sys/kernel/btf/vmlinux", cause);
    }
}

#[test]
fn bad_usage_gets_status_2_and_its_cause_before_privilege_is_asked_for() {
    let lab = Lab::new();
    for (arguments, cause) in [
        ("run dics", "did you mean `disc`?"),
        ("run disc d x", "no argument \"x\""),
        ("run nohup d", "takes no arguments"),
        ("run disc --shell cmd", "one of bash, zsh"),
        ("run disc --shell ./none", "No such file"),
        ("run ./none.toml", "cannot read ./none.toml"),
        ("try -- ' '", "empty"),
        ("try --after soon -- true", "not a length of time"),
        ("watch --signal HANGUP", "unknown signal"),
        ("watch --tty pts/x", "not a terminal's name"),
        ("watch --user no-such-user", "no user"),
        ("watch -o a --max-size lots", "not a size"),
        ("run", "give a scenario"),
        ("explain none", "cannot explain none"),
        ("explain .", "no recording in it"),
        ("inspect 4194305", "no living process"),
        ("inspect --tty pts/99999", "no session"),
    ] {
        assert_eq!(lab.run(&format!("{NOBODY} hup-trace {arguments}")).exits(2).tells(cause).stdout, "");
    }
}

#[test]
fn a_closed_stdout_ends_it_quietly() {
    let lab = Lab::new();
    for command in ["watch --json | head -n 1", "run --all --json | head -n 1", "list | true", "generate man | true"] {
        let ran = lab.run(&format!("set -o pipefail; hup-trace {command}")).exits(0);
        assert!(ran.stderr.lines().all(|line| line.starts_with('[')), "{command}: {}", ran.stderr);
    }
    lab.wait_until_nothing_is_left();
}
