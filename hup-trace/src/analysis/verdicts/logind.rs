//! What logind is set to do to a process when its user logs out.

use crate::analysis::Clue;
use smol_str::SmolStr;

use crate::{
    analysis::model::{Model, Party},
    programs::{self, Role},
};

/// The user in whose slice it is.
pub fn slice_owner(process: &Party) -> Option<u32> {
    programs::slice_owner(process.cgroup_path()?)
}

/// The user of its login, who need not be the process's own.
pub fn owner(process: &Party) -> u32 {
    slice_owner(process).unwrap_or(process.uid)
}

/// Whether it is in user@.service, or in a unit of that manager.
pub fn is_under_user_manager(process: &Party) -> bool {
    let mut parts = process.cgroup_path().unwrap_or_default().split('/');
    parts.any(|part| part.starts_with("user@") && part.ends_with(".service"))
}

/// Whether KillUserProcesses applies to its login session.
pub fn kills_at_logout(model: &Model, process: &Party) -> bool {
    let Some(logind) = &model.logind else { return false };
    if process.login_session().is_none() {
        return false;
    }
    let uid = owner(process);
    let user = model.processes.names.user(uid);
    let is_in = |users: &[SmolStr]| user.as_ref().is_some_and(|user| users.contains(user));
    if is_in(&logind.kill_exclude_users) || (uid == 0 && logind.kill_exclude_users.is_empty()) {
        false
    } else if logind.kill_only_users.is_empty() {
        logind.kill_user_processes
    } else {
        // A user whose name is not known may be on the list.
        user.is_none() || is_in(&logind.kill_only_users)
    }
}

/// Whether it is under the manager of a user who is known not to linger.
pub fn stops_manager_at_logout(model: &Model, process: &Party) -> bool {
    let Some(lingering) = model.logind.as_ref().and_then(|logind| logind.lingering.as_ref()) else { return false };
    let Some(user) = model.processes.names.user(owner(process)) else { return false };
    is_under_user_manager(process) && !lingering.contains(&user)
}

/// How a logout would end it, in the words of a risk.
pub fn threat(model: &Model, process: &Party) -> Option<Clue> {
    if kills_at_logout(model, process) {
        return Some(Clue::KillUserProcesses);
    }
    if stops_manager_at_logout(model, process) && !is_pane_of_lasting_server(model, process) {
        return Some(Clue::NoLinger);
    }
    None
}

/// A tmux server that is left in a login session keeps that open, and the user's manager with it.
fn is_pane_of_lasting_server(model: &Model, process: &Party) -> bool {
    let Some(entry) = model.processes.find(process) else { return false };
    model.processes.ancestors(entry).any(|above| {
        let server = &above.who;
        above.alive
            && server.role() == Some(Role::Multiplexer)
            && server.login_session().is_some()
            && owner(server) == owner(process)
            && !kills_at_logout(model, server)
    })
}
