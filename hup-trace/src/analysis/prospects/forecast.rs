//! Why a process would outlive a close that is only imagined.

use super::{
    cascade::Outlook,
    reason::{self, Position, Sighup},
};
use crate::{
    analysis::{
        Reason, Why,
        model::{Entry, Model},
        verdicts::outcome,
    },
    trace::Pid,
};

pub struct ExpectedSurvival {
    pub reason: Reason,
    pub detail: &'static str,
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
        Why::LeftSession => "it is in another session",
        Why::Ignores => "it ignores SIGHUP",
        Why::HandlerRan => "it passes SIGHUP on, and waits for its command",
        Why::Blocks => "it blocks SIGHUP",
        Why::NamespaceInit => "the init of a pid namespace is not killed by SIGHUP",
        Why::LeaderAlive => "the leader would live, which shields the foreground",
        Why::NotForwarded => "it is in the background, and nothing would pass the hangup on",
        _ => "SIGHUP would reach it",
    };
    ExpectedSurvival { reason: why.reason(), detail }
}
