//! What `inspect` says that a close would do.

mod exits;
mod routes;

use super::Case;
use crate::trace::Pid;

impl Case {
    /// `safe` and the reason, or the forecast and the kinds of its risks.
    fn outlook(&self, leader: Pid, pid: Pid) -> String {
        let member = self.forecast(leader, pid);
        if member.risks.is_empty() {
            return member.reason.map_or("safe".into(), |reason| format!("safe {reason}"));
        }
        let kinds = Vec::from_iter(member.risks.iter().map(|risk| risk.kind.to_string()));
        format!("{} {}", member.prospect, kinds.join(" "))
    }
}

/// The outlook of a background job that has nothing open. `prepare` is given the shell and the job.
fn of_job(shell: &str, prepare: impl FnOnce(&mut Case, Pid, Pid)) -> String {
    let mut case = Case::new();
    let shell = case.login(shell);
    let job = case.quiet_job(shell);
    prepare(&mut case, shell, job);
    case.outlook(shell, job)
}
