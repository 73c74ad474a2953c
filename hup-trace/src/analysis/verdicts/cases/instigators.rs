//! Who was behind a kill, and what made a terminal close.

use libc::*;

use super::edges;
use crate::{
    analysis::{
        cases::{Case, INIT, USER, WORKER},
        model::{Closing, Detail},
        windows::{KNOCK_ON, REACTION, TOOL_AGE},
    },
    trace::{Pid, Terminal},
};

/// Each command is a child of the one before, and the last kills a job. `-` is a fork.
fn killed_through(commands: &[&str]) -> (Case, Pid, Vec<Pid>) {
    let mut case = Case::new();
    let job = case.daemon("job");
    let mut pids = Vec::new();
    for command in commands {
        let parent = pids.last().copied().unwrap_or(INIT);
        pids.push(if *command == "-" { case.fork(parent) } else { case.child(parent, command) });
    }
    case.kill(pids[pids.len() - 1], job, SIGTERM);
    (case, job, pids)
}

#[test]
fn the_instigator_is_the_first_above_the_sender_that_is_no_tool() {
    let table: [(&[&str], usize, usize); 20] = [
        // The commands, the instigator, and whose command line is shown.
        (&["bash", "kill 7"], 0, 1),
        (&["bash", "sudo kill 7", "-", "kill 7"], 0, 1),
        (&["bash", "sudo -i", "-bash"], 2, 2),
        (&["bash", "xargs kill", "kill 7"], 0, 1),
        (&["bash", "timeout 5 kill 7", "kill 7"], 0, 1),
        (&["bash", "python reaper.py"], 1, 1),
        (&["bash", "sh tidy.sh", "-", "-"], 1, 1),
        (&["python x.py", "sh -c kill", "kill 7"], 0, 1),
        (&["python x.py", "sh -c true;kill", "kill 7"], 1, 2),
        (&["cron", "-", "sh -c tidy.sh", "sh tidy.sh", "killall job"], 3, 4),
        (&["cron", "-", "sh -c killall", "killall job"], 2, 3),
        (&["sshd", "-", "kill 7"], 2, 2),
        (&["kill 7"], 0, 0),
        (&["bash", "timeout 5 job"], 1, 1),
        (&["python manager.py", "pg_ctl reload"], 0, 1),
        (&["bash", "sudo nginx", "nginx -s reload"], 0, 1),
        (&["sh deploy.sh", "python -c kill()"], 0, 1),
        (&["cron", "-", "logrotate", "sh -c \nnginx\n", "nginx -s reopen"], 2, 3),
        (&["sh deploy.sh", "server", "-"], 2, 2),
        (&["sh deploy.sh", "earlyoom"], 1, 1),
    ];
    for (commands, instigator, command) in table {
        let (case, job, pids) = killed_through(commands);
        let death = case.exit_record(job).death;
        let found = death.instigator.unwrap();
        let shown = found.through.first().unwrap_or(&found.process);
        assert_eq!([found.process.pid, shown.pid], [pids[instigator], pids[command]], "{commands:?}");
        assert_eq!(death.actor.unwrap().pid, pids[pids.len() - 1]);
        let lineage: Vec<Pid> = found.lineage.iter().rev().map(|ancestor| ancestor.pid).collect();
        assert_eq!(lineage, [&[INIT], &pids[..instigator]].concat(), "{commands:?}");
    }
}

#[test]
fn any_command_is_a_tool_if_it_signals_a_stranger_as_soon_as_it_starts() {
    for (age, is_own_child, is_tool) in [(TOOL_AGE, false, true), (TOOL_AGE + 1, false, false), (TOOL_AGE, true, false)]
    {
        let mut case = Case::new();
        let script = case.daemon("sh deploy.sh");
        let born = case.now;
        let sender = case.child(script, "appctl");
        let job = if is_own_child { case.child(sender, "job") } else { case.daemon("job") };
        case.wait(born + age - case.now);
        case.kill(sender, job, SIGTERM);
        assert_eq!(case.instigator(job), Some(if is_tool { script } else { sender }));
    }
}

