//! Why a process is stopped.

use super::name;
use crate::analysis::{
    Cause, Party,
    account::{Stop, Touch},
};

pub fn stop_in_brief(process: &Party, stop: &Stop) -> String {
    let actor = stop.actor.as_deref().map(|it| if it.pid == process.pid { "it".into() } else { name(it) });
    let signal = stop.signal.map(|signal| signal.to_string());
    let touch = stop.touch.as_ref().map(|(_, touch)| *touch);
    let who = actor.as_deref().unwrap_or("its group");
    match (stop.cause.value, touch, signal) {
        (Cause::BackgroundRead, ..) => format!("is stopped: {who} read the terminal from the background"),
        (Cause::BackgroundWrite, touch, _) => {
            format!("is stopped: {who} {} from the background", touch.map_or("used the terminal", deed))
        }
        (Cause::Tracer, ..) => format!("is stopped under ptrace, by {}", actor.as_deref().unwrap_or("its tracer")),
        (Cause::Keyboard, ..) => "is stopped: someone pressed Ctrl-Z".into(),
        (Cause::Kill, Some(Touch::Raise(signal)), _) if actor.is_some() => {
            format!("is stopped: {who} sent its own group {signal}")
        }
        (Cause::Kill, _, Some(signal)) => {
            format!("is stopped: {} sent it {signal}", actor.as_deref().unwrap_or("a process"))
        }
        (_, _, Some(signal)) if signal == "SIGTSTP" => "is stopped by SIGTSTP, from Ctrl-Z or from a kill".into(),
        (_, _, Some(signal)) => format!("is stopped by {signal}, and who sent that is not known"),
        (_, Some(Touch::Read), None) => {
            "is stopped while reading the terminal; whether by that, by Ctrl-Z or by a kill is not known".into()
        }
        (_, Some(Touch::Write), None) => {
            "is stopped while writing to the terminal; whether by that, by Ctrl-Z or by a kill is not known".into()
        }
        (_, _, None) => "is stopped; whether by Ctrl-Z or by a kill is not known".into(),
    }
}

fn deed(touch: Touch) -> &'static str {
    match touch {
        Touch::Read => "read the terminal",
        Touch::Write => "wrote to the terminal",
        Touch::SetModes => "set terminal modes",
        Touch::TakeForeground => "tried to take the terminal",
        Touch::ControlLine => "flushed or paused the terminal",
        Touch::Raise(_) => "sent a stop signal",
    }
}

pub fn system_call(touch: Touch) -> &'static str {
    match touch {
        Touch::Read => "read",
        Touch::Write => "write",
        Touch::SetModes => "ioctl (tcsetattr)",
        Touch::TakeForeground => "ioctl (tcsetpgrp)",
        Touch::ControlLine => "ioctl",
        Touch::Raise(_) => "kill",
    }
}
