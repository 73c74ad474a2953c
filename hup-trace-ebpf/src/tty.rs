//! What a `tty_struct` says of itself.

use hup_trace_common::field::Field;

use crate::kernel::{Address, Object, checked_once, has, offset};

#[inline(always)]
pub fn devpts(tty: Address) -> u32 {
    devpts_device(tty.follow(Field::TtyOtherEnd).read(Field::TtyDriverData)) as u32
}

checked_once! {
    /// Takes a master's driver data. The slave's own is freed when the master closes.
    pub fn devpts_device(instance) {
        if instance == 0 || !has(Field::DevptsSuper) {
            return 0;
        }
        Address(instance).follow(Field::DevptsSuper).read::<u32>(Field::SuperDevice) as usize
    }
}

#[inline(always)]
pub fn is_other_end_closed(flags: u64) -> bool {
    flags >> (offset(Field::TtyOtherClosedBit) & 63) & 1 != 0
}

/// How many bytes have been read from it.
#[inline(always)]
pub fn input_read(tty: Object) -> u64 {
    Address(tty.read(Field::TtyDiscipline)).read(Field::DisciplineReadTail)
}
