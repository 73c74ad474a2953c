//! What systemd was stopping, why, and at whose request.

use libc::*;

use super::edges;
use crate::{
    analysis::{
        Aim,
        cases::{Case, INIT, USER},
        model::{Detail, UnitStop},
        verdicts::logind,
        windows::{CLEAN_UP, REACTION, REBOOT_DELAY, REQUEST, STOP_TIMEOUT},
    },
    trace::{Fact, Logind, Pid, SECOND},
};

const SERVICE: &str = "/system.slice/web.service";
const SESSION: &str = "/user.slice/user-1000.slice/session-4.scope";
const MANAGER: &str = "/user.slice/user-1000.slice/user@1000.service/init.scope";
const PANE: &str = "/user.slice/user-1000.slice/user@1000.service/tmux-spawn-1.scope";

impl Case {
    fn started_in(&mut self, cgroup: &str, command: &str) -> Pid {
        let pid = self.daemon(command);
        self.move_to_cgroup(pid, cgroup);
        self.census();
        pid
    }

    fn set_logind(&mut self, change: impl FnOnce(&mut Logind)) {
        let mut logind = Logind { lingering: Some(Vec::new()), ..Logind::default() };
        change(&mut logind);
        self.facts.push(Fact::Logind(logind));
    }

    /// A script runs this command, which returns with this status. Gives the script.
    fn run_from_script(&mut self, command: &str, code: u8) -> Pid {
        let script = self.daemon("sh admin.sh");
        let command = self.child(script, command);
        self.exit(command, code);
        script
    }

    fn end_login(&mut self) {
        let shell = self.login("bash");
        self.move_to_cgroup(shell, SESSION);
        self.exit(shell, 0);
    }

    fn users_manager(&mut self) -> Pid {
        let manager = self.started_in(MANAGER, "systemd --user");
        self.process(manager).uid = USER;
        self.handle(manager, SIGTERM);
        manager
    }

    fn stop(&self, pid: Pid) -> Option<UnitStop> {
        match self.detail(pid)? {
            Detail::UnitStop(stop) => Some(stop),
            _ => None,
        }
    }
}

#[test]
fn a_sighup_on_its_own_stops_no_unit() {
    for (cgroup, number, expected) in
        [(SERVICE, SIGTERM, Some(UnitStop::Unit)), (SERVICE, SIGHUP, None), ("/other", SIGTERM, None)]
    {
        let mut case = Case::new();
        let job = case.started_in(cgroup, "job");
        case.kill(INIT, job, number);
        assert_eq!(case.stop(job), expected);
        assert_eq!(case.exit_record(job).death.aimed_at == Some(Aim::Cgroup), expected.is_some());
        assert_eq!(case.instigator(job), None);
    }
}

#[test]
fn the_later_signals_of_a_stop_have_the_reason_of_the_first() {
    for (number, window) in [(SIGHUP, REACTION), (SIGKILL, STOP_TIMEOUT)] {
        for (delay, is_part) in edges(window, true, false) {
            let mut case = Case::new();
            let job = case.started_in(SERVICE, "job");
            case.ignore(job, SIGTERM);
            let script = case.run_from_script("systemctl stop --no-block web", 0);
            case.wait(REQUEST);
            case.kill(INIT, job, SIGTERM);
            case.wait(delay);
            case.kill(INIT, job, number);
            assert_eq!(case.instigator(job), if is_part { Some(script) } else { None });
        }
    }
}

