//! Whom the hangup itself would reach, and what it would do there.

use libc::SIGHUP;

use super::of_job;
use crate::{
    analysis::{
        Prospect,
        cases::{Case, READ, SIGWAIT, USER, WRITE},
        prospects::Cascade,
    },
    report::words::clue,
    trace::{Fact, Logind, OpenTerminal, Pid},
};

#[test]
fn a_background_job_is_hung_up_as_its_shell_does_it() {
    for (shell, expected) in [
        ("bash", "dies hangup"),
        ("zsh", "dies hangup"),
        ("fish", "dies hangup"),
        ("fish --init-command true", "dies hangup"),
        ("ksh -l", "dies hangup"),
        ("ksh", "safe background"),
        ("mksh", "safe background"),
        ("tcsh", "safe background"),
        ("dash", "safe background"),
        ("bash run.sh", "safe background"),
        ("fish --new-option true", "unknown hangup"),
        ("nu", "unknown hangup"),
    ] {
        let found = of_job(shell, |case, pid, _| {
            if shell.starts_with("fish") {
                case.handle(pid, SIGHUP);
            }
        });
        assert_eq!(found, expected, "{shell}");
    }
}

#[test]
fn what_sighup_would_do_depends_on_the_disposition() {
    assert_eq!(of_job("bash", |case, _, job| case.ignore(job, SIGHUP)), "safe ignored");
    assert_eq!(of_job("dash", |case, _, job| case.ignore(job, SIGHUP)), "safe ignored");
    assert_eq!(of_job("bash", |case, _, job| case.handle(job, SIGHUP)), "unknown hangup");
    assert_eq!(of_job("dash", |case, _, job| case.handle(job, SIGHUP)), "safe background");
    assert_eq!(of_job("bash", |case, _, job| case.block(job, SIGHUP)), "survives hangup");
    assert_eq!(of_job("bash", |case, _, job| case.in_call(job, SIGWAIT, [0; 3])), "unknown hangup");
    assert_eq!(of_job("bash", |case, _, job| case.in_call(job, READ, [5, 0, 0])), "dies hangup");
    assert_eq!(of_job("bash", |case, _, job| case.process(job).ns_pid = Some(1)), "safe ignored");
    assert_eq!(of_job("bash", |case, _, job| case.setsid(job)), "safe other-session");
}

#[test]
fn each_reason_has_its_own_words() {
    let detail = |shell, prepare: fn(&mut Case, Pid, Pid)| {
        let mut case = Case::new();
        let shell = case.login(shell);
        let job = case.quiet_job(shell);
        prepare(&mut case, shell, job);
        clue(case.forecast(shell, job).detail)
    };
    assert!(detail("bash", |case, _, job| case.ignore(job, SIGHUP)).contains("ignores"));
    assert!(detail("bash", |case, _, job| case.block(job, SIGHUP)).contains("blocks"));
    assert!(detail("bash", |case, _, job| case.setsid(job)).contains("another session"));
    assert!(detail("bash", |case, _, job| case.process(job).ns_pid = Some(1)).contains("init"));
    assert!(detail("dash", |_, _, _| {}).contains("background"));
    let shielded = detail("dash", |case, shell, job| {
        case.ignore(shell, SIGHUP);
        case.give_terminal_to(job);
    });
    assert!(shielded.contains("shields"));
}

#[test]
fn a_shell_signals_only_the_jobs_that_it_may() {
    for (shells, jobs, expected) in [(USER, 0, "safe background"), (0, USER, "dies hangup")] {
        let found = of_job("bash", |case, shell, job| {
            case.process(shell).uid = shells;
            case.process(job).uid = jobs;
        });
        assert_eq!(found, expected);
    }
}

#[test]
fn a_child_in_the_shells_own_group_is_no_job() {
    let found = of_job("bash", |case, shell, job| {
        case.process(job).pgid = shell;
        case.foreground(shell, "front");
    });
    assert_eq!(found, "safe background");
}

#[test]
fn a_known_programs_handler_is_no_mystery() {
    for (command, expected) in [("ssh host", "dies hangup"), ("sudo job", "safe handled"), ("node", "unknown hangup")] {
        let found = of_job("bash", |case, _, job| {
            case.exec(job, command);
            case.handle(job, SIGHUP);
        });
        assert_eq!(found, expected, "{command}");
    }
}

