//! Keeps a flood of signals from filling the ring.

use aya_ebpf::{macros::map, maps::Array};
use hup_trace_common::event::{FLOOD_NOTICE_NS, Flood, Head};

use crate::{
    kernel::checked_once,
    ring::{self, Ring},
};

/// What one sender has used of the crowded ring.
#[repr(C)]
struct Budget {
    sender: u32,
    spent: u32,
    last: u64,
    noticed_target: u64,
    noticed_at: u64,
}

#[map]
static BUDGETS: Array<Budget> = Array::with_max_entries(BUDGET_SLOTS, 0);

const BUDGET_SLOTS: u32 = 2048;
const ALLOWANCE: u32 = 512;
const ALLOWANCE_RENEWED_NS: u64 = 1_000_000_000;

/// A sender has an allowance for each, so that a flood of other signals leaves room for its hangups.
#[derive(Clone, Copy)]
pub enum Class {
    Other,
    HupOrCont,
}

/// Whether to drop a signal event from the crowded ring, so that a flood leaves room for others.
#[inline(always)]
pub fn sheds(sender: u32, target: u32, class: Class) -> bool {
    spend_allowance(sender as usize, target as usize, class as usize) == 0
}

checked_once! {
    /// Returns 0 if there was none left, and then counts the event as shed.
    fn spend_allowance(sender, target, class) {
        let slot = (sender as u32 * 2 + class as u32) % BUDGET_SLOTS;
        let Some(shared) = BUDGETS.get_ptr_mut(slot) else { return 1 };
        // SAFETY: a map value is always valid. Each CPU works on a copy, so a race only blurs the allowance.
        let mut budget = unsafe { shared.read_volatile() };
        let is_allowed = budget.spend(sender as u32, target as u32);
        // SAFETY: as above.
        unsafe { shared.write_volatile(budget) };
        is_allowed.into()
    }
}

impl Budget {
    #[inline(always)]
    fn spend(&mut self, sender: u32, target: u32) -> bool {
        let now = ring::now();
        if self.sender != sender || now.saturating_sub(self.last) > ALLOWANCE_RENEWED_NS {
            self.sender = sender;
            self.spent = 0;
            self.noticed_at = 0;
        }
        self.last = now;
        if self.spent < ALLOWANCE {
            self.spent += 1;
            return true;
        }
        if self.noticed_target != u64::from(target) || now.saturating_sub(self.noticed_at) >= FLOOD_NOTICE_NS {
            if !Ring::look().send_whole(&mut Flood { head: Head::default(), sender, target }) {
                // That counted as an overflow, which stands for the event.
                return false;
            }
            self.noticed_target = target.into();
            self.noticed_at = now;
        }
        ring::count_shed();
        false
    }
}
