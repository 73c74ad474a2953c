//! stdout behind a thread, so that a reader who has stalled holds nothing else up.

use std::{
    collections::VecDeque,
    fs::File,
    io::{self, Write},
    os::fd::AsFd,
    sync::{Condvar, Mutex, MutexGuard, OnceLock, PoisonError},
    thread,
};

/// With this much unwritten, the spool is full.
const CAPACITY: usize = 16 << 20;
/// A write of this much to a pipe is whole or not at all.
const PIECE: usize = 4096;

/// There is one stdout.
static SPOOL: OnceLock<Spool> = OnceLock::new();

#[derive(Default)]
pub struct Spool {
    backlog: Mutex<Backlog>,
    filled: Condvar,
}

#[derive(Default)]
struct Backlog {
    chunks: VecDeque<Vec<u8>>,
    bytes: usize,
    failure: Option<i32>,
}

impl Spool {
    /// Every report that is started after this goes through the spool. `on_failure` is called if a write fails.
    pub fn start(on_failure: impl FnOnce() + Send + 'static) -> io::Result<&'static Self> {
        // Not `Stdout` itself, whose lock the exit would wait for.
        let stdout = File::from(io::stdout().as_fd().try_clone_to_owned()?);
        let spool = SPOOL.get_or_init(Self::default);
        thread::Builder::new().name("report".into()).spawn(move || {
            let error = spool.write_for_ever(stdout);
            *spool.lock() = Backlog { failure: Some(error.raw_os_error().unwrap_or(libc::EIO)), ..Backlog::default() };
            on_failure();
        })?;
        Ok(spool)
    }

    pub(super) fn started() -> Option<&'static Self> {
        SPOOL.get()
    }

    pub fn unwritten_bytes(&self) -> usize {
        self.lock().bytes
    }

    pub fn is_full(&self) -> bool {
        self.unwritten_bytes() >= CAPACITY
    }

    fn lock(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn write_for_ever(&self, mut stdout: File) -> io::Error {
        // A slow reader of a pipe shows its progress only if the pieces are small.
        let piece = if stdout.metadata().is_ok_and(|it| it.is_file()) { usize::MAX } else { PIECE };
        loop {
            let waited = self.filled.wait_while(self.lock(), |backlog| backlog.chunks.is_empty());
            let chunk = waited.unwrap_or_else(PoisonError::into_inner).chunks.pop_front().unwrap_or_default();
            for part in chunk.chunks(piece) {
                if let Err(error) = stdout.write_all(part) {
                    return error;
                }
                self.lock().bytes -= part.len();
            }
        }
    }
}

/// An error is that of an earlier write.
impl Write for &Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.flush()?;
        let mut backlog = self.lock();
        backlog.bytes += bytes.len();
        backlog.chunks.push_back(bytes.to_vec());
        self.filled.notify_one();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        match self.lock().failure {
            Some(code) => Err(io::Error::from_raw_os_error(code)),
            None => Ok(()),
        }
    }
}
