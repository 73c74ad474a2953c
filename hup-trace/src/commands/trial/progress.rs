//! One line on a terminal that says what `try` is waiting for.

use std::{
    io::{self, IsTerminal, Write},
    time::Duration,
};

/// Dropping it wipes the line.
pub struct Progress {
    round: String,
    shown: String,
}

impl Progress {
    pub fn new(round: String) -> Self {
        Self { round, shown: String::new() }
    }

    pub fn show(&mut self, waiting_for: &str, elapsed: Duration, bound: Duration) {
        let elapsed = elapsed.as_secs();
        let bound = bound.as_secs_f32();
        self.replace(format!("{}{waiting_for} ({elapsed} of at most {bound} s)", self.round));
    }

    fn replace(&mut self, line: String) {
        if line != self.shown && io::stderr().is_terminal() {
            let wipe = " ".repeat(self.shown.len());
            // The terminal may have gone.
            let _ = io::stderr().write_all(format!("\r{wipe}\r{line}").as_bytes());
            self.shown = line;
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.replace(String::new());
    }
}
