//! Deaths that come from systemd's units and their limits.

use super::*;

fn stopping_a_unit_names_it(server: &Server) {
    server.run("systemd-run --unit=nightly-report /usr/local/bin/fixture as=job").exits(0);
    let job = server.started("job");
    server.run("systemctl stop nightly-report").exits(0);
    job.wait_for_death();
    let answer = server.why(job, json!({ "state": "dead", "cause": "kill", "actor": { "pid": 1 } }));
    assert_eq!(answer["process"]["unit"], "nightly-report.service");
    server.run(&format!("hup-trace why {job}")).prints("nightly-report.service").omits("memory");
}

#[test]
#[ignore = "runs in the server guest"]
fn a_stopped_unit_is_named() {
    stopping_a_unit_names_it(&Server::new());
}

#[test]
#[ignore = "runs in the cgroup-v1 guest"]
fn a_stopped_unit_is_named_under_cgroup_v1() {
    let server = Server::new();
    server.run("cat /proc/mounts").prints("name=systemd").omits("cgroup2");
    stopping_a_unit_names_it(&server);
}

#[test]
#[ignore = "runs in the server guest"]
fn an_oom_kill_leads_to_the_hangup_of_a_tmux_panes_shell() {
    let server = Server::new();
    let mut login = server.log_in();
    // tmux 3.4 and later make such a scope for each pane.
    let scope = "systemd-run --user --scope --unit=pane -p SendSIGHUP=yes -p OOMPolicy=stop -p MemoryMax=32M";
    // bash can sit on a SIGHUP that comes while it goes back to its prompt, until a key is pressed.
    login.terminal.enter(&format!("tmux new -d 'exec {scope} dash -i'"));
    let shell = server.started("/usr/bin/dash -i");
    login.terminal.enter("tmux send 'fixture as=job cue exec tail /dev/zero' Enter");
    let job = server.started("job");
    job.cue();
    job.wait_for_death();
    shell.wait_for_death();

    server.why(job, json!({ "state": "dead", "cause": "out-of-memory", "actor": null }));
    let hangup = hup_to(shell, json!({ "actor": { "comm": "systemd" } }));
    let trace = server.until(&format!("explain {RECORDINGS} --cgroup pane.scope"), hangup.clone());
    let story = &trace.first(hangup)["episode"];
    trace.one(json!({ "type": "exit", "process": job, "cause": "out-of-memory", "episode": story }));
    server.why(shell, json!({ "state": "dead", "cause": "kill", "actor": { "comm": "systemd" } }));
    server.why_names(shell, &["pane.scope", "memory"]);
}

/// The sample is from the test above, on an occasion when systemd won the race.
#[test]
fn systemd_can_stop_a_scope_before_the_oom_killers_victim_has_exited() {
    let lab = Lab::new();
    let sample = include_str!("../../samples/server-oom.jsonl");
    lab.write("oom", sample);
    lab.write("other", sample.replace(r#""oom_victim":true"#, r#""oom_victim":false"#));
    lab.run("hup-trace why 1416 --from oom").exits(0).prints("pane.scope").prints("OOM killer chose tail[1419]");
    lab.run("hup-trace why 1416 --from other").exits(0).prints("pane.scope").omits("OOM");
}

#[test]
#[ignore = "runs in the server guest"]
fn an_oom_kill_explains_the_end_of_another_session_in_its_unit() {
    let server = Server::new();
    let script = "setsid -f fixture as=hog cue exec tail /dev/zero; exec fixture as=job";
    server.run(&format!("systemd-run --unit=batch -p MemoryMax=32M sh -c '{script}'")).exits(0);
    let (hog, job) = (server.started("hog"), server.started("job"));
    hog.cue();
    job.wait_for_death();
    server.why(hog, json!({ "state": "dead", "cause": "out-of-memory" }));
    server.why(job, json!({ "state": "dead", "cause": "kill", "actor": { "pid": 1 } }));
    server.why_names(job, &["batch.service", "memory", &format!("tail[{hog}]")]);
}

#[test]
#[ignore = "runs in the server guest"]
fn a_sigkill_under_a_memory_limit_is_not_the_oom_killers() {
    let server = Server::new();
    server.run("systemd-run --unit=limited -p MemoryMax=32M /usr/local/bin/fixture as=job").exits(0);
    let job = server.started("job");
    job.signal(SIGKILL);
    job.wait_for_death();
    server.why(job, json!({ "state": "dead", "cause": "kill", "actor": { "pid": std::process::id() } }));
}

#[test]
#[ignore = "runs in the server guest"]
fn the_service_comes_back_from_sigkill_with_its_history() {
    let server = Server::new();
    let dies = |job: Process| {
        job.signal(SIGTERM);
        server.why(job, json!({ "state": "dead", "cause": "kill" }));
        job
    };
    let before = dies(server.fixture(""));
    let headers = || server.run(&format!("{HEADERS} -c")).stdout;
    let started = headers();
    server.run("systemctl kill -s KILL hup-trace.service").exits(0);
    assert!((0..3).any(|_| poll(|| (headers() != started).then_some(())).is_some()), "it did not start again");
    dies(server.fixture(""));
    server.why(before, json!({ "state": "dead", "cause": "kill" }));
}
