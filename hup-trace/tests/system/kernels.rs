//! Kernels that differ from this one, as far as edited BTF can stand in for them.

use crate::support::*;

#[track_caller]
fn every_verdict_is_right_with(lab: &Lab, btf: Btf) {
    lab.run(&format!("{} hup-trace doctor", btf.in_place(lab))).exits(0).prints("was right");
}

#[test]
fn an_older_name_of_a_field_will_do() {
    let lab = Lab::new();
    let kernel = Btf::real().rename("start_boottime", "real_start_time").in_place(&lab);
    let (target, watcher) = (lab.fixture(""), Watcher::start_under(&lab, &kernel, ""));
    let start = target.stat().unwrap().starttime;
    target.signal(SIGHUP);
    watcher.expect(hup_to(target, json!({ "outcome": "killed" })));
    watcher.stop();
    let facts = Trace(lab.read(&watcher.recording).lines().map(|line| serde_json::from_str(line).unwrap()).collect());
    facts.one(json!({ "generate": { "target": { "pid": target.pid, "start": start } } }));
}

#[test]
fn the_values_of_enums_come_from_the_kernel() {
    let lab = Lab::new();
    // If the session is said to be where the group is, the probe reads the group for it.
    let kernel = Btf::real().change("PIDTYPE_SID", |value| value - 1).in_place(&lab);
    let watcher = Watcher::start_under(&lab, &kernel, "");
    lab.start("fixture child group as=member");
    let member = lab.find("member");
    assert_ne!(member.stat().unwrap().session, member.pid);
    member.signal(SIGHUP);
    watcher.expect(json!({ "signal": "SIGHUP", "target": { "pid": member.pid, "sid": member.pid } }));
}

#[test]
fn no_verdict_rests_on_when_an_exiting_task_leaves_its_namespaces() {
    every_verdict_is_right_with(&Lab::new(), Btf::real().rename("nsproxy", "gone"));
}

/// On x86-64, the guest with Linux 5.10 shows this.
#[test]
#[cfg(target_arch = "aarch64")]
fn the_probe_for_kernels_before_6_1_finds_the_registers() {
    every_verdict_is_right_with(&Lab::new(), Btf::real().rename("BPF_FUNC_user_ringbuf_drain", "gone"));
}

#[test]
fn a_kernel_that_is_too_old_is_told_what_it_lacks() {
    let lab = Lab::new();
    for (helper, lack) in [("ringbuf_output", "no BPF ring buffer (Linux 5.8)"), ("copy_from_user", "Linux 5.10")] {
        let kernel = Btf::real().rename(&format!("BPF_FUNC_{helper}"), "gone").in_place(&lab);
        let ran = lab.run(&format!("{kernel} hup-trace watch")).exits(3).tells("too old").tells(lack);
        assert!(!ran.tells("needs Linux 5.10 or later").stderr.contains("report"));
        lab.run(&format!("{kernel} hup-trace doctor")).exits(3).prints(lack);
    }
}
