//! Why a process would outlive a close that is only imagined.

use super::{
    cascade::Outlook,
    reason::{self, Position, Sighup},
};
use crate::{
    analysis::{
        Clue, Escape, Reason,
        model::{Entry, Model},
        verdicts::outcome,
    },
    trace::Pid,
};

pub struct ExpectedSurvival {
    pub reason: Reason,
    pub detail: Clue,
}

/// `sid` is the session whose terminal would close.
pub fn survival(model: &Model, entry: &Entry, sid: Pid, outlook: &Outlook) -> ExpectedSurvival {
    let who = &entry.who;
    let why = if who.sid != sid {
        reason::why(entry, Sighup::NeverSent, Position::Departed)
    } else if outlook.is_signalled {
        let outcome = outcome::of_a_hangup_now(model, entry);
        reason::why(entry, Sighup::Reached(outcome), Position::NotKnown)
    } else if who.is_in_foreground() {
        reason::why(entry, Sighup::NotKnown, Position::Shielded)
    } else {
        reason::why(entry, Sighup::NotKnown, Position::Background)
    };
    let detail = match why {
        Escape::LeftSession => Clue::InOtherSession,
        Escape::Ignores => Clue::IgnoresHangup,
        Escape::HandlerRan => Clue::RelaysAndWaits,
        Escape::Blocks => Clue::BlocksHangup,
        Escape::NamespaceInit => Clue::InitOutlivesHangup,
        Escape::LeaderAlive => Clue::LeaderShields,
        Escape::NotForwarded => Clue::NotPassedOn,
        _ => Clue::HangupReaches,
    };
    ExpectedSurvival { reason: why.reason(), detail }
}
