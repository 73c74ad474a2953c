//! The first line and the chain that each kind of death is given.

use libc::*;

use super::{death_in_brief, death_lines};
use crate::{
    analysis::cases::{Case, INIT, USER},
    trace::{Pid, SECOND},
};

/// The first line, then the chain. Pids are left out.
fn told(case: &Case, pid: Pid) -> Vec<String> {
    let exit = case.exit_record(pid);
    let chain = death_lines(&exit.process, exit.status, &exit.death, exit.time).into_iter().map(|line| line.text);
    let without_pids = |line: String| {
        let parts = line.split(['[', ']']).step_by(2);
        parts.collect::<String>().replace(&format!("pts/{}", exit.process.sid), "pts")
    };
    [death_in_brief(&exit.process, exit.status, &exit.death)].into_iter().chain(chain).map(without_pids).collect()
}

#[test]
fn a_plain_kill_is_one_line_under_the_name_of_the_person() {
    let mut case = Case::new();
    let shell = case.login("bash");
    case.process(shell).login_uid = Some(USER);
    case.census();
    let job = case.background(shell, "job");
    let sudo = case.foreground(shell, "sudo kill secret");
    let kill = case.child(sudo, "kill secret");
    case.kill(kill, job, SIGTERM);
    assert_eq!(
        told(&case, job),
        ["was killed by user user, from bash on pts", "kill sent SIGTERM to job; that killed it"]
    );
}

#[test]
fn a_script_is_named_with_whatever_ran_it() {
    for (runner, cgroup, expected) in [
        ("cron", "/system.slice/cron.service", "was killed by tidy.sh, a cron job of user root"),
        ("runner", "/system.slice/tidy.service", "was killed by tidy.sh, of tidy.service"),
        ("runner", "/", "was killed by tidy.sh"),
    ] {
        let mut case = Case::new();
        let [job, runner] = ["job", runner].map(|command| case.daemon(command));
        case.move_to_cgroup(runner, cgroup);
        let script = case.child(runner, "sh /root/tidy.sh secret");
        let killall = case.child(script, "killall job");
        case.kill(killall, job, SIGTERM);
        assert_eq!(told(&case, job)[0], expected);
    }
}

#[test]
fn the_aim_a_relay_a_time_limit_and_kinship_are_told() {
    let mut case = Case::new();
    let [job, tool] = ["job", "tool"].map(|command| case.daemon(command));
    let mut event = case.by_kill(tool, job, SIGKILL);
    event.running_state.first_argument = job.wrapping_neg();
    case.send(event);
    assert_eq!(told(&case, job)[0], "was killed by tool, along with its whole process group");

    let timeout = case.daemon("timeout 9 job");
    let [expired, relayed] = [(); 2].map(|()| case.child(timeout, "job"));
    case.kill(timeout, expired, SIGTERM);
    case.handle(timeout, SIGTERM);
    case.kill(tool, timeout, SIGTERM);
    case.kill(timeout, relayed, SIGTERM);
    assert_eq!(told(&case, expired)[0], "was killed by timeout, whose time limit had run out");
    assert_eq!(told(&case, relayed)[0], "was killed by tool, by way of timeout");

    let [script, agent] = ["sh run.sh", "agent"].map(|command| case.daemon(command));
    let [pkill, helper] = [case.child(script, "pkill -f run"), case.child(agent, "helper")];
    case.kill(pkill, script, SIGTERM);
    case.kill(helper, agent, SIGTERM);
    assert_eq!(told(&case, script)[0], "was killed by its own command pkill");
    assert_eq!(told(&case, agent)[0], "was killed by helper; the sender descends from it");
}

#[test]
fn a_kill_after_another_signal_is_the_senders_and_the_link_is_inferred() {
    let mut case = Case::new();
    let [reloader, parent] = ["reloader", "parent"].map(|command| case.daemon(command));
    let job = case.child(parent, "job");
    case.handle(parent, SIGHUP);
    case.kill(reloader, parent, SIGHUP);
    case.wait(SECOND);
    case.kill(parent, job, SIGKILL);
    let expected = [
        "was killed by parent, 1.0 s after parent was sent SIGHUP from reloader",
        "reloader sent SIGHUP to parent",
        "parent reacted to that (inferred), and sent SIGKILL to job; that killed it",
    ];
    assert_eq!(told(&case, job), expected);
}