#[test]
fn with_no_login_the_account_that_ran_sudo_is_named() {
    let table: [(u32, &[&str], Option<u32>); 5] = [
        (USER, &["sudo sweep.sh", "sh sweep.sh"], Some(USER)),
        (USER, &["sudo kill", "kill 7"], Some(USER)),
        (0, &["sudo sweep.sh", "sh sweep.sh"], None),
        (USER, &["setuid-helper", "sh sweep.sh"], None),
        (USER, &["sudo cron", "cron", "sh sweep.sh"], None),
    ];
    for (uid, commands, expected) in table {
        let mut case = Case::new();
        let [job, mut sender] = ["job", "runner"].map(|command| case.daemon(command));
        for (index, command) in commands.iter().enumerate() {
            sender = case.fork(sender);
            case.process(sender).uid = if index == 0 { uid } else { 0 };
            case.exec(sender, command);
            case.process(sender).uid = 0;
            case.census();
        }
        case.kill(sender, job, SIGKILL);
        let instigator = case.exit_record(job).death.instigator.unwrap();
        assert_eq!(instigator.login.as_ref().map(|login| login.uid), expected, "{commands:?}");
    }
}

#[test]
fn a_containers_init_decides_only_if_it_is_a_script() {
    for (init, decides) in [("sh entry.sh", true), ("tini", false)] {
        let mut case = Case::new();
        let job = case.daemon("job");
        let init = case.daemon(init);
        case.process(init).ns_pid = Some(1);
        case.census();
        let kill = case.child(init, "kill 7");
        case.kill(kill, job, SIGTERM);
        assert_eq!(case.instigator(job), Some(if decides { init } else { kill }));
    }
}

#[test]
fn the_person_is_the_logins_or_else_the_terminals() {
    for (login_uid, expected) in [(Some(1234), 1234), (None, USER)] {
        let mut case = Case::new();
        let job = case.daemon("job");
        let shell = case.login("bash");
        case.process(shell).login_uid = login_uid;
        let sudo = case.foreground(shell, "sudo -i");
        case.process(sudo).uid = 0;
        let monitor = case.on_new_terminal(sudo, "sudo -i");
        let root_shell = case.child(monitor, "-bash");
        case.kill(root_shell, job, SIGKILL);
        assert_eq!(case.exit_record(job).death.instigator.unwrap().login.as_ref().unwrap().uid, expected);
    }
    let (case, job, _) = killed_through(&["monit"]);
    assert_eq!(case.exit_record(job).death.instigator.unwrap().login, None);
}

#[test]
fn whoever_made_the_terminal_is_not_its_user() {
    let mut case = Case::new();
    let [first, second] = ["first", "second"].map(|name| case.daemon(name));
    let server = case.login("server");
    let getty = case.on_new_terminal(server, "login");
    let under_getty = case.child(getty, "bash");
    let under_server = case.on_new_terminal(server, "bash");
    for (shell, job) in [(under_getty, first), (under_server, second)] {
        case.process(shell).uid = 77;
        case.kill(shell, job, SIGKILL);
        assert_eq!(case.exit_record(job).death.instigator.unwrap().login.as_ref().unwrap().uid, 77);
    }
}

#[test]
fn a_relay_that_has_just_been_signalled_decided_nothing() {
    for (relay, number) in [
        ("timeout 9 job", SIGTERM),
        ("timeout 9 job", SIGQUIT),
        ("supervisor", SIGTERM),
        ("supervisor", SIGINT),
        ("sh run.sh", SIGTERM),
    ] {
        for (delay, is_relayed) in edges(REACTION, true, false) {
            let mut case = Case::new();
            let sender = case.daemon("sender");
            let is_timeout = relay.starts_with("timeout");
            let relay = case.daemon(relay);
            let job = case.child(relay, "job");
            case.handle(relay, number);
            case.kill(sender, relay, number);
            case.wait(delay);
            case.kill(relay, job, number);
            assert_eq!(case.instigator(job), Some(if is_relayed { sender } else { relay }));
            assert_eq!(case.detail(job) == Some(Detail::TimeLimit), is_timeout && !is_relayed);
        }
    }
}

