//! Deaths that come from systemd's units and their limits.

use super::*;

fn stopping_a_unit_names_it(server: &Server) {
    server.run("systemd-run --unit=nightly-report /usr/local/bin/fixture as=job").exits(0);
    let job = server.started("job");
    server.run("systemctl stop nightly-report").exits(0);
    job.wait_for_death();
    let answer = server.why(job, json!({ "state": "dead", "cause": "kill", "actor": { "pid": 1 } }));
    assert_eq!(answer["process"]["unit"], "nightly-report.service");
    let asker = "stopped nightly-report.service, at the request of";
    server.run(&format!("hup-trace why {job}")).prints(asker).prints("systemctl[").omits("memory");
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
    // bash can sit on a SIGHUP that comes while it goes back to its prompt, until a key is pressed.
    login.terminal.enter("tmux new -d 'exec /usr/bin/dash -i'");
    let shell = server.started("/usr/bin/dash -i");
    let cgroup = || server.read(&format!("/proc/{shell}/cgroup"));
    wait_until("the pane has its scope", || cgroup().contains("tmux-spawn"));
    let scope = cgroup().trim().rsplit('/').next().unwrap().to_owned();
    login.terminal.enter(&format!("systemctl --user set-property --runtime {scope} MemoryMax=32M"));
    login.terminal.enter("tmux send 'fixture as=job cue exec tail /dev/zero' Enter");
    let job = server.started("job");
    job.cue();
    job.wait_for_death();
    shell.wait_for_death();

    server.why(job, json!({ "state": "dead", "cause": "out-of-memory", "actor": null }));
    let hangup = hup_to(shell, json!({ "actor": { "comm": "systemd" } }));
    let trace = server.until(&format!("explain {RECORDINGS} --cgroup {scope}"), hangup.clone());
    let story = &trace.first(hangup)["episode"];
    trace.one(json!({ "type": "exit", "process": job, "cause": "out-of-memory", "episode": story }));
    server.why(shell, json!({ "state": "dead", "cause": "kill", "actor": { "comm": "systemd" } }));
    server.why_names(shell, &["tmux-spawn", "memory"]);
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
    server.why_names(hog, &["batch.service reached its memory limit of 32 MiB", "the victim held 3"]);
    server.why(job, json!({ "state": "dead", "cause": "kill", "actor": { "pid": 1 } }));
    server.why_names(job, &["batch.service", "memory", &format!("tail[{hog}]")]);
}

#[test]
#[ignore = "runs in the server guest"]
fn the_whole_machines_oom_killer_is_told_from_a_cgroups() {
    let server = Server::new();
    // The limit is far off, and the job volunteers for the kill that sysrq calls for.
    let unit = "--unit=volunteer -p MemoryMax=512M -p OOMScoreAdjust=1000";
    server.run(&format!("systemd-run {unit} /usr/local/bin/fixture eat=8 as=job")).exits(0);
    let job = server.started("job");
    server.run("echo f > /proc/sysrq-trigger").exits(0);
    job.wait_for_death();
    server.why(job, json!({ "cause": "out-of-memory", "actor": null }));
    server.run(&format!("hup-trace why {job}")).prints("whole machine's memory").omits("limit");
}

#[test]
#[ignore = "runs in the server guest"]
fn a_kill_by_earlyoom_is_for_lack_of_memory() {
    let server = Server::new();
    // With these thresholds it kills all that it sees, so it gets a pid namespace with only the job in it.
    let script = "choom -n 1000 -- fixture as=job cue exit & read go < go; exec earlyoom -m 99,1 -s 100,1 -r 0";
    server.run("mkfifo go").exits(0);
    server.start(&format!("unshare --pid --fork --mount-proc sh -c '{script}' 2> /dev/null"));
    let job = server.find("job");
    server.write("go", "\n");
    job.wait_for_death();
    let earlyoom = json!({ "comm": "earlyoom" });
    server.why(job, json!({ "cause": "out-of-memory", "actor": earlyoom, "evidence": { "basis": "inferred" } }));
}

