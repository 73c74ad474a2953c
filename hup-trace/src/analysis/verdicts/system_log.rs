//! What a line of the system's own log shows of a death.

use crate::{
    analysis::DeathCause,
    programs::session_of,
    signal::Signal,
    trace::system_log::{LogEvent, Phase, Shutdown, UnitEnd, UnitExit},
};

pub fn cause(event: &LogEvent, phase: Phase) -> DeathCause {
    let by_systemd = |cause| match phase {
        Phase::Running => cause,
        Phase::ShuttingDown => DeathCause::Shutdown,
        Phase::Unclear => DeathCause::Unknown,
    };
    match event {
        LogEvent::OomKill { .. } | LogEvent::OomdKill { .. } | LogEvent::EarlyoomKill { .. } => DeathCause::OutOfMemory,
        LogEvent::Fault { .. } | LogEvent::Exception { .. } | LogEvent::CoreDump { .. } => DeathCause::Crash,
        LogEvent::Signalled { unit, .. } if session_of(unit).is_some() => by_systemd(DeathCause::SessionCleanup),
        LogEvent::SessionStop { .. } => by_systemd(DeathCause::SessionCleanup),
        LogEvent::Signalled { .. } => by_systemd(DeathCause::Kill),
        LogEvent::UnitEnd { end, .. } if end.result == "oom-kill" => DeathCause::OutOfMemory,
        LogEvent::UnitEnd { end, .. } if end.was_stopped => by_systemd(DeathCause::Kill),
        LogEvent::UnitEnd { .. } => DeathCause::Unknown,
    }
}

/// For whatever was running when a boot ended.
pub fn cause_at_end_of_boot(shutdown: Shutdown) -> DeathCause {
    match shutdown {
        Shutdown::Announced(_) | Shutdown::Unannounced => DeathCause::Shutdown,
        Shutdown::NotLogged => DeathCause::Unknown,
    }
}

/// The signal that the process died of, where the line shows that.
pub fn fatal_signal(event: &LogEvent) -> Option<Signal> {
    match *event {
        LogEvent::OomKill { .. } | LogEvent::OomdKill { .. } => Some(Signal::KILL),
        LogEvent::Signalled { signal, .. } | LogEvent::EarlyoomKill { signal, .. } => {
            (signal == Signal::KILL).then_some(signal)
        }
        LogEvent::Fault { signal, .. } | LogEvent::CoreDump { signal, .. } => Some(signal),
        LogEvent::UnitEnd { end: UnitEnd { main_process: Some(UnitExit::Signal(signal)), .. }, .. } => Some(signal),
        LogEvent::Exception { .. } | LogEvent::UnitEnd { .. } | LogEvent::SessionStop { .. } => None,
    }
}
