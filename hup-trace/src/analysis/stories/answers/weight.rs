//! How much a conclusion is likely to matter to whoever owns the process.

use serde::{Deserialize, Serialize};

use super::conclusion::{Conclusion, Condition};
use crate::{
    analysis::{Death, DeathCause, Party, Reason, Step},
    programs::Role,
    signal::Signal,
    trace::Status,
};

/// The overview leaves out the routine and puts the heaviest first. A full history drops the lightest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Weight {
    Routine,
    Failed,
    Killed,
    Crashed,
    /// To a closing terminal, or to the end of a login.
    Lost,
}

impl Conclusion {
    pub fn weight(&self) -> Weight {
        match &self.condition {
            Condition::Dead(status, death) => of_death(&self.process, *status, death),
            Condition::Survived(why) if why.reason() == Reason::OtherSession => Weight::Routine,
            Condition::Survived(_) | Condition::Orphaned(_) | Condition::Stopped(_) => Weight::Killed,
            Condition::Asked(request, _) if asks_firmly(request) && !self.process.is_interactive_shell() => {
                Weight::Killed
            }
            Condition::Asked(..) | Condition::AtWork | Condition::Running(_) => Weight::Routine,
        }
    }
}

/// SIGHUP often means "reload", and Ctrl-C "cancel this line".
fn asks_firmly(request: &Step) -> bool {
    request.sent().is_some_and(|sent| sent.signal == Signal::TERM)
}

fn of_death(process: &Party, status: Status, death: &Death) -> Weight {
    match death.cause.value {
        DeathCause::OutOfMemory | DeathCause::Crash | DeathCause::Limit | DeathCause::Seccomp => Weight::Crashed,
        _ if death.is_from_close() && is_plumbing(process) => Weight::Routine,
        _ if death.is_from_close() => Weight::Lost,
        // Its owner was there to see it, or it is how a pipeline ends.
        DeathCause::Keyboard => Weight::Routine,
        DeathCause::BrokenPipe if death.chain.as_ref().is_none_or(|write| follows_clean_exit(write)) => Weight::Routine,
        DeathCause::Own | DeathCause::Unknown if status.signal().is_none() => {
            if status.0 == 0 || is_plumbing(process) {
                Weight::Routine
            } else {
                Weight::Failed
            }
        }
        _ if is_orderly_stop(process, status, death) => Weight::Routine,
        DeathCause::Shutdown if is_plumbing(process) => Weight::Routine,
        _ => Weight::Killed,
    }
}

/// What connects a person to their job, and is meant to end with their terminal.
fn is_plumbing(process: &Party) -> bool {
    let is_on_its_way = |role| matches!(role, Role::Launcher | Role::Sender);
    // tmux and sshd start their command with `sh -c`, and that command has an answer of its own.
    let only_starts =
        process.leader && process.has_terminal() && process.shell().is_some() && process.script().is_none();
    only_starts || process.is_interactive_shell() || process.role().is_some_and(|role| !is_on_its_way(role))
}

fn follows_clean_exit(write: &Step) -> bool {
    write.because.as_ref().is_none_or(|reader| reader.because.is_none())
}

/// A service that systemd stopped for no fault of its own, and that did not have to be forced.
fn is_orderly_stop(process: &Party, status: Status, death: &Death) -> bool {
    let is_service = process.unit().is_some_and(|unit| unit.ends_with(".service") || unit == "init.scope");
    let is_after_trouble = death.chain.iter().flat_map(|last| last.signals()).any(|sent| sent.may_be_oom_kill());
    let is_stopped = death.chain.as_ref().is_some_and(|last| last.unit_stop().is_some());
    let is_planned = death.cause.value == DeathCause::Shutdown || (is_stopped && !is_after_trouble);
    is_service && is_planned && status.signal() != Some(Signal::KILL)
}