#[test]
#[ignore = "runs in the server guest"]
fn a_kill_by_systemd_oomd_is_for_lack_of_memory() {
    let server = Server::new();
    // With this threshold, the first unit that asks for it and uses any swap is killed.
    fs::create_dir_all("/run/systemd/oomd.conf.d").unwrap();
    fs::write("/run/systemd/oomd.conf.d/test.conf", "[OOM]\nSwapUsedLimit=1%\n").unwrap();
    server.run("fallocate -l 64M /swap && chmod 600 /swap && mkswap /swap && swapon /swap").exits(0);
    server.run("systemctl start systemd-oomd").exits(0);
    let unit = "--unit=swapping -p MemoryMax=16M -p ManagedOOMSwap=kill";
    server.run(&format!("systemd-run {unit} /usr/local/bin/fixture as=job cue eat=32")).exits(0);
    let job = server.started("job");
    job.cue();
    let has_died = poll(|| (!job.is_alive()).then_some(())).is_some();
    server.run("systemctl stop systemd-oomd.socket systemd-oomd swapping; swapoff /swap; rm /swap");
    assert!(has_died);
    server.why(job, json!({ "cause": "out-of-memory", "actor": { "comm": "systemd-oomd" } }));
}

#[test]
#[ignore = "runs in the server guest"]
fn a_log_rotation_stops_no_unit() {
    let server = Server::new();
    server.run("systemd-run --unit=rotated /usr/local/bin/fixture catch=HUP as=job").exits(0);
    let job = server.started("job");
    let watcher = Watcher::start(&server, "");
    server.run("systemctl kill -s HUP rotated").exits(0);
    watcher.expect(hup_to(job, json!({ "actor": { "pid": 1 }, "outcome": "handled" })));
    watcher.stop();
    server.run("systemctl stop rotated").exits(0);
    watcher.explained(&format!("--pid {job}")).prints("systemd[1] called").omits("stopped");
}

#[test]
#[ignore = "runs in the server guest"]
fn a_cron_jobs_killall_names_the_script_cron_and_the_user() {
    let server = Server::new();
    server.start("setpriv --reuid=tester --regid=tester --clear-groups fixture as=cron-victim");
    let job = server.find("cron-victim");
    server.write("tidy.sh", "#!/bin/sh\nkillall cron-victim\necho done\n");
    let script = server.path("tidy.sh").display().to_string();
    // cron runs these at its first start after a boot, so the test need not wait for a minute to begin.
    server.write("/etc/cron.d/tidy", format!("@reboot tester {script}\n"));
    server.run("chmod 755 tidy.sh; chmod 644 /etc/cron.d/tidy; rm -f /run/crond.reboot; systemctl start cron").exits(0);
    job.wait_for_death();
    server.run("systemctl stop cron; rm /etc/cron.d/tidy").exits(0);
    server.why(job, json!({ "cause": "kill", "actor": { "comm": "killall" } }));
    server.why_names(job, &["was killed by tidy.sh[", "a cron job of user tester"]);
}

#[test]
#[ignore = "runs in the server guest"]
fn a_second_user_is_named_through_sudo() {
    let server = Server::new();
    let mut login = server.log_in_as("other");
    let jobs = [(); 3].map(|()| server.fixture(""));
    login.terminal.enter(&format!("sudo kill {}; sudo -i", jobs[0]));
    login.terminal.wait_for("root@server");
    login.terminal.enter(&format!("kill -9 {}", jobs[1]));
    server.run(&format!("ssh other@127.0.0.1 sudo kill {}", jobs[2])).exits(0);
    for job in jobs {
        let answer = server.why(job, json!({ "cause": "kill" }));
        assert!(answer["summary"].as_str().unwrap().contains("user other"), "{answer}");
    }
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
