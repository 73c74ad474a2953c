//! A task's open files.

use hup_trace_common::{
    event::{File, Streams},
    field::Field,
};

use crate::{
    kernel::{Address, POINTER, checked_once, clear},
    tty::{devpts, is_other_end_closed},
};

const S_IFMT: u16 = 0o170_000;
const S_IFIFO: u16 = 0o010_000;
const S_IFCHR: u16 = 0o020_000;
const MINOR_BITS: u32 = 20;
/// /dev/null and its like.
const MEMORY_MAJOR: u32 = 1;
const CGROUP_SUPER_MAGIC: u64 = 0x0027_e0eb;
const CGROUP2_SUPER_MAGIC: u64 = 0x6367_7270;
/// Every descriptor table has at least this many slots.
pub const LOW_DESCRIPTORS: usize = 64;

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
pub fn table(task: Address) -> Address {
    task.follow(Field::TaskFiles).follow(Field::FilesTable)
}

#[inline(always)]
fn is_a(kind: u16, file: Address) -> bool {
    file.follow(Field::FileInode).read::<u16>(Field::InodeMode) & S_IFMT == kind
}

#[inline(always)]
pub fn describe(task: Address, descriptor: u32, out: &mut File) {
    let file = Address(file_on(table(task).0, descriptor as usize));
    if file == Address::NULL {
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
    let mut tty = 0;
    let mut on_tty = Address::NULL;
    let mut look_at = |descriptor: usize| {
        let file = files.get(descriptor);
        out.pipes[descriptor] = pipe_of(file.0) as u64;
        let found = terminal_of(file.0);
        if found != 0 {
            tty = found;
            on_tty = file;
        }
        found
    };
    let ttys = [look_at(0), look_at(1), look_at(2)];
    if tty == 0 {
        return;
    }
    out.on_terminal = u16::from(ttys[0] == tty) | u16::from(ttys[1] == tty) << 1 | u16::from(ttys[2] == tty) << 2;
    Address(tty).member(Field::TtyName).copy_to(&mut out.terminal);
    out.devpts = devpts(Address(tty));
    out.hung_up = is_dead_terminal(on_tty.0, tty) as u16;
}

checked_once! {
    /// The inode, if the file is a pipe or FIFO.
    pub fn pipe_of(file) {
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
        (hung_up || is_other_end_closed(Address(tty).read(Field::TtyFlags))).into()
    }

    /// 0 if the descriptor is not open.
    pub fn file_on(table, descriptor) {
        if descriptor >= Address(table).read::<u32>(Field::TableSize) as usize {
            return 0;
        }
        Files(Address(table).follow(Field::TableFiles)).get(descriptor).0
    }

    /// A bit for each of the 64 descriptors from `first` on that has a device that may be a terminal.
    pub fn devices_among(table, first) {
        if first >= Address(table).read::<u32>(Field::TableSize) as usize {
            return 0;
        }
        let files = Address(table).follow(Field::TableFiles).plus(first * POINTER);
        (0..u64::BITS as usize).fold(0, |found, index| found | is_device_on(files.0, index) << index)
    }

    fn is_device_on(files, descriptor) {
        let file = Files(Address(files)).get(descriptor);
        if file == Address::NULL {
            return 0;
        }
        let inode = file.follow(Field::FileInode);
        let is_device = inode.read::<u16>(Field::InodeMode) & S_IFMT == S_IFCHR;
        (is_device && inode.read::<u32>(Field::InodeDevice) >> MINOR_BITS != MEMORY_MAJOR).into()
    }
}
