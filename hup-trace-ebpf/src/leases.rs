//! Whether a lease that a task holds, by fcntl(F_SETLEASE), is being broken.

use hup_trace_common::field::Field;

use crate::{
    files::{Files, LOW_DESCRIPTORS},
    kernel::{Address, checked_once, has},
};

/// FL_DOWNGRADE_PENDING and FL_UNLOCK_PENDING.
const BREAKING: u32 = 0x100 | 0x200;
const MAX_LEASES_OF_A_FILE: usize = 8;

#[inline(always)]
pub fn is_one_breaking(task: Address) -> bool {
    let is_known = has(Field::InodeLocks)
        && has(Field::LocksLeases)
        && has(Field::LeaseLink)
        && has(Field::LeaseFile)
        && has(Field::LeaseFlags);
    is_known && has_breaking_lease(Files::of(task).0.0) != 0
}

checked_once! {
    fn has_breaking_lease(files) {
        (0..LOW_DESCRIPTORS).fold(0, |found, descriptor| found | is_lease_breaking(files, descriptor))
    }

    fn is_lease_breaking(files, descriptor) {
        let file = Files(Address(files)).get(descriptor);
        if file == Address::NULL {
            return 0;
        }
        let head = file.follow(Field::FileInode).follow(Field::InodeLocks).member(Field::LocksLeases);
        let mut link = head;
        for _ in 0..MAX_LEASES_OF_A_FILE {
            link = Address(link.peek());
            if link == head || link == Address::NULL {
                break;
            }
            let lease = link.container(Field::LeaseLink);
            if lease.follow(Field::LeaseFile) == file {
                return (lease.read::<u32>(Field::LeaseFlags) & BREAKING != 0).into();
            }
        }
        0
    }
}
