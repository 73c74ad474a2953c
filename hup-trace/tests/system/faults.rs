//! hup-trace killed, out of disk, beside another, and with the least privilege.

use crate::support::*;

#[test]
fn sigkill_leaves_no_probe_no_subject_and_a_readable_recording() {
    let lab = Lab::new();
    let trial = lab.start("hup-trace try -o kept --after 1h -- 'fixture child setsid as=daemon'");
    lab.find("daemon");
    let programs = trial.descriptor_numbers("prog_id");
    assert!(!programs.is_empty());
    wait_until("the daemon is recorded", || lab.read("kept").contains("as=daemon"));
    trial.signal(SIGKILL);
    lab.wait_until_nothing_is_left();
    let is_ours = |program: aya::programs::ProgramInfo| programs.contains(&program.id().into());
    wait_until("the probe is gone", || !aya::programs::loaded_programs().flatten().any(is_ours));
    lab.run("hup-trace explain kept").exits(0);

    let (target, watcher) = (lab.fixture(""), Watcher::start(&lab, ""));
    target.signal(SIGHUP);
    watcher.expect(hup_to(target, json!({})));
    watcher.process.signal(SIGKILL);
    watcher.explained("--json").trace().one(hup_to(target, json!({ "outcome": "killed" })));
}

#[test]
fn a_full_disk_is_an_error_that_keeps_what_was_written() {
    let lab = Lab::new();
    let script = "
        mkdir small; mount -t tmpfs -o size=1m none small
        hup-trace watch --json -o small/kept > report & watch=$!
        until [ -s report ]; do :; done
        fixture storm=20000 exit
        wait $watch; status=$?
        cp small/kept .; exit $status";
    lab.run(&format!("unshare --mount bash -c '{script}'")).exits(2).tells("small/kept: No space left");
    lab.run("hup-trace explain kept --json").exits(0).trace().first(json!({ "outcome": "handled" }));
    lab.run("hup-trace run disc > /dev/full").exits(2).tells("No space left");
}

#[test]
fn cap_bpf_and_cap_perfmon_are_enough_and_are_given_up() {
    let lab = Lab::new();
    let least = format!("{NOBODY} --inh-caps=+bpf,+perfmon --ambient-caps=+bpf,+perfmon");
    lab.run(&format!("{least} hup-trace run disc")).exits(0);
    lab.run(&format!("{least} hup-trace try --expect dies -- 'sleep 1000 &'")).exits(0);

    let terminal = Terminal::bash(&lab, "nohup fixture as=job &");
    let (job, shell) = (lab.find("job"), terminal.leader());
    let watchers = [Watcher::start_under(&lab, &least, ""), Watcher::start(&lab, "")];
    let reading_proc =
        1 << caps::Capability::CAP_SYS_PTRACE.index() | 1 << caps::Capability::CAP_DAC_READ_SEARCH.index();
    assert_eq!(watchers.each_ref().map(|watcher| watcher.process.status().capprm), [0, reading_proc]);
    terminal.close();
    for watcher in watchers {
        let trace = watcher.until_closed(shell);
        trace.one(hup_to(job, json!({ "origin": "shell", "cause": "forward" })));
        trace.one(survivor(job, "ignored"));
    }
}
