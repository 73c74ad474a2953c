//! `keep` in a real login, with logind and the user's own sudo.

use std::os::unix::fs::MetadataExt;

use super::*;

#[test]
#[ignore = "runs in the server guest"]
fn a_job_outlives_a_dropped_connection_and_the_session_then_ends() {
    let server = Server::new();
    let mut login = server.log_in();
    login.terminal.enter("sh -c 'fixture quit-on-hangup as=job cue exit; seq 5000' &");
    let job = server.started("job");
    let kept = login.report(&server, "sudo hup-trace keep --json");
    let log = kept.one(json!({ "type": "kept", "risks": [] }))["log"].as_str().unwrap().to_owned();
    let holder = server.started("hup-trace-keep");
    assert_eq!([holder.status().euid, fs::metadata(&log).unwrap().uid()], [1000; 2]);
    assert!(log.starts_with("/home/tester/"), "{log}");

    login.terminal.leader().signal(SIGKILL);
    let why = format!("/usr/bin/hup-trace why {job}");
    wait_until("sshd has gone", || says(&server.run(&why).stdout, "Now that the terminal's owner has gone"));
    // The holder's socket has outlasted the user's last login, and answers them in the next.
    let mut next = server.log_in();
    next.report(&server, "hup-trace keep --list --json").one(json!({ "type": "kept", "holder": holder }));
    job.cue();
    holder.wait_for_death();
    assert!(fs::read_to_string(&log).unwrap().contains("\n4999\r\n5000\r\n"));
    let scope = format!("systemctl -q is-active session-{}.scope", login.session);
    wait_until("the session has ended", || server.run(&scope).code != Some(0));
}

#[test]
#[ignore = "runs in the server guest"]
fn each_dollar_reaches_a_job_that_a_remedy_starts_as_a_service() {
    let server = Server::new();
    let mut login = server.log_in();
    // Under this setting keep cannot help, and gives the line for next time.
    let settings = "/run/systemd/logind.conf.d/keep.conf";
    let restart = "systemctl reset-failed; systemctl restart systemd-logind";
    server
        .run(&format!(
            "mkdir -p $(dirname {settings}); printf '[Login]\\nKillUserProcesses=yes\\n' > {settings}; {restart}"
        ))
        .exits(0);
    login.terminal.enter("fixture as=job cue 'out/${d}' '$HOME' '$$' %h >log &");
    let job = server.started("job");
    let refusal = server.run(&format!("/usr/bin/hup-trace keep {job} --json"));
    server.run(&format!("rm {settings}; {restart}"));

    let trace = refusal.exits(1).trace();
    let line = remedy(trace.one(json!({ "type": "kept", "holder": null })), "keep");
    job.signal(SIGKILL);
    job.wait_for_death();
    login.terminal.enter(line);
    let words = fs::read_to_string(format!("/proc/{}/cmdline", server.started("job"))).unwrap();
    assert!(words.ends_with("cue\0out/${d}\0$HOME\0$$\0%h\0"), "{line}: {words:?}");
}
