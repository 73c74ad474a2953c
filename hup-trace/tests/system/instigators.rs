//! Who was behind a kill, with the real tools, live and from a lean recording.

use crate::support::*;

const SUDOERS: &str = "Defaults use_pty, !fqdn\nALL ALL=(ALL) NOPASSWD: ALL\n";

fn killed(job: Process) -> Value {
    json!({ "type": "exit", "process": job, "cause": "kill" })
}

#[track_caller]
fn first_line(lab: &Lab, watcher: &Watcher, job: Process) -> String {
    let ran = lab.run(&format!("hup-trace why {job} --json --from {}", watcher.recording)).exits(0);
    ran.trace().one(json!({ "type": "answer", "process": job }))["summary"].as_str().unwrap().to_owned()
}

#[test]
fn the_person_is_named_through_sudo_and_a_service_has_none() {
    let lab = Lab::new();
    lab.write("sudoers", SUDOERS);
    lab.run("chmod 440 sudoers").exits(0);
    let watcher = Watcher::start(&lab, "--lean");
    let [by_sudo, by_root_shell, by_service] = [(); 3].map(|()| lab.fixture(""));
    let login = "fixture login-uid=65534 exec bash --norc -i";
    let shell = format!("unshare --mount sh -c 'mount --bind sudoers /etc/sudoers && exec {login}'");
    let mut terminal = Terminal::shell(&lab, &shell, &format!("sudo kill {by_sudo}; sudo bash --norc -i"));
    let exit = watcher.expect(killed(by_sudo));
    let person = json!({ "uid": 65534, "user": "nobody" });
    assert_eq!(exit["actor"]["comm"], "kill");
    assert_eq!(exit["instigator"]["pid"], terminal.leader().pid);
    assert_eq!([&exit["login"], &exit["aimed_at"]], [&person, &json!("process")]);

    wait_until("the second prompt comes", || terminal.screen().matches("bash-").count() >= 2);
    terminal.enter(&format!("kill -9 {by_root_shell}"));
    let exit = watcher.expect(killed(by_root_shell));
    assert_eq!([&exit["login"], &exit["lineage"][0]["comm"]], [&person, &json!("sudo")]);

    lab.start(&format!("fixture login-uid=4294967295 exec sh -c 'kill {by_service}; :'"));
    assert_eq!(watcher.expect(killed(by_service))["login"], Value::Null);
    watcher.stop();
    assert!(first_line(&lab, &watcher, by_sudo).contains("was killed by user nobody, from bash["));
    watcher.explained(&format!("--pid {by_sudo}")).prints("for user nobody");
}

#[test]
fn a_script_is_named_past_xargs_and_kill() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--lean --signal HUP,TERM");
    let job = lab.fixture("");
    lab.write("tidy.sh", format!("echo {job} | xargs kill\necho done\n"));
    let script = lab.start("sh tidy.sh");
    assert_eq!(watcher.expect(killed(job))["instigator"]["pid"], script.pid);
    watcher.stop();
    assert!(first_line(&lab, &watcher, job).contains(&format!("was killed by tidy.sh[{script}]")));
    watcher.explained("").prints(&format!("called kill, for tidy.sh[{script}]"));
}

#[test]
fn a_command_of_any_name_is_a_tool_and_an_interpreter_goes_by_its_script() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--lean");
    let [by_tool, by_descriptor] = [(); 2].map(|()| lab.fixture(""));
    lab.write("outer.sh", "sh deploy.sh\necho done\n");
    lab.write("deploy.sh", format!("fixture kill={by_tool} exit\necho done\n"));
    lab.run("sh outer.sh").exits(0);
    let exit = watcher.expect(killed(by_tool));
    let names = [&exit["actor"]["comm"], &exit["instigator"]["script"], &exit["lineage"][0]["script"]];
    assert_eq!(names, ["fixture", "deploy.sh", "outer.sh"]);

    let shell = lab.start(&format!("bash /dev/fd/3 3<<< 'kill {by_descriptor}'"));
    watcher.expect(killed(by_descriptor));
    watcher.stop();
    assert!(first_line(&lab, &watcher, by_descriptor).contains(&format!("bash[{shell}]")));
}

