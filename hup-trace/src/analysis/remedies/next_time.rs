//! How to start a job next time, so that it does not end in the same way.

use super::{
    lines::{CommandText, LINGER},
    remedy::Remedy,
    stopped::words_in_script,
};
use crate::analysis::{
    Aim, Cause, Class, DeathCause, Effect, Goal, Risk,
    job::{Job, Obstacle, Restart},
    model::{Death, Party},
};
use crate::programs::{Role, join};

/// What a job must be kept from.
#[derive(Clone, Copy, PartialEq)]
enum Avoid {
    Terminal,
    /// The exit of a script that leads its session.
    Race,
    GroupKill,
    Namespace,
    Parent,
    Logout,
    IdleShell,
}

pub fn for_death(job: Option<&Job>, death: &Death) -> Option<Remedy> {
    remedy(job, avoid_after(job, death)?)
}

/// Whether a remedy for this death is made from its job.
pub fn needs_job(job: &Job, death: &Death) -> bool {
    avoid_after(Some(job), death).is_some()
}

/// For a death that has a remedy as a rule, and none this time.
pub fn why_none(job: Option<&Job>, death: &Death) -> Option<Obstacle> {
    if remedy(job, avoid_after(job, death)?).is_some() {
        return None;
    }
    job?.restart.as_ref().err().copied()
}

/// For a process in a container, whose init got the request to end and did not pass it on.
pub fn for_unheard_stop(process: &Party, init: &Party) -> Vec<Remedy> {
    let is_scripts_command = init.shell().is_some() && process.first_parent == init.pid && !process.is_fork;
    if let Some(words) = words_in_script(process).filter(|_| is_scripts_command) {
        let exec = Remedy::new(Goal::Stop, format!("exec {}", join(&words)), Effect::BecomesInit);
        // An init passes the signal to its one child only, which would still be the script.
        return vec![exec, Remedy::new(Goal::Stop, "docker run --init", Effect::UnderInitWithExec)];
    }
    if process.pid == init.pid {
        return vec![Remedy::new(Goal::Stop, "docker run --init", Effect::UnderInit)];
    }
    Vec::new()
}

pub fn for_risks(job: Option<&Job>, risks: &[Risk]) -> Option<Remedy> {
    let all: Vec<Avoid> = risks.iter().filter_map(|risk| avoid_for(risk.kind)).collect();
    // The remedy for each of these also keeps a job from its terminal.
    let hardest = [Avoid::Logout, Avoid::Namespace, Avoid::Parent].into_iter().find(|it| all.contains(it));
    remedy(job, hardest.or(all.first().copied())?)
}

/// For a process whose leader exits as soon as it has started it.
pub fn for_race(job: Option<&Job>) -> Option<Remedy> {
    remedy(job, Avoid::Race)
}

fn avoid_for(cause: DeathCause) -> Option<Avoid> {
    match cause.class() {
        Class::Terminal | Class::Pipe | Class::Kill => Some(Avoid::Terminal),
        Class::Namespace => Some(Avoid::Namespace),
        Class::Parent => Some(Avoid::Parent),
        Class::Login => Some(Avoid::Logout),
        Class::Idle => Some(Avoid::IdleShell),
        Class::Keyboard | Class::Crash | Class::Shutdown | Class::Unexplained => None,
    }
}

fn avoid_after(job: Option<&Job>, death: &Death) -> Option<Avoid> {
    match death.cause.value {
        // Its remedy would be the multiplexer that it was in.
        _ if job.is_some_and(|job| job.uses_terminal) && is_close_of_pane(death) => None,
        DeathCause::Hangup if is_exit_of_script(death) => Some(Avoid::Race),
        DeathCause::Kill if !death.is_from_close() && is_clean_up_by_tool(job?, death) => Some(Avoid::GroupKill),
        // Someone meant it, or it is how a pipeline ends.
        cause if matches!(cause.class(), Class::Kill | Class::Pipe) && !death.is_from_close() => None,
        // Someone ended the container, and a job that belongs in one cannot be started outside it.
        DeathCause::NamespaceExit if !death.is_from_close() && was_init_made_to_exit(death) => None,
        cause => avoid_for(cause),
    }
}

fn was_init_made_to_exit(death: &Death) -> bool {
    death.chain.as_ref().is_some_and(|kill| kill.signals().count() > 1)
}

fn is_close_of_pane(death: &Death) -> bool {
    let mut closes = death.chain.iter().flat_map(|last| last.signals()).filter(|sent| sent.how.is_some());
    let is_by_multiplexer =
        closes.any(|sent| sent.actor.as_ref().is_some_and(|it| it.role() == Some(Role::Multiplexer)));
    is_by_multiplexer && death.cause.value.class() != Class::Login
}

/// Whether a script that led the session exited, while its terminal was still open.
fn is_exit_of_script(death: &Death) -> bool {
    let Some(last) = &death.chain else { return false };
    let Some(sent) = last.sent() else { return false };
    let follows_close = last.because.as_ref().is_some_and(|earlier| earlier.leads_to_close());
    let is_script = sent.actor.as_ref().is_some_and(|leader| !leader.is_interactive_shell());
    sent.cause().value == Cause::LeaderExit && is_script && !follows_close
}

/// Whether a program killed the group of a script that it ran, and with it a job that the script had left behind.
fn is_clean_up_by_tool(job: &Job, death: &Death) -> bool {
    let Some(sender) = &death.actor else { return false };
    let is_meant = sender.is_interactive_shell() || sender.only_carries_out_orders();
    // After `kill 0` the sender is part of the job, and would do the same in any other group.
    let kill = death.chain.as_ref().and_then(|last| last.before_re_raise()?.sent());
    let is_own_group = kill.is_some_and(|kill| kill.target.pgid == sender.pgid);
    death.aimed_at == Some(Aim::Group) && job.script.is_some() && !is_meant && !is_own_group
}

fn remedy(job: Option<&Job>, avoid: Avoid) -> Option<Remedy> {
    if avoid == Avoid::IdleShell {
        return Some(Remedy::new(Goal::Keep, "unset TMOUT", Effect::NoTimeout));
    }
    let job = job?;
    if avoid == Avoid::Logout && job.is_under_user_manager {
        return Some(Remedy::new(Goal::Keep, LINGER, Effect::Linger));
    }
    let restart = job.restart.as_ref().ok()?;
    let line = CommandText::of(restart);
    let in_script = job.script.unwrap_or(job.shell);
    match avoid {
        Avoid::Logout if job.uses_terminal => keep(restart, line.in_lasting_tmux(), Effect::InTmux),
        _ if job.uses_terminal => keep(restart, line.in_tmux(), Effect::InTmux),
        Avoid::Terminal => keep(restart, line.detached(job.shell), Effect::OwnSession),
        Avoid::Namespace => keep(restart, line.detached(job.shell), Effect::OutsideNamespace),
        Avoid::Parent => keep(restart, line.under_parent(job.shell), Effect::LastingParent),
        Avoid::Logout => keep(restart, line.as_service(), Effect::AsService),
        // The command would be the very script that is to be mended.
        Avoid::Race | Avoid::GroupKill if job.is_fork => None,
        Avoid::Race => keep(restart, line.detached_first(in_script), Effect::BeforeLeaderExits),
        Avoid::GroupKill => keep(restart, line.detached_first(in_script), Effect::BeforeGroupKill),
        Avoid::IdleShell => None,
    }
}

fn keep(restart: &Restart, command: String, detail: Effect) -> Option<Remedy> {
    Some(Remedy { lacks: restart.lacks.clone(), ..Remedy::new(Goal::Keep, command, detail) })
}
