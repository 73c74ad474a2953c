//! Mistakes in how a process was set up.

use libc::SIGHUP;

use super::Case;
use crate::{analysis::Finding, report::words::clue, trace::Pid};

impl Case {
    /// `nohup command </dev/null &`
    fn nohup(&mut self, shell: Pid, command: &str) -> Pid {
        let job = self.quiet_job(shell);
        self.ignore(job, SIGHUP);
        self.exec(job, command);
        job
    }

    /// What `inspect` finds about it.
    fn inspected(&mut self, pid: Pid) -> Vec<Finding> {
        self.census();
        let mut findings = self.analysis().inspect(self.tasks[&pid].seen.process.sid, true).findings;
        findings.retain(|finding| finding.process.pid == pid);
        findings
    }
}

fn kinds(findings: &[Finding]) -> Vec<String> {
    findings.iter().map(|finding| finding.kind.value.to_string()).collect()
}

#[test]
fn a_handler_undoes_nohup_unless_the_program_is_known_to_do_no_harm() {
    for (command, is_undone) in
        [("node app.js", true), ("timeout 999 job", true), ("sudo job", false), ("sshd", false), ("bash", false)]
    {
        let mut case = Case::new();
        let shell = case.login("bash");
        let job = case.nohup(shell, command);
        case.handle(job, SIGHUP);
        case.close(shell);
        case.kill(shell, job, SIGHUP);
        assert_eq!(case.findings(job) == ["nohup-undone"], is_undone, "{command}");
    }
}

#[test]
fn nohup_is_undone_by_the_default_too_and_not_by_leaving_it_alone() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let [restores, leaves] = [(); 2].map(|()| case.nohup(shell, "job"));
    case.restore_default(restores, SIGHUP);
    assert_eq!(kinds(&case.inspected(restores)), ["nohup-undone"]);
    assert!(case.inspected(leaves).is_empty());
    case.lose_events();
    assert!(case.inspected(restores).is_empty());
}

#[test]
fn a_servers_nohup_is_not_meant_for_its_sessions() {
    let mut case = Case::new();
    let server = case.daemon("server");
    case.ignore(server, SIGHUP);
    let job = case.on_new_terminal(server, "job");
    case.handle(job, SIGHUP);
    assert!(case.inspected(job).is_empty());
}

#[test]
fn a_terminal_is_accidental_if_it_is_on_none_of_the_leaders_streams() {
    for (command, descriptor, is_accidental) in
        [("daemon", 3, true), ("daemon", 2, false), ("agetty", 3, false), ("bash", 3, false), ("sudo job", 3, false)]
    {
        let mut case = Case::new();
        let leader = case.login(command);
        case.redirect(leader, &[0, 1]);
        case.task(leader).seen.terminals[0].descriptor = descriptor;
        assert_eq!(kinds(&case.inspected(leader)) == ["accidental-terminal"], is_accidental, "{command} {descriptor}");
    }
}

#[test]
fn a_master_is_leaked_only_if_it_is_that_of_its_own_terminal() {
    for (other_devpts, is_leaked) in [(0, true), (1, false)] {
        let mut case = Case::new();
        let shell = case.login("bash");
        let mut master = case.task(shell).seen.terminals[0].clone();
        master.master = true;
        master.descriptor = 3;
        master.devpts += other_devpts;
        case.task(shell).seen.terminals.push(master);
        assert_eq!(kinds(&case.inspected(shell)) == ["master-leaked"], is_leaked);
        assert_eq!(clue(case.forecast(shell, shell).detail).contains("holds its own master"), is_leaked);
    }
}

#[test]
fn a_dead_terminal_that_is_only_stdin_is_not_said_to_fail_a_write() {
    let mut case = Case::new();
    let shell = case.login("dash");
    let quiet = case.quiet_job(shell);
    let logging = case.background(shell, "job");
    let talkative = case.background(shell, "job");
    case.redirect(logging, &[1, 2]);
    case.close(shell);
    assert!(case.inspected(quiet).is_empty());
    assert!(clue(case.inspected(logging)[0].kind.evidence).starts_with("only its stdin"));
    assert!(clue(case.inspected(talkative)[0].kind.evidence).contains("a write to it fails"));
}