#[test]
fn a_command_that_names_the_unit_shows_who_asked() {
    for (cgroup, command, code, delay, stop, is_named) in [
        (SERVICE, "systemctl stop web", 0, REQUEST, Some(UnitStop::Unit), true),
        (SERVICE, "systemctl stop web.service", 0, 0, Some(UnitStop::Unit), true),
        (SERVICE, "systemctl stop web", 0, REQUEST + 1, Some(UnitStop::Unit), false),
        (SERVICE, "systemctl stop web", 1, 0, Some(UnitStop::Unit), false),
        (SERVICE, "systemctl stop db", 0, 0, Some(UnitStop::Unit), false),
        (SERVICE, "systemctl --user stop web", 0, 0, Some(UnitStop::Unit), false),
        (SERVICE, "systemctl kill web", 0, 0, None, true),
        (SESSION, "loginctl terminate-session 4", 0, 0, Some(UnitStop::Session), true),
        (SESSION, "loginctl terminate-user user", 0, 0, Some(UnitStop::Session), true),
        (MANAGER, "loginctl terminate-user 1000", 0, 0, Some(UnitStop::UserManager), true),
        (SESSION, "loginctl terminate-user root", 0, 0, Some(UnitStop::Session), false),
    ] {
        let mut case = Case::new();
        let job = case.started_in(cgroup, "job");
        let script = case.run_from_script(command, code);
        case.wait(delay);
        case.kill(INIT, job, SIGTERM);
        assert_eq!(case.stop(job), stop, "{command}");
        assert_eq!(case.instigator(job), if is_named { Some(script) } else { None }, "{command}");
    }
}

#[test]
fn a_command_that_has_not_returned_counts_for_a_while() {
    for (delay, is_named) in edges(STOP_TIMEOUT, true, false) {
        let mut case = Case::new();
        let job = case.started_in(SERVICE, "job");
        case.daemon("systemctl stop web");
        case.wait(delay);
        case.kill(INIT, job, SIGTERM);
        assert_eq!(case.instigator(job).is_some(), is_named);
    }
}

#[test]
fn a_users_manager_takes_only_that_users_requests() {
    for (command, uid, is_named) in [
        ("systemctl --user stop tmux-spawn-1.scope", USER, true),
        ("systemctl --user stop tmux-spawn-1.scope", 0, false),
        ("systemctl --user stop other", USER, false),
        ("systemctl stop tmux-spawn-1.scope", USER, false),
    ] {
        let mut case = Case::new();
        let manager = case.users_manager();
        let job = case.started_in(PANE, "job");
        let script = case.daemon("sh admin.sh");
        case.process(script).uid = uid;
        case.child(script, command);
        case.kill(manager, job, SIGTERM);
        assert_eq!(case.death(job), "kill");
        assert_eq!(case.instigator(job).is_some(), is_named, "{command}");
    }
}

#[test]
fn a_shutdown_is_what_systemd_says_it_is() {
    for (shutting_down, expected) in [(true, "shutdown"), (false, "session-cleanup")] {
        let mut case = Case::new();
        let job = case.started_in(SESSION, "job");
        case.run_from_script("systemctl reboot", 0);
        case.set_logind(|logind| logind.shutting_down = shutting_down);
        case.kill(INIT, job, SIGTERM);
        assert_eq!(case.death(job), expected);
        assert_eq!(case.exit_record(job).death.is_from_close(), !shutting_down);
    }
}

#[test]
fn who_asked_for_a_shutdown_is_named_if_it_came_when_it_was_due() {
    let table: [(&[(&str, u8)], _, _); 7] = [
        (&[("reboot", 0)], REBOOT_DELAY, true),
        (&[("reboot", 0)], REBOOT_DELAY + 1, false),
        (&[("reboot", 1)], 0, false),
        (&[("shutdown +5", 0)], 300 * SECOND, true),
        (&[("shutdown +5", 0)], 300 * SECOND - 1, false),
        (&[("shutdown +5", 0), ("shutdown -c", 0)], 300 * SECOND, false),
        (&[], 0, false),
    ];
    for (commands, delay, is_named) in table {
        let mut case = Case::new();
        let [first, last] = [SESSION, SERVICE].map(|cgroup| case.started_in(cgroup, "job"));
        for (command, code) in commands {
            case.run_from_script(command, *code);
        }
        case.wait(delay);
        case.set_logind(|logind| logind.shutting_down = true);
        case.kill(INIT, first, SIGTERM);
        case.wait(200 * SECOND);
        case.kill(INIT, last, SIGTERM);
        for job in [first, last] {
            assert_eq!(case.death(job), "shutdown");
            assert_eq!([case.actor(job).is_some(), case.instigator(job).is_some()], [is_named; 2], "{commands:?}");
        }
    }
}

