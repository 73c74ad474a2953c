//! The habits of known programs, against the programs themselves.

use crate::support::*;

const QUIET_JOB: &str = "fixture as=job </dev/null >/dev/null 2>&1 &";

/// What `inspect` of this terminal says of the process.
fn forecast(lab: &Lab, terminal: &Terminal, process: Process) -> Value {
    let report = lab.run(&format!("hup-trace inspect --json {}", terminal.leader())).exits(0).trace();
    report.one(json!({ "type": "forecast", "process": process })).clone()
}

#[test]
fn a_shell_that_an_editor_starts_is_not_taken_for_a_script() {
    // fish accepts any prefix of an option, which hup-trace does not know.
    for (option, expected) in [("--init-command", "dies"), ("--init", "unknown")] {
        let lab = Lab::new();
        let terminal = Terminal::shell(&lab, &format!("env TERM=dumb fish -N {option} true"), QUIET_JOB);
        let job = lab.find("job");
        assert_eq!(forecast(&lab, &terminal, job)["forecast"], expected, "{option}");
        terminal.close();
        job.wait_for_death();
    }
}

#[test]
fn a_job_inside_screen_is_safe_from_the_outer_terminal() {
    let lab = Lab::new();
    let line = "mkdir -m 700 sockets; SCREENDIR=$PWD/sockets screen -c /dev/null fixture as=job";
    let terminal = Terminal::bash(&lab, line);
    let job = lab.find("job");
    let server = Process::descendants().into_iter().find(|one| one.pid == job.stat().unwrap().ppid).unwrap();
    for process in [server, job] {
        let forecast = forecast(&lab, &terminal, process);
        assert!(forecast["forecast"] == "survives" && forecast["risks"] == json!([]), "{forecast}");
    }
    let shell = terminal.leader();
    let watcher = Watcher::start(&lab, "");
    terminal.close();
    assert_eq!(watcher.until_closed(shell).one(survivor(job, "other-session"))["risks"], json!([]));
}

#[test]
fn timeout_undoes_nohup_if_it_installs_a_handler() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let terminal = Terminal::bash(&lab, "nohup timeout 999 fixture as=job &");
    let job = lab.find("job");
    let timeout = lab.find("timeout");
    // GNU's stopped doing so in coreutils 9.10.
    let has_handler = timeout.status().sigcgt & 1 != 0;
    let shell = terminal.leader();
    terminal.close();
    let finding = json!({ "type": "finding", "kind": "nohup-undone", "process": timeout });
    watcher.until_closed(shell).count(usize::from(has_handler), finding);
    assert_eq!(job.is_alive(), !has_handler);
}

#[test]
fn a_shell_is_not_named_after_its_command_string() {
    let lab = Lab::new();
    for options in ["-lc", "-ec", "-xc"] {
        let name = lab.fresh_name("job");
        let shell = lab.start(&format!("bash --noprofile {options} 'printenv PATH; ./fixture as={name}; :'"));
        lab.find(&name);
        lab.run(&format!("hup-trace why {shell}")).prints(&format!("bash[{shell}] is"));
    }
}

#[test]
fn zsh_may_have_spared_a_job_for_either_of_two_reasons() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let terminal = Terminal::shell(&lab, "env TERM=dumb zsh -f -i", &format!("setopt nohup; {QUIET_JOB}"));
    let job = lab.find("job");
    assert!(forecast(&lab, &terminal, job)["unless"].as_str().unwrap().contains("setopt nohup"));
    let shell = terminal.leader();
    terminal.close();
    watcher.until_closed(shell).one(survivor(job, "background"));
    watcher.explained("").prints("after disown or, in zsh, setopt nohup");
}

#[test]
fn sudo_and_timeout_are_known_as_ubuntu_installs_them() {
    for (program, executable, arguments) in [("sudo", "sudo.ws", ""), ("timeout", "coreutils", "999")] {
        let lab = Lab::new();
        lab.write("sudoers", "Defaults !use_pty, !fqdn\nroot ALL=(ALL) ALL\n");
        lab.run(&format!("chmod 440 sudoers; cp -p /usr/bin/{program} {executable}; ln -s {executable} {program}"))
            .exits(0);
        let shell = "unshare --mount sh -c 'mount --bind sudoers /etc/sudoers && exec bash --norc -i'";
        let terminal = Terminal::shell(&lab, shell, &format!("./{program} {arguments} ./fixture as=job"));
        lab.find("job");
        let relay = lab.find(program);
        assert_eq!(forecast(&lab, &terminal, relay)["forecast"], "dies", "{executable}");
        terminal.close();
        relay.wait_for_death();
    }
}

#[test]
fn a_process_in_sigwait_is_not_said_to_die() {
    let lab = Lab::new();
    let terminal = Terminal::bash(&lab, "fixture as=plain & fixture block=HUP as=waits sigwait=HUP as=took &");
    let plain = lab.find("plain");
    let waits = lab.find("waits");
    assert_eq!(forecast(&lab, &terminal, plain)["forecast"], "dies");
    assert_eq!(forecast(&lab, &terminal, waits)["forecast"], "unknown");
    terminal.close();
    assert_eq!(lab.find("took"), waits);
}