#[test]
fn a_relay_passes_the_hangup_to_its_command_wherever_that_is() {
    let mut case = Case::new();
    let shell = case.login("bash");
    case.redirect(shell, &[0, 1, 2]);
    let sudo = case.background(shell, "sudo.ws job");
    let job = case.child(sudo, "job");
    case.setsid(job);
    case.handle(sudo, SIGHUP);
    assert_eq!(case.outlook(shell, job), "dies hangup");
    assert_eq!(clue(case.forecast(shell, job).detail), "its parent passes the hangup on");
    assert_eq!(case.outlook(shell, sudo), "dies hangup");
    case.ignore(job, SIGHUP);
    assert!(clue(case.forecast(shell, sudo).detail).contains("waits for its command"));
}

#[test]
fn a_subshell_dies_of_its_shells_handler_where_another_fork_may_not() {
    for (parent, expected) in [("bash", "dies hangup"), ("node", "unknown hangup")] {
        let mut case = Case::new();
        let leader = case.login(parent);
        case.handle(leader, SIGHUP);
        let fork = case.fork(leader);
        case.redirect(fork, &[0, 1, 2]);
        case.restore_default(leader, SIGHUP);
        assert_eq!(case.outlook(leader, fork), expected);
    }
}

#[test]
fn what_cannot_be_seen_of_a_shell_is_named() {
    let unless = |shell, front: Option<&str>| {
        let mut case = Case::new();
        let shell = case.login(shell);
        let job = case.quiet_job(shell);
        if let Some(command) = front {
            case.foreground(shell, command);
        }
        assert_eq!(case.forecast(shell, shell).unless.map(clue), Some("it has a trap on SIGHUP"));
        case.forecast(shell, job).unless.map(clue).unwrap()
    };
    assert!(unless("bash", None).ends_with("either way"));
    assert!(unless("bash", Some("vi")).ends_with("from outside"));
    assert!(unless("zsh", None).contains("setopt nohup"));
    assert!(!unless("fish", None).contains("setopt nohup"));
}

#[test]
fn bash_at_its_prompt_races_a_hangup_that_is_slow_to_come() {
    let mut case = Case::new();
    let sshd = case.daemon("sshd");
    let over_ssh = case.on_new_terminal(sshd, "bash");
    let job = case.quiet_job(over_ssh);
    assert_eq!(case.outlook(over_ssh, job), "unknown hangup");
    assert_eq!(case.forecast(over_ssh, job).unless.map(clue), None);
    case.foreground(over_ssh, "vi");
    assert_eq!(case.outlook(over_ssh, job), "dies hangup");

    let outer = case.login("bash");
    let inner = case.foreground(outer, "bash");
    let job = case.quiet_job(inner);
    assert_eq!(case.outlook(outer, job), "unknown hangup");
}

#[test]
fn mksh_passes_the_hangup_to_the_job_that_it_waits_for() {
    for (outer, expected) in [("mksh", "dies hangup"), ("dash", "safe background")] {
        let mut case = Case::new();
        let outer = case.login(outer);
        let other = case.quiet_job(outer);
        let inner = case.foreground(outer, "inner");
        case.redirect(inner, &[0, 1, 2]);
        let front = case.foreground(inner, "front");
        case.ignore(front, SIGHUP);
        assert_eq!(case.outlook(outer, inner), expected);
        assert_eq!(case.outlook(outer, other), "safe background");
    }
}

#[test]
fn the_terminal_matters_by_how_it_is_used() {
    for (command, descriptor, call, expected, detail) in [
        ("job", 0, READ, "unknown dead-terminal", "it is reading"),
        ("job", 0, WRITE, "survives dead-terminal", "its input"),
        ("job", 1, READ, "survives dead-terminal", "its output"),
        ("job", 2, READ, "survives dead-terminal", "its output"),
        ("job", 7, READ, "survives dead-terminal", "it has the terminal open"),
        ("bash run.sh", 7, READ, "safe background", "it is in the background"),
        ("dash", 0, WRITE, "survives dead-terminal", "its input"),
    ] {
        let mut case = Case::new();
        let shell = case.login("dash");
        let job = case.background(shell, command);
        case.redirect(job, &[1, 2]);
        case.task(job).seen.terminals[0].descriptor = descriptor;
        case.in_call(job, call, [0; 3]);
        let member = case.forecast(shell, job);
        assert_eq!(case.outlook(shell, job), expected, "{command} {descriptor}");
        assert!(
            clue(member.risks.first().map_or(member.detail, |risk| risk.detail)).starts_with(detail),
            "{descriptor}"
        );
    }
}