#[test]
fn a_close_during_a_shutdown_is_part_of_it_and_a_crash_or_an_exit_is_not() {
    let mut case = Case::new();
    let service = case.started_in(SERVICE, "service");
    let job = case.login("job");
    let [crashes, finishes] = ["crashes", "finishes"].map(|name| case.daemon(name));
    case.set_logind(|logind| logind.shutting_down = true);
    case.kill(INIT, service, SIGTERM);
    case.close(job);
    case.kill(crashes, crashes, SIGABRT);
    case.exit(finishes, 0);
    assert_eq!([job, crashes, finishes].map(|pid| case.death(pid)), ["shutdown", "crash", "own"]);

    let later = case.login("job");
    case.set_logind(|_| {});
    case.close(later);
    assert_eq!(case.death(later), "hangup");
}

#[test]
fn a_containers_systemd_is_not_the_machines() {
    let mut case = Case::new();
    let inner = case.started_in("/machine.slice/box/init.scope", "systemd");
    case.process(inner).ns_pid = Some(1);
    let job = case.started_in("/machine.slice/box/web.service", "job");
    case.set_logind(|logind| logind.shutting_down = true);
    case.kill(inner, job, SIGTERM);
    assert_eq!(case.death(job), "kill");
}

#[test]
fn a_session_is_ended_at_logout_only_if_logind_is_set_to_and_one_was_seen() {
    for (kills, logout, expected) in [
        (true, Some(CLEAN_UP), UnitStop::SessionAtLogout),
        (true, Some(CLEAN_UP + 1), UnitStop::Session),
        (true, None, UnitStop::Session),
        (false, Some(0), UnitStop::Session),
    ] {
        let mut case = Case::new();
        case.set_logind(|logind| logind.kill_user_processes = kills);
        let job = case.started_in(SESSION, "job");
        if let Some(delay) = logout {
            case.end_login();
            case.wait(delay);
        }
        case.kill(INIT, job, SIGTERM);
        assert_eq!(case.death(job), "session-cleanup");
        assert_eq!(case.stop(job), Some(expected));
    }
}

#[test]
fn the_users_manager_takes_its_units_with_it() {
    let not_lingering = || Some(Vec::new());
    for (lingering, delay, expected) in [
        (not_lingering(), CLEAN_UP, UnitStop::UserManagerAtLogout),
        (not_lingering(), CLEAN_UP + 1, UnitStop::UserManager),
        (Some(vec!["user".into()]), 0, UnitStop::UserManager),
        (None, 0, UnitStop::UserManager),
    ] {
        let mut case = Case::new();
        case.set_logind(|logind| logind.lingering = lingering);
        let manager = case.users_manager();
        let job = case.started_in(PANE, "job");
        case.end_login();
        case.wait(delay);
        case.kill(INIT, manager, SIGTERM);
        case.kill(manager, job, SIGTERM);
        assert_eq!(case.death(job), "session-cleanup");
        assert_eq!(case.stop(job), Some(expected));
    }
}

#[test]
fn a_sigkill_out_of_the_blue_is_not_put_down_to_a_logout() {
    let mut case = Case::new();
    case.set_logind(|logind| logind.kill_user_processes = true);
    let [job, pane] = [SESSION, PANE].map(|cgroup| case.started_in(cgroup, "job"));
    case.end_login();
    case.kill(INIT, job, SIGKILL);
    case.kill(INIT, pane, SIGKILL);
    assert_eq!([case.stop(job), case.stop(pane)], [Some(UnitStop::Session), Some(UnitStop::UserManager)]);
}

#[test]
fn a_login_that_systemd_ended_is_no_logout() {
    let mut case = Case::new();
    case.set_logind(|logind| logind.kill_user_processes = true);
    let manager = case.started_in(MANAGER, "systemd --user");
    let job = case.started_in(SESSION, "job");
    let leader = case.login("leader");
    case.move_to_cgroup(leader, SESSION);
    case.kill(INIT, leader, SIGTERM);
    case.kill(INIT, job, SIGTERM);
    case.kill(INIT, manager, SIGTERM);
    assert_eq!([case.stop(job), case.stop(manager)], [Some(UnitStop::Session), Some(UnitStop::UserManager)]);
}