#[test]
fn the_account_that_ran_sudo_is_named_though_it_has_no_login() {
    let lab = Lab::new();
    lab.write("sudoers", SUDOERS);
    lab.run("chmod 440 sudoers").exits(0);
    let (watcher, job) = (Watcher::start(&lab, "--lean"), lab.fixture(""));
    lab.write("sweep.sh", format!("kill {job}\n"));
    let service = format!("fixture login-uid=4294967295 exec {NOBODY} sudo sh sweep.sh");
    lab.run(&format!("unshare --mount sh -c 'mount --bind sudoers /etc/sudoers && exec {service}'")).exits(0);
    assert_eq!(watcher.expect(killed(job))["login"], json!({ "uid": 65534, "user": "nobody" }));
    watcher.stop();
}

#[test]
fn a_timeout_is_the_instigator_only_if_it_expired() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let relay = lab.start("timeout 999 fixture as=relayed");
    let relayed = lab.find("relayed");
    wait_until("timeout waits", || relay.is_at_rest());
    relay.signal(SIGTERM);
    let exit = watcher.expect(killed(relayed));
    assert_eq!([&exit["actor"]["pid"], &exit["instigator"]["pid"]], [&json!(relay.pid), &json!(std::process::id())]);

    let timeout = lab.start("timeout 0.3 sleep 600");
    let exit = watcher.expect(json!({ "type": "exit", "process": { "ppid": timeout.pid }, "cause": "kill" }));
    assert_eq!(exit["instigator"]["pid"], timeout.pid);
    watcher.stop();
    watcher.explained("--verbose").prints("its time limit had run out");
    assert!(!first_line(&lab, &watcher, relayed).contains("time limit"));
}

#[test]
fn a_kill_of_a_group_says_so_and_so_does_a_kill_from_below() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let group = lab.start("bash -c 'nohup fixture as=member & wait'");
    let member = lab.find("member");
    lab.run(&format!("kill -KILL -- -{group}")).exits(0);
    assert_eq!(watcher.expect(killed(member))["aimed_at"], "group");

    let script = lab.start("sh -c '/bin/kill $$; :'");
    assert_eq!(watcher.expect(killed(script))["instigator"]["pid"], script.pid);
    watcher.stop();
    assert!(first_line(&lab, &watcher, member).contains("whole process group"));
    assert!(first_line(&lab, &watcher, script).contains("its own command kill["));
}

#[test]
fn whoever_killed_a_tmux_pane_or_its_server_is_named() {
    for (command, phrase) in
        [("kill-pane", "its tmux pane was killed by"), ("kill-server", "the tmux server was killed by")]
    {
        let lab = Lab::new();
        let watcher = Watcher::start(&lab, "--lean");
        lab.run("tmux -S socket -f /dev/null new -d 'exec fixture as=job'").exits(0);
        let job = lab.find("job");
        lab.write("tidy.sh", format!("tmux -S socket {command}\necho done\n"));
        let script = lab.start("sh tidy.sh");
        watcher.expect(json!({ "type": "exit", "process": job, "cause": "hangup", "instigator": script }));
        watcher.stop();
        assert!(first_line(&lab, &watcher, job).contains(&format!("{phrase} tidy.sh[{script}]")));
    }
}

#[test]
fn an_ssh_connection_that_ended_is_told_from_an_sshd_that_was_killed() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let ssh = sshd(&lab, "-tt");
    let client = lab.start(&format!("{ssh} 'exec fixture as=dropped'"));
    let dropped = lab.find("dropped");
    client.signal(SIGKILL);
    lab.start(&format!("{ssh} 'exec fixture as=cut-off'"));
    let cut_off = lab.find("cut-off");
    lab.run(&format!("kill -KILL {}", cut_off.stat().unwrap().ppid)).exits(0);
    for job in [dropped, cut_off] {
        watcher.expect(json!({ "type": "exit", "process": job, "cause": "hangup" }));
    }
    watcher.stop();
    assert!(first_line(&lab, &watcher, dropped).contains("its terminal closed: the ssh connection ended"));
    let line = first_line(&lab, &watcher, cut_off);
    assert!(line.contains("its owner sshd[") && line.contains("was killed by"), "{line}");
    assert!(!line.contains("connection"), "{line}");
}
