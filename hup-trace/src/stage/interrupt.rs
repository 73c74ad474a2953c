//! Turns Ctrl-C and its kin into an error, so that a stage is cleared before hup-trace exits.

use std::sync::atomic::{AtomicI32, Ordering};

use nix::sys::signal::{SigHandler, Signal, signal};

use crate::failure::Interrupted;

static RECEIVED: AtomicI32 = AtomicI32::new(0);

extern "C" fn note(number: i32) {
    RECEIVED.store(number, Ordering::Relaxed);
}

pub fn install() -> nix::Result<()> {
    for stop in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP, Signal::SIGQUIT] {
        // SAFETY: the handler only stores to an atomic, and ignoring runs no code.
        unsafe {
            if matches!(signal(stop, SigHandler::Handler(note))?, SigHandler::SigIgn) && stop == Signal::SIGHUP {
                // Under nohup, which this tool of all tools should not undo.
                signal(stop, SigHandler::SigIgn)?;
            }
        }
    }
    Ok(())
}

pub fn check() -> Result<(), Interrupted> {
    match RECEIVED.load(Ordering::Relaxed) {
        0 => Ok(()),
        number => Err(Interrupted(number)),
    }
}