#[test]
fn a_unit_is_stopped_for_an_oom_kill_in_it() {
    for (cgroup, oom_victim, delay, is_why) in [
        (SERVICE, true, CLEAN_UP, true),
        (SESSION, true, 0, true),
        (SERVICE, true, CLEAN_UP + 1, false),
        (SERVICE, false, 0, false),
    ] {
        let mut case = Case::new();
        let [hog, job] = ["hog", "job"].map(|name| case.started_in(cgroup, name));
        case.send(case.by_kernel(hog, hog, SIGKILL));
        case.last_exit().oom_victim = oom_victim;
        case.wait(delay);
        case.kill(INIT, job, SIGTERM);
        assert_eq!(case.death(job), "kill");
        assert_eq!(case.exit_record(job).death.chain.unwrap().because.is_some(), is_why);
    }
}

#[test]
fn a_logout_threatens_what_logind_is_set_to_end() {
    let table: [(_, fn(&mut Logind), _); 11] = [
        (SESSION, |_| {}, false),
        (SESSION, |it| it.kill_user_processes = true, true),
        (SERVICE, |it| it.kill_user_processes = true, false),
        (
            SESSION,
            |it| {
                it.kill_user_processes = true;
                it.kill_exclude_users = vec!["user".into()]
            },
            false,
        ),
        (SESSION, |it| it.kill_only_users = vec!["user".into()], true),
        (
            SESSION,
            |it| {
                it.kill_user_processes = true;
                it.kill_only_users = vec!["ann".into()]
            },
            false,
        ),
        ("/user.slice/user-0.slice/session-5.scope", |it| it.kill_user_processes = true, false),
        ("/user.slice/user-7.slice/session-5.scope", |it| it.kill_only_users = vec!["ann".into()], true),
        (PANE, |_| {}, true),
        (PANE, |it| it.lingering = Some(vec!["user".into()]), false),
        (PANE, |it| it.lingering = None, false),
    ];
    for (row, (cgroup, settings, expected)) in table.into_iter().enumerate() {
        let mut case = Case::new();
        case.set_logind(settings);
        let job = case.started_in(cgroup, "job");
        assert_eq!(is_threatened(&case, job), expected, "row {row}");
    }
}

fn is_threatened(case: &Case, pid: Pid) -> bool {
    let model = case.analysis().model;
    logind::threat(&model, &model.processes.get(pid).unwrap().who).is_some()
}

#[test]
fn a_server_that_stays_in_its_session_keeps_its_panes_safe() {
    let others = "/user.slice/user-7.slice/session-5.scope";
    for (name, cgroup, kills, expected) in [
        ("tmux: server", SESSION, false, false),
        ("tmux: server", SESSION, true, true),
        ("tmux: server", PANE, false, true),
        ("tmux: server", others, false, true),
        ("bash", SESSION, false, true),
    ] {
        let mut case = Case::new();
        case.set_logind(|logind| logind.kill_user_processes = kills);
        let server = case.started_in(cgroup, "server");
        case.process(server).comm = name.into();
        let job = case.on_new_terminal(server, "job");
        case.move_to_cgroup(job, PANE);
        case.census();
        assert_eq!(is_threatened(&case, job), expected, "{name} in {cgroup}");
    }
}

#[test]
fn a_pane_goes_with_the_session_of_its_server_and_another_owners_terminal_does_not() {
    for (name, expected) in [("tmux: server", "session-cleanup"), ("server", "hangup")] {
        let mut case = Case::new();
        let server = case.started_in(SESSION, "server");
        case.process(server).comm = name.into();
        let job = case.on_new_terminal(server, "job");
        case.move_to_cgroup(job, PANE);
        case.handle(server, SIGTERM);
        case.kill(INIT, server, SIGTERM);
        case.close(job);
        assert_eq!(case.death(job), expected);
    }
}

#[test]
fn a_users_manager_stops_its_units_for_as_long_as_its_own_stop_may_take() {
    for (delay, expected) in edges(STOP_TIMEOUT, "session-cleanup", "kill") {
        let mut case = Case::new();
        let manager = case.users_manager();
        let job = case.started_in(PANE, "job");
        case.kill(INIT, manager, SIGTERM);
        case.wait(delay);
        case.kill(manager, job, SIGTERM);
        assert_eq!(case.death(job), expected);
    }
}
