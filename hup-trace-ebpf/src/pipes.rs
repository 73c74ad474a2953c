//! The pipes that a task is using.

use hup_trace_common::{event::PIPES_READ, field::Field};

use crate::{
    files::{self, Files, LOW_DESCRIPTORS, pipe_of},
    kernel::{Address, checked_once},
    task,
};

const FMODE_READ: u32 = 0x1;
/// The low bits of a mutex's owner are flags.
const MUTEX_FLAGS: usize = 0x7;

/// The inodes of the first pipes that are read on descriptors above 2, and then zeros.
#[inline(always)]
pub fn capture_read(files: Files, out: &mut [u64; PIPES_READ]) {
    let mut descriptor = 2;
    for pipe in out {
        descriptor = next_pipe_read(files.0.0, descriptor);
        *pipe = pipe_read_on(files.0.0, descriptor) as u64;
    }
}

/// The inode of the readerless pipe that the running task has locked, or 0.
///
/// The kernel sends SIGPIPE with that lock held, whichever call did the writing. write and sendfile
/// name the pipe first, tee second and splice third. io_uring names it nowhere in its arguments.
#[inline(always)]
pub fn locked(running: Address, arguments: &[u32; 4]) -> u64 {
    let [first, second, third, _] = *arguments;
    find_locked_pipe(files::table(running).0, first as usize, second as usize, third as usize) as u64
}

checked_once! {
    /// Past the low descriptors, if there is none.
    fn next_pipe_read(files, previous) {
        for step in 1..LOW_DESCRIPTORS {
            let descriptor = previous + step;
            if descriptor >= LOW_DESCRIPTORS || pipe_read_on(files, descriptor) != 0 {
                return descriptor;
            }
        }
        LOW_DESCRIPTORS
    }

    fn pipe_read_on(files, descriptor) {
        if descriptor >= LOW_DESCRIPTORS {
            return 0;
        }
        let file = Files(Address(files)).get(descriptor);
        if file == Address::NULL || file.read::<u32>(Field::FileMode) & FMODE_READ == 0 {
            return 0;
        }
        pipe_of(file.0)
    }

    fn find_locked_pipe(table, first, second, third) {
        for descriptor in [first, second, third] {
            let pipe = locked_pipe_on(table, descriptor);
            if pipe != 0 {
                return pipe;
            }
        }
        for descriptor in 0..LOW_DESCRIPTORS {
            let pipe = locked_pipe_on(table, descriptor);
            if pipe != 0 {
                return pipe;
            }
        }
        0
    }

    fn locked_pipe_on(table, descriptor) {
        let file = files::file_on(table, descriptor);
        if file == 0 {
            return 0;
        }
        let inode = pipe_of(file);
        if inode == 0 {
            return 0;
        }
        let pipe = Address(file).follow(Field::FilePrivate);
        let owner = pipe.read::<usize>(Field::PipeLockOwner) & !MUTEX_FLAGS;
        if owner == task::current_address().0 && pipe.read::<u32>(Field::PipeReaders) == 0 { inode } else { 0 }
    }
}
