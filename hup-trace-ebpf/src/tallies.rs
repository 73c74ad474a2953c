//! Counts the repeats of a signal, so that they need not go through the ring.
//!
//! Alike signals have the same target, and the kernel holds that target's lock as it sends each. So only
//! the opening of a tally can race with another CPU.

use core::{mem::offset_of, ops::Range};

use aya_ebpf::{
    bindings::{BPF_F_MMAPABLE, BPF_NOEXIST},
    macros::map,
    maps::{Array, HashMap},
};
use hup_trace_common::{
    event::Generate,
    tally::{SENT_SINGLY, TALLIES, Tally, state},
};

use crate::{drafts, kernel::checked_once, ring, spare::Role};

#[map]
static TALLY_TABLE: Array<Tally> = Array::with_max_entries(TALLIES, BPF_F_MMAPABLE);

/// The tallies that are being opened. An insertion is the one lock that Linux 5.10 offers a tracing program.
#[map]
static OPENING: HashMap<u32, u32> = HashMap::with_max_entries(256, 0);

/// A signal's tally is one of this many in a row.
const PLACES: usize = 4;
const WORD: usize = 8;

/// True if the drafted event has been counted. If not, it is to be sent, and names its tally if it has one.
#[inline(always)]
pub fn counts(event: &mut Generate) -> bool {
    let tally = find_tally(home(event));
    event.tally = tally as u64;
    tally != 0 && count_in_tally(tally - 1, HEAD.end) != 0
}

/// For a draft that has only the signal, its sender and a little of its target. True if it has been counted.
#[inline(always)]
pub fn counts_sibling(event: &Generate) -> bool {
    count_in_busy_tally(home(event)) != 0
}

