//! A task's open files.

use hup_trace_common::{
    event::{File, PIPES_READ, Streams},
    field::Field,
};

use crate::{
    kernel::{Address, POINTER, checked_once, clear},
    ring, terminal,
};

const S_IFMT: u16 = 0o170_000;
const S_IFIFO: u16 = 0o010_000;
const S_IFCHR: u16 = 0o020_000;
const FMODE_READ: u32 = 0x1;
const CGROUP_SUPER_MAGIC: u64 = 0x0027_e0eb;
const CGROUP2_SUPER_MAGIC: u64 = 0x6367_7270;
/// Every descriptor table has at least this many slots.
const LOW_DESCRIPTORS: usize = 64;

/// A task's array of open files.
#[derive(Clone, Copy)]
pub struct Files(pub Address);

impl Files {
    #[inline(always)]
    pub fn of(task: Address) -> Self {
        Self(table(task).follow(Field::TableFiles))
    }

    #[inline(always)]
    pub fn get(self, descriptor: usize) -> Address {
        Address(self.0.plus(descriptor * POINTER).peek())
    }
}

#[inline(always)]
fn table(task: Address) -> Address {
    task.follow(Field::TaskFiles).follow(Field::FilesTable)
}

#[inline(always)]
fn is_a(kind: u16, file: Address) -> bool {
    file.follow(Field::FileInode).read::<u16>(Field::InodeMode) & S_IFMT == kind
}

#[inline(always)]
pub fn describe(task: Address, descriptor: u32, out: &mut File) {
    let table = table(task);
    let file = Files(table.follow(Field::TableFiles)).get(descriptor as usize);
    if descriptor >= table.read(Field::TableSize) || file == Address::NULL {
        return;
    }
    out.is_open = 1;
    out.pipe = pipe_of(file.0) as u64;
    let file_system = file.follow(Field::FileInode).follow(Field::InodeSuper).read(Field::SuperMagic);
    if matches!(file_system, CGROUP_SUPER_MAGIC | CGROUP2_SUPER_MAGIC) {
        file.follow(Field::FileDentry).follow(Field::DentryName).copy_to(&mut out.cgroup_file);
    }
}

#[inline(always)]
pub fn capture_streams(files: Files, out: &mut Streams) {
    clear(out);
    let (mut tty, mut on_tty) = (0, Address::NULL);
    let mut look_at = |descriptor: usize| {
        let file = files.get(descriptor);
        out.pipes[descriptor] = pipe_of(file.0) as u64;
        let found = terminal_of(file.0);
        if found != 0 {
            (tty, on_tty) = (found, file);
        }
        found
    };
    let ttys = [look_at(0), look_at(1), look_at(2)];
    if tty == 0 {
        return;
    }
    out.on_terminal = u16::from(ttys[0] == tty) | u16::from(ttys[1] == tty) << 1 | u16::from(ttys[2] == tty) << 2;
    Address(tty).member(Field::TtyName).copy_to(&mut out.terminal);
    out.devpts = terminal::devpts(Address(tty));
    out.hung_up = is_dead_terminal(on_tty.0, tty) as u16;
}

checked_once! {
    /// The inode, if the file is a pipe or FIFO.
    fn pipe_of(file) {
        if is_a(S_IFIFO, Address(file)) { Address(file).follow(Field::FileInode).read(Field::InodeNumber) } else { 0 }
    }

    /// The `tty_struct`, if the file is a terminal and not a pty's master. Device numbers would not
    /// tell for /dev/tty, so this checks the two links that only a terminal's private data has.
    pub fn terminal_of(file) {
        if file == 0 || !is_a(S_IFCHR, Address(file)) {
            return 0;
        }
        let private = Address(file).follow(Field::FilePrivate);
        if private.follow(Field::PrivateFile).0 != file {
            return 0;
        }
        let tty = private.follow(Field::PrivateTty);
        let operations = tty.follow(Field::TtyOperations);
        let is_tty = operations != Address::NULL && tty.follow(Field::TtyDriver).follow(Field::DriverOperations) == operations;
        let is_master = matches!(tty.read::<[u8; 4]>(Field::TtyName), [b'p', b't', b'm' | b'y', _]);
        if is_tty && !is_master { tty.0 } else { 0 }
    }

    /// A hangup gives each open file operations that lack `open`, and it keeps them even when the
    /// terminal is opened afresh.
    fn is_dead_terminal(file, tty) {
        let hung_up = Address(file).follow(Field::FileOperations).follow(Field::OperationOpen) == Address::NULL;
        (hung_up || terminal::is_other_end_closed(Address(tty).read(Field::TtyFlags))).into()
    }

    /// Notes the pipes read on descriptors above 2, in the exit event being drafted.
    pub fn note_pipes_read(files, role) {
        (3..LOW_DESCRIPTORS).fold(0, |noted, descriptor| noted | note_pipe_read(files, descriptor, role))
    }

    fn note_pipe_read(files, descriptor, role) {
        let file = Files(Address(files)).get(descriptor);
        if file == Address::NULL || file.read::<u32>(Field::FileMode) & FMODE_READ == 0 {
            return 0;
        }
        let (pipe @ 1.., Some(exit)) = (pipe_of(file.0), ring::exit_draft(role)) else { return 0 };
        let count = exit.pipes_read_count as usize;
        if count < PIPES_READ {
            exit.pipes_read[count] = pipe as u64;
            exit.pipes_read_count += 1;
        }
        1
    }
}
