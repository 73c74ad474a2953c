//! The origin and cause of a signal.

use libc::{SIGCONT, SIGHUP};

use super::Case;

#[test]
fn a_close_reaches_a_job_by_way_of_its_shell() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let job = case.background(shell, "sleep 600");
    let disowned = case.background(shell, "sleep 700");
    let finished = case.background(shell, "true");
    case.exit(finished, 0);
    assert_eq!(case.forecast(shell, job).prospect.to_string(), "dies");
    case.close(shell);
    case.kill(shell, job, SIGHUP);
    case.wait(crate::trace::SECOND);
    assert_eq!(case.cause(shell, SIGHUP), "kernel terminal-hangup");
    assert_eq!(case.cause(shell, SIGCONT), "kernel terminal-hangup");
    assert_eq!(case.cause(job, SIGHUP), "shell forward");
    assert_eq!(case.death(job), "hangup");
    assert_eq!(case.death(finished), "own");
    assert_eq!(case.survivor(disowned).reason.to_string(), "background");
}
