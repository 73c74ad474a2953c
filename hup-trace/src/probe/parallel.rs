//! Two pieces of work at once, where a second thread can be had.

use std::{
    panic,
    sync::{Mutex, PoisonError},
    thread,
};

/// `second` runs on this thread. So does `first`, afterwards, if the limit on processes is reached.
pub fn both<First: Send, Second>(
    first: impl FnMut() -> First + Send,
    second: impl FnOnce() -> Second,
) -> (First, Second) {
    let first = Mutex::new(first);
    let run_first = || first.lock().unwrap_or_else(PoisonError::into_inner)();
    thread::scope(|threads| {
        let thread = thread::Builder::new().spawn_scoped(threads, run_first);
        let second = second();
        let first = match thread {
            Ok(thread) => thread.join().unwrap_or_else(|panic| panic::resume_unwind(panic)),
            Err(_) => run_first(),
        };
        (first, second)
    })
}