/// Where the search for its tally starts.
#[inline(always)]
fn home(event: &Generate) -> usize {
    // A server's workers have far more pairs than there are tallies.
    let sender = if event.from_sibling != 0 { 0 } else { event.running.pid };
    let pair = u64::from(sender) << 32 | u64::from(event.target.pid);
    let kind = u64::from(event.signal) << 56 | u64::from(event.result) << 24;
    ((pair ^ kind).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize
}

#[inline(always)]
fn place(home: usize, step: usize) -> usize {
    home.wrapping_add(step) % TALLIES as usize
}

/// The loader learns of a tally from the events that name it, so one counts nothing until these have been sent.
#[inline(always)]
pub fn note_sending(event: &Generate, was_sent: bool) {
    if event.tally != 0 {
        note_in_tally(event.tally as usize - 1, was_sent.into());
    }
}

#[inline(always)]
fn tally_and_draft(index: usize) -> Option<(*mut Tally, *const Generate)> {
    let drafts = drafts::of(Role::First)?;
    // SAFETY: a map value is always valid.
    Some((TALLY_TABLE.get_ptr_mut(index as u32)?, unsafe { &raw const (*drafts).generate }))
}

const HEAD: Range<usize> = 0..offset_of!(Generate, result);
const EFFECT: Range<usize> = offset_of!(Generate, result)..offset_of!(Generate, tally);
const TARGET: Range<usize> = offset_of!(Generate, target)..offset_of!(Generate, running);
const SENDER: Range<usize> = offset_of!(Generate, running)..offset_of!(Generate, detail);

/// # Safety
/// Both must be valid, and `part` whole words of them.
#[inline(always)]
unsafe fn copy(from: *const Generate, to: *mut Generate, part: Range<usize>) {
    for offset in part.step_by(WORD) {
        // SAFETY: the caller's promise.
        unsafe {
            to.byte_add(offset).cast::<u64>().write_volatile(from.byte_add(offset).cast::<u64>().read_volatile())
        };
    }
}

/// Whether both are the same signal, sent in the same way and to the same effect, between unchanged processes.
#[inline(always)]
fn are_alike(one: &Generate, other: &Generate) -> bool {
    let word = |event: &Generate, offset: usize| {
        // SAFETY: each part below is whole words of the event.
        unsafe { (&raw const *event).byte_add(offset).cast::<u64>().read_volatile() }
    };
    let is_same =
        |part: Range<usize>| part.step_by(WORD).fold(0, |found, at| found | (word(one, at) ^ word(other, at))) == 0;
    let call = |event: &Generate| (event.syscall, event.code, event.syscall_arguments[0]);
    is_same(EFFECT) && call(one) == call(other) && is_same(TARGET) && (one.from_sibling != 0 || is_same(SENDER))
}

checked_once! {
    /// One more than its index, or 0 if there is no room for one.
    fn find_tally(home) {
        for step in 0..PLACES {
            if is_its_tally(place(home, step)) != 0 {
                return place(home, step) + 1;
            }
        }
        for step in 0..PLACES {
            if open_tally(place(home, step)) != 0 {
                return place(home, step) + 1;
            }
        }
        0
    }

    fn count_in_busy_tally(home) {
        for step in 0..PLACES {
            if is_busy_with_siblings(place(home, step)) != 0 {
                return count_in_tally(place(home, step), 0);
            }
        }
        0
    }

    /// Whether it has counted such a signal since the loader's last reading.
    fn is_busy_with_siblings(index) {
        let Some((tally, event)) = tally_and_draft(index) else { return 0 };
        // SAFETY: map values are always valid, and nothing changes the draft during this call.
        let (tally, event) = unsafe { (&*tally, &*event) };
        let key = |it: &Generate| {
            let effect = [it.signal, it.result, it.process_wide, it.target_action, it.target_blocked, it.target_has_ended];
            (it.target.pid, it.target.start, it.target_flags, it.from_sibling, effect.iter().fold(0, |all, &one| all << 8 | u64::from(one)))
        };
        (tally.state == state::OPEN && tally.counted != tally.taken && key(&tally.last) == key(event)).into()
    }

    fn is_its_tally(index) {
        let Some((tally, event)) = tally_and_draft(index) else { return 0 };
        // SAFETY: map values are always valid, and nothing changes the draft during this call.
        unsafe { ((&raw const (*tally).state).read_volatile() == state::OPEN && are_alike(&(*tally).last, &*event)).into() }
    }

    fn open_tally(index) {
        let Some((tally, event)) = tally_and_draft(index) else { return 0 };
        // SAFETY: a map value is always valid.
        let is_free = || unsafe { (&raw const (*tally).state).read_volatile() } == state::FREE;
        if !is_free() || OPENING.insert(index as u32, 0, BPF_NOEXIST.into()).is_err() {
            return 0;
        }
        let is_ours = is_free();
        if is_ours {
            // SAFETY: map values are always valid, and the lock keeps other CPUs away. The state goes last.
            unsafe {
                copy(event, &raw mut (*tally).last, HEAD.start..SENDER.end);
                (&raw mut (*tally).sent).write_volatile(0);
                (&raw mut (*tally).state).write_volatile(state::OPEN);
            }
        }
        // The key is there, since this run inserted it.
        let _ = OPENING.remove(index as u32);
        is_ours.into()
    }

    /// `head` is 0 if the draft lacks that part.
    fn count_in_tally(index, head) {
        let Some((tally, event)) = tally_and_draft(index) else { return 0 };
        // SAFETY: map values are always valid, and the target's lock keeps other writers away.
        unsafe {
            if (*tally).sent < SENT_SINGLY {
                return 0;
            }
            let now = ring::now();
            let counted = (*tally).counted;
            (&raw mut (*tally).begun).write_volatile(counted + 1);
            if counted == (&raw const (*tally).taken).read_volatile() {
                (&raw mut (*tally).first).write_volatile(now);
            }
            // The other parts are the same already.
            if head != 0 {
                copy(event, &raw mut (*tally).last, HEAD);
            }
            copy(event, &raw mut (*tally).last, SENDER);
            (&raw mut (*tally).last.head.time).write_volatile(now);
            (&raw mut (*tally).counted).write_volatile(counted + 1);
        }
        1
    }

    fn note_in_tally(index, was_sent) {
        let Some(tally) = TALLY_TABLE.get_ptr_mut(index as u32) else { return 0 };
        // SAFETY: a map value is always valid, and the target's lock keeps other writers away.
        unsafe {
            if was_sent != 0 {
                (*tally).sent += 1;
            } else if (*tally).sent == 0 {
                (&raw mut (*tally).state).write_volatile(state::FREE);
            }
        }
        1
    }
}

const _: () = assert!(EFFECT.start.is_multiple_of(WORD));