#[test]
fn a_signal_is_followed_through_a_traps_command_and_sudos_two_halves() {
    for (outer, inner, is_relayed) in [
        ("sh run.sh", "pkill job", true),
        ("sudo job", "-", true),
        ("bash", "pkill job", false),
        ("server", "-", false),
    ] {
        let mut case = Case::new();
        let [job, sender, outer] = ["job", "sender", outer].map(|command| case.daemon(command));
        case.handle(outer, SIGTERM);
        case.kill(sender, outer, SIGTERM);
        let inner = if inner == "-" { case.fork(outer) } else { case.child(outer, inner) };
        case.kill(inner, job, SIGTERM);
        assert_eq!(case.instigator(job) == Some(sender), is_relayed);
    }
}

#[test]
fn a_timeout_is_not_said_to_have_expired_if_a_signal_to_it_may_be_lost() {
    let mut case = Case::new();
    let timeout = case.daemon("timeout 9 job");
    let job = case.child(timeout, "job");
    case.lose_events();
    case.kill(timeout, job, SIGTERM);
    assert_eq!(case.detail(job), None);
}

#[test]
fn the_sigcont_that_follows_a_timeouts_signal_shows_no_expiry() {
    let mut case = Case::new();
    let timeout = case.daemon("timeout 9 job");
    let job = case.child(timeout, "job");
    case.kill(timeout, job, SIGCONT);
    assert_eq!(case.signal_record(job, SIGCONT).detail, None);
}

#[test]
fn no_process_is_behind_a_key() {
    let mut case = Case::new();
    let parent = case.login("parent");
    let job = case.daemon("job");
    case.handle(parent, SIGINT);
    case.send(case.by_kernel(WORKER, parent, SIGINT));
    case.kill(parent, job, SIGTERM);
    assert_eq!([case.actor(job), case.instigator(job)], [Some(parent), None]);
}

fn on_terminal_of(owner: &str) -> (Case, Pid, Pid) {
    let mut case = Case::new();
    let owner = case.daemon(owner);
    if case.process(owner).comm == "tmux" {
        case.process(owner).comm = "tmux: server".into();
    }
    let job = case.on_new_terminal(owner, "job");
    (case, owner, job)
}

/// The owner has exited, which closes the master.
fn close_by_exit(case: &mut Case, owner: Pid, job: Pid) {
    let terminal = Terminal { master_closed: true, ..case.take_terminal(job) };
    let mut event = case.by_kernel(owner, job, SIGHUP);
    event.terminal = Some(terminal);
    case.send(event);
}

#[test]
fn the_owners_kind_tells_what_happened_to_a_terminal() {
    for (owner, code, expected) in [
        ("sshd", None, Some(Closing::ConnectionEnded)),
        ("sshd", Some(255), Some(Closing::ConnectionEnded)),
        ("xterm", None, None),
        ("xterm", Some(0), Some(Closing::OwnerEnded)),
        ("xterm", Some(1), Some(Closing::OwnerEnded)),
        ("tmux", None, None),
        ("expect", Some(0), Some(Closing::OwnerEnded)),
        ("expect", None, None),
    ] {
        let (mut case, pid, job) = on_terminal_of(owner);
        if let Some(code) = code {
            case.exit(pid, code);
            close_by_exit(&mut case, pid, job);
        } else {
            case.close(job);
        }
        assert_eq!(case.detail(job), expected.map(Detail::Closing), "{owner}, {code:?}");
        assert_eq!(case.instigator(job), Some(pid));
    }
}

#[test]
fn an_owner_that_was_killed_lost_no_connection() {
    let (mut case, sshd, job) = on_terminal_of("sshd");
    let sender = case.daemon("sender");
    case.kill(sender, sshd, SIGKILL);
    close_by_exit(&mut case, sshd, job);
    assert_eq!(case.detail(job), Some(Detail::Closing(Closing::OwnerEnded)));
    assert_eq!(case.instigator(job), Some(sender));
}

#[test]
fn sshd_closes_the_terminal_when_its_other_half_is_killed() {
    for (child, delay, is_why) in [("sshd", REACTION, true), ("sshd", REACTION + 1, false), ("other", 0, false)] {
        let (mut case, sshd, job) = on_terminal_of("sshd");
        let child = case.child(sshd, child);
        let sender = case.daemon("sender");
        case.kill(sender, child, SIGKILL);
        case.wait(delay);
        case.close(job);
        assert_eq!(case.instigator(job), Some(if is_why { sender } else { sshd }));
    }
}

