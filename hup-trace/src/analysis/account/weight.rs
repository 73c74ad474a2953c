//! How much an account is likely to matter to whoever owns the process.

use serde::{Deserialize, Serialize};

use super::{Account, Condition, Note};
use crate::{
    analysis::{
        Class, DeathCause, Reason,
        model::{Death, Party, Step},
    },
    programs::Role,
    signal::Signal,
    trace::{MILLISECOND, Status, Time},
};

/// A command that fails sooner than this, such as `grep` or `test`, is more likely answering than failing.
const ANSWER_TIME: Time = 500 * MILLISECOND;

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

impl Account {
    pub fn weight(&self) -> Weight {
        match &self.condition {
            Condition::Dead(..) if self.is_quick_failure() && !self.may_be_restarted() => Weight::Routine,
            Condition::Dead(status, death) => of_death(&self.process, *status, death),
            Condition::Survived(why) if why.reason() == Reason::OtherSession => Weight::Routine,
            Condition::Survived(_) | Condition::Orphaned(_) | Condition::Stopped(_) => Weight::Killed,
            Condition::Signalled(..) if self.has_outlived_sigterm() => Weight::Killed,
            Condition::Signalled(..) | Condition::ParentEnded | Condition::ChildEnded | Condition::Found(_) => {
                Weight::Routine
            }
            Condition::AtWork | Condition::Running(_) => Weight::Routine,
        }
    }

    fn may_be_restarted(&self) -> bool {
        self.age >= Some(ANSWER_TIME) || self.notes.contains(&Note::UnderDaemon)
    }

    /// The other requests to end have everyday meanings: SIGHUP "reload", and Ctrl-C "cancel this line".
    fn has_outlived_sigterm(&self) -> bool {
        self.is_refused_request() && self.signal() == Some(Signal::TERM) && !self.process.is_interactive_shell()
    }
}

fn of_death(process: &Party, status: Status, death: &Death) -> Weight {
    let class = death.cause.value.class();
    if class != Class::Crash && death.is_from_close() {
        return if is_plumbing(process) { Weight::Routine } else { Weight::Lost };
    }
    let is_routine = match class {
        Class::Crash => return Weight::Crashed,
        Class::Unexplained if status.signal().is_none() && status.0 != 0 && !is_plumbing(process) => {
            return Weight::Failed;
        }
        Class::Unexplained => status.signal().is_none(),
        // Its owner was there to see it.
        Class::Keyboard => true,
        Class::Pipe => death.chain.as_ref().is_none_or(|write| follows_clean_exit(write)),
        Class::Shutdown => is_plumbing(process),
        Class::Terminal | Class::Login | Class::Idle | Class::Parent | Class::Namespace | Class::Kill => false,
    };
    if is_routine || is_orderly_stop(process, status, death) { Weight::Routine } else { Weight::Killed }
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
