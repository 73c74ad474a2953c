//! The cause of a death as a clause, for a story that has told the steps before it.

use super::{details, people::behind};
use crate::report::words::clue;
use crate::{
    analysis::{Death, DeathCause, Detail, Party, Sent, SignalRecord, Step},
    report::words::{name, occasion},
    trace::Status,
};

/// The clause that follows "it died" or "it exited".
pub fn cause_of_death(process: &Party, status: Status, death: &Death) -> String {
    let last = death.chain.as_deref();
    let step = last.and_then(Step::before_re_raise);
    let sent = step.and_then(Step::sent);
    let detail = sent.and_then(|sent| sent.detail.as_ref());
    let told = step.and_then(SignalRecord::of_step).map(|signal| occasion(&signal));
    let actor = death.actor.as_deref().map_or("a process".into(), name);
    let child = last.filter(|last| last.sent().is_none() && last.subject().ppid == process.pid);
    match death.cause.value {
        DeathCause::Own => "it called exit".into(),
        DeathCause::Unknown => format!("why is unknown: {}", clue(death.cause.evidence)),
        DeathCause::Shutdown => {
            let by = death.instigator.as_ref().map(|instigator| format!(", at the request of {}", behind(instigator)));
            format!("the machine was being shut down or rebooted{}", by.unwrap_or_default())
        }
        _ if let Some(child) = child => format!("its child {} had just died", name(child.subject())),
        DeathCause::Hangup => told.unwrap_or("it was hung up".into()),
        DeathCause::BrokenPipe if sent.is_none() => format!("its input ended when {actor} died"),
        DeathCause::BrokenPipe if detail == Some(&Detail::ConnectionEnded) => {
            "its output went to an ssh connection, which had ended".into()
        }
        DeathCause::BrokenPipe if detail == Some(&Detail::ChannelClosed) => "ssh no longer took its output".into(),
        DeathCause::BrokenPipe if death.actor.is_some() => format!("nothing read its pipe once {actor} had gone"),
        DeathCause::BrokenPipe => "nothing read its pipe any more".into(),
        DeathCause::DeadTerminal => "the terminal that it was using had gone".into(),
        DeathCause::ParentDeath if sent.is_some_and(|sent| sent.actor_status.is_none()) => {
            format!("the thread of {actor} that started it ended, and it had set PR_SET_PDEATHSIG")
        }
        DeathCause::ParentDeath => format!("its parent {actor} exited, and it had set PR_SET_PDEATHSIG"),
        DeathCause::Kill => match step.zip(sent) {
            Some((step, sent)) => killed(step, sent, status, &actor),
            None => format!("{actor} killed it"),
        },
        DeathCause::SessionCleanup => match last.and_then(Step::unit_stop) {
            Some(Sent { target, detail: Some(Detail::UnitStop(stop)), .. }) => {
                format!(
                    "systemd {}{}",
                    details::unit_stop(target, *stop),
                    last.map(details::requested_by).unwrap_or_default()
                )
            }
            _ => "systemd ended its login".into(),
        },
        DeathCause::NamespaceExit => format!("{actor}, the init of its pid namespace, exited"),
        DeathCause::CgroupKill => format!("{actor} killed its cgroup through cgroup.kill{}", on_behalf(step)),
        DeathCause::OutOfMemory if death.actor.is_some() => format!("{actor} killed it, as memory was running out"),
        DeathCause::OutOfMemory => {
            let from = process.unit().map(|unit| format!(" from {unit}")).unwrap_or_default();
            format!("{}, and the OOM killer took it{from}", details::shortage(detail))
        }
        DeathCause::Keyboard => told.unwrap_or("a key interrupted it".into()),
        DeathCause::Crash => format!("it crashed{}", details::fault(death.detail.as_ref())),
        DeathCause::IdleTimeout => "it had been idle at its prompt for longer than TMOUT".into(),
        DeathCause::Armed => format!("the signal was that of {}", details::armed(detail)),
        DeathCause::Limit => format!("it reached {}", details::limit(detail)),
        DeathCause::Seccomp => match death.detail() {
            Some(Detail::ForbiddenCall(number)) => format!("it made system call {number}, which seccomp forbids it"),
            _ => "it made a system call that seccomp forbids it".into(),
        },
        DeathCause::Tracer => told.unwrap_or(format!("its tracer {actor} gave it that signal")),
    }
}

fn killed(step: &Step, sent: &Sent, status: Status, actor: &str) -> String {
    if let Some(stop) = sent.unit_stop() {
        return format!("{actor} {}{}", details::unit_stop(&sent.target, stop), details::requested_by(step));
    }
    if sent.is_to_itself() {
        return format!("it sent itself {}", sent.signal);
    }
    // "died of SIGTERM" has just named it.
    let signal = if status.signal() == Some(sent.signal) { String::new() } else { format!(" {}", sent.signal) };
    format!("{actor} sent it{signal}{}", on_behalf(Some(step)))
}

fn on_behalf(step: Option<&Step>) -> String {
    let Some(step) = step else { return String::new() };
    let Some(sent) = step.sent() else { return String::new() };
    if step.because.is_some() {
        return details::after_first_step(step, &sent.target);
    }
    super::people::on_behalf_of(step.instigator.as_deref(), sent.actor.as_deref(), sent.detail.as_ref())
}