#[test]
fn a_reload_is_not_blamed_for_what_a_parent_does_once_a_child_has_been_killed() {
    for (is_same_sender, behind_it) in [(false, "parent"), (true, "reloader")] {
        let mut case = Case::new();
        let [reloader, killer, parent] = ["reloader", "killer", "parent"].map(|command| case.daemon(command));
        let [first, second] = [(); 2].map(|()| case.child(parent, "worker"));
        case.handle(parent, SIGHUP);
        case.kill(reloader, parent, SIGHUP);
        case.wait(SECOND);
        case.kill(if is_same_sender { reloader } else { killer }, first, SIGKILL);
        case.kill(parent, second, SIGQUIT);
        assert_eq!(case.exit_record(second).death.instigator.unwrap().process.comm, behind_it);
    }
}

#[test]
fn a_hangup_leads_with_what_happened_to_the_terminal() {
    let mut case = Case::new();
    let sshd = case.daemon("sshd");
    let shell = case.on_new_terminal(sshd, "-bash");
    let job = case.background(shell, "job");
    case.close(shell);
    case.kill(shell, job, SIGHUP);
    let expected = [
        "died because its terminal closed: the ssh connection ended",
        "pts hung up: the ssh connection ended (inferred), and sshd closed its last master (SIGHUP to bash)",
        "the shell bash passed the hangup on; SIGHUP killed job",
    ];
    assert_eq!(told(&case, job), expected);
}

#[test]
fn the_death_of_a_terminals_owner_is_told_once_with_its_cause() {
    let mut case = Case::new();
    let [xterm, monit] = ["xterm", "monit"].map(|command| case.daemon(command));
    let job = case.on_new_terminal(xterm, "job");
    case.kill(monit, xterm, SIGKILL);
    let terminal = crate::trace::Terminal { master_closed: true, ..case.take_terminal(job) };
    case.send(crate::trace::Generate { terminal: Some(terminal), ..case.by_kernel(xterm, job, SIGHUP) });
    let expected = [
        "died because its terminal closed: its owner xterm was killed by monit",
        "monit sent SIGKILL to xterm",
        "pts hung up: xterm died of SIGKILL, which closed its last master; SIGHUP killed job",
    ];
    assert_eq!(told(&case, job), expected);
}

#[test]
fn a_signal_that_came_before_the_end_is_told_with_what_is_not_known() {
    let mut case = Case::new();
    let [slow, crashes, monit] = ["slow", "crashes", "monit"].map(|command| case.daemon(command));
    case.handle(slow, SIGTERM);
    case.ignore(crashes, SIGTERM);
    case.kill(monit, slow, SIGTERM);
    case.kill(monit, crashes, SIGTERM);
    case.wait(65 * SECOND);
    case.exit(slow, 0);
    case.kill(crashes, crashes, SIGABRT);
    assert_eq!(
        told(&case, slow)[0],
        "exited after it had handled SIGTERM from monit; whether that is why is not known"
    );
    assert_eq!(told(&case, crashes), ["crashed with SIGABRT", "crashes sent SIGABRT to itself; that killed it"]);
}

#[test]
fn a_crash_in_a_handler_is_told_as_the_close() {
    let mut case = Case::new();
    let node = case.login("node");
    case.handle(node, SIGHUP);
    case.close(node);
    case.wait(SECOND);
    case.kill(node, node, SIGABRT);
    assert_eq!(told(&case, node)[0], "died because its terminal closed; it crashed as it dealt with that (inferred)");
}

#[test]
fn a_parent_that_fails_is_told_of_its_workers_death() {
    let mut case = Case::new();
    let parent = case.daemon("python pool.py");
    let worker = case.fork(parent);
    case.send(case.by_kernel(worker, worker, SIGKILL));
    case.last_exit().oom_victim = true;
    case.exit(parent, 1);
    let first = "exited with status 1 soon after its child pool.py, which was killed because memory ran out; \
                 whether that is why is not known";
    assert_eq!(
        told(&case, parent)[..2],
        [first, "memory ran out, and the OOM killer chose pool.py; SIGKILL killed it"]
    );
}

#[test]
fn a_stop_of_a_session_whose_reason_was_not_seen_is_given_none() {
    let mut case = Case::new();
    let job = case.daemon("job");
    case.move_to_cgroup(job, "/user.slice/user-1000.slice/session-4.scope");
    case.kill(INIT, job, SIGTERM);
    let expected = [
        "was killed by systemd when its login session ended",
        "systemd ended login session 4 (session-4.scope); SIGTERM killed job",
    ];
    assert_eq!(told(&case, job), expected);
}