#[test]
fn a_shell_at_its_prompt_exits_even_if_it_ignores_sighup() {
    for (leader, expected) in [("dash", "dies dead-terminal"), ("job", "survives dead-terminal")] {
        let mut case = Case::new();
        let leader = case.login(leader);
        case.ignore(leader, SIGHUP);
        assert_eq!(case.outlook(leader, leader), expected);
    }
}

#[test]
fn another_terminal_of_the_same_name_is_not_closed() {
    let holding = |alter: fn(&mut OpenTerminal)| {
        of_job("dash", |case, shell, job| {
            let mut open = case.task(shell).seen.terminals[1].clone();
            let namesake = OpenTerminal { devpts: 99, descriptor: 9, ..open.clone() };
            alter(&mut open);
            case.task(job).seen.terminals = vec![open, namesake];
        })
    };
    assert_eq!(holding(|_| {}), "survives dead-terminal");
    assert_eq!(holding(|open| open.devpts += 1), "safe background");
    assert_eq!(holding(|open| open.deleted = true), "safe background");
    assert_eq!(holding(|open| open.name = "pts/0".into()), "safe background");
}

#[test]
fn screens_server_and_its_windows_outlive_the_terminal_of_its_client() {
    for (command, expected) in [("screen job", "safe other-session"), ("other job", "survives hangup dead-terminal")] {
        let mut case = Case::new();
        let shell = case.login("bash");
        let client = case.foreground(shell, command);
        let server = case.fork(client);
        case.setsid(server);
        case.redirect(server, &[0, 1]);
        case.task(server).seen.terminals[0].descriptor = 3;
        let job = case.on_new_terminal(server, "job");
        assert_eq!(case.outlook(shell, job), expected);
    }
}

#[test]
fn a_pane_in_a_scope_of_its_own_goes_with_the_manager_of_a_user_who_does_not_linger() {
    const MANAGER: &str = "/user.slice/user-1000.slice/user@1000.service";
    for (lingering, expected) in [(vec![], "survives session-cleanup"), (vec!["user".into()], "safe other-session")] {
        let mut case = Case::new();
        case.facts.push(Fact::Logind(Logind { lingering: Some(lingering), ..Logind::default() }));
        let shell = case.login("bash");
        let server = case.quiet_job(shell);
        case.setsid(server);
        case.process(server).comm = "tmux: server".into();
        case.move_to_cgroup(server, &format!("{MANAGER}/app.slice/tmux.service"));
        let pane = case.on_new_terminal(server, "job");
        case.move_to_cgroup(pane, &format!("{MANAGER}/tmux-spawn-1.scope"));
        assert_eq!(case.outlook(shell, pane), expected);
    }
}

#[test]
fn the_risk_is_told_by_its_least_sure_step() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let job = case.quiet_job(shell);
    case.handle(job, SIGHUP);
    let member = case.forecast(shell, job);
    assert!(clue(member.detail).contains("its handler decides") && member.unless.is_none());

    let leader = case.login("leader");
    let front = case.child(leader, "front");
    case.redirect(front, &[0, 1, 2]);
    case.handle(front, SIGHUP);
    case.handle(leader, SIGHUP);
    assert!(clue(case.forecast(leader, front).detail).contains("its handler decides"));
    case.ignore(leader, SIGHUP);
    assert_eq!(case.outlook(leader, front), "survives hangup");
}

#[test]
fn with_the_master_held_only_an_owner_that_may_signal_is_a_risk() {
    for (owner, expected) in [("xterm", Prospect::Unknown), ("sshd", Prospect::Survives)] {
        let mut case = Case::new();
        let owner = case.daemon(owner);
        let shell = case.on_new_terminal(owner, "bash");
        let job = case.background(shell, "job");
        case.census();
        let model = case.analysis().model;
        let [shell, job] = [shell, job].map(|pid| model.processes.get(pid).unwrap());
        let outlook = Cascade::if_held(&model, shell, &[job]).outlook(job);
        assert_eq!((outlook.prospect, outlook.risks.is_empty()), (expected, expected == Prospect::Survives));
    }
}

#[test]
fn a_session_with_no_terminal_has_only_logind_to_fear() {
    let mut case = Case::new();
    let daemon = case.daemon("daemon");
    assert_eq!(case.outlook(daemon, daemon), "safe");
    case.facts.push(Fact::Logind(Logind { kill_user_processes: true, ..Default::default() }));
    case.move_to_cgroup(daemon, "/user.slice/user-1000.slice/session-3.scope");
    assert_eq!(case.outlook(daemon, daemon), "survives session-cleanup");
}
