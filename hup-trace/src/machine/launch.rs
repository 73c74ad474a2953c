//! Reads from /proc how a process was started.

use crate::trace::{Launch, Pid};

pub fn read(_: Pid) -> Option<Box<Launch>> {
    None
}