#[test]
fn a_relay_closes_its_terminal_when_it_finds_its_own_closed() {
    for (delay, is_why) in edges(REACTION, true, false) {
        let (mut case, xterm, relay) = on_terminal_of("xterm");
        case.ignore(relay, SIGHUP);
        let job = case.on_new_terminal(relay, "job");
        case.restore_default(job, SIGHUP);
        case.close(relay);
        case.wait(delay);
        case.close(job);
        assert_eq!(case.instigator(job), Some(if is_why { xterm } else { relay }));
    }
}

#[test]
fn a_tmux_command_names_who_killed_the_pane() {
    for (command, uid, delay, closing) in [
        ("tmux kill-pane", 0, KNOCK_ON, Some(Closing::PaneKilled)),
        ("tmux kill-server", 0, 0, Some(Closing::ServerKilled)),
        ("tmux kill-server", 0, KNOCK_ON + 1, None),
        ("tmux kill-server", USER, 0, None),
        ("tmux ls", 0, 0, None),
    ] {
        let (mut case, server, job) = on_terminal_of("tmux");
        let script = case.daemon("sh tidy.sh");
        case.process(script).uid = uid;
        let client = case.child(script, command);
        case.exit(client, 0);
        case.wait(delay);
        case.close(job);
        assert_eq!(case.detail(job), closing.map(Detail::Closing));
        assert_eq!(case.instigator(job), Some(if closing.is_some() { script } else { server }));
    }
}

#[test]
fn an_owner_that_closes_its_terminal_on_a_signal_does_so_for_the_sender() {
    for (number, delay, is_why) in
        [(libc::SIGINT, REACTION, true), (libc::SIGINT, REACTION + 1, false), (libc::SIGUSR1, 0, false)]
    {
        let (mut case, server, job) = on_terminal_of("tmux");
        let script = case.daemon("sh tidy.sh");
        case.handle(server, number);
        case.kill(script, server, number);
        case.wait(delay);
        case.close(job);
        assert_eq!(case.instigator(job), Some(if is_why { script } else { server }));
        assert_eq!(case.detail(job), is_why.then_some(Detail::Closing(Closing::OwnerEnded)));
    }
}

#[test]
fn an_emulators_own_sighup_is_the_close_of_its_window() {
    for (number, is_own, expected) in
        [(SIGHUP, true, Some(Closing::WindowClosed)), (SIGTERM, true, None), (SIGHUP, false, None)]
    {
        let (mut case, xterm, job) = on_terminal_of("xterm");
        let sender = if is_own { xterm } else { case.daemon("xterm") };
        case.kill(sender, job, number);
        assert_eq!(case.detail(job), expected.map(Detail::Closing));
    }
}

#[test]
fn a_container_engines_command_names_who_stopped_the_container() {
    for (command, is_named) in
        [("docker stop abab", true), (&format!("docker kill {}", "ab".repeat(32)), true), ("docker stop cdcd", false)]
    {
        let mut case = Case::new();
        let [job, script, runc] = ["job", "sh deploy.sh", "runc kill"].map(|command| case.daemon(command));
        case.move_to_cgroup(job, &format!("/system.slice/docker-{}.scope", "ab".repeat(32)));
        case.child(script, command);
        case.kill(runc, job, SIGTERM);
        assert_eq!(case.instigator(job), if is_named { Some(script) } else { None });
    }
}

#[test]
fn whoever_killed_a_leader_is_behind_the_hangup_of_its_foreground() {
    for is_killed in [true, false] {
        let mut case = Case::new();
        let sender = case.daemon("sender");
        let leader = case.login("leader");
        let job = case.child(leader, "job");
        if is_killed {
            case.kill(sender, leader, SIGKILL);
        } else {
            case.exit(leader, 0);
        }
        case.send(case.by_leader_exit(leader, job));
        assert_eq!(case.instigator(job), Some(if is_killed { sender } else { leader }));
    }
}
