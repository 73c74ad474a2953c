//! The file that is mapped at an address. The kernel keeps a process's areas in a maple tree from
//! Linux 6.1 on, and in a red-black tree before.

use hup_trace_common::field::Field;

use crate::kernel::{Address, POINTER, checked_once, has, offset};

const MAX_RED_BLACK_DEPTH: usize = 32;
const MAX_MAPLE_DEPTH: usize = 8;
const MAX_PIVOTS: usize = 15;
/// The low byte of a pointer to a maple node holds the node's type.
const MAPLE_TAG: usize = 0xff;
const MAPLE_LEAF: usize = 1;
const MAPLE_WITH_GAPS: usize = 3;

checked_once! {
    /// Where the file's name is, or 0. The walk takes no lock, so the area that it finds is checked.
    pub fn name_of_file_at(memory, address) {
        let area = Address(if has(Field::MmRedBlackRoot) {
            red_black_area(Address(memory).follow(Field::MmRedBlackRoot).0, address)
        } else {
            maple_area(Address(memory).follow(Field::MmMapleRoot).0, address)
        });
        let range = area.read::<usize>(Field::AreaStart)..area.read(Field::AreaEnd);
        if area.follow(Field::AreaMm).0 != memory || !range.contains(&address) {
            return 0;
        }
        area.follow(Field::AreaFile).follow(Field::FileDentry).follow(Field::DentryName).0
    }

    fn red_black_area(root, address) {
        let node = (0..MAX_RED_BLACK_DEPTH).fold(root, |node, _| red_black_step(node, address));
        Address(node).container(Field::AreaNode).0
    }

    /// It stays at the node whose area holds the address.
    fn red_black_step(node, address) {
        let area = Address(node).container(Field::AreaNode);
        if node == 0 {
            0
        } else if address < area.read(Field::AreaStart) {
            Address(node).follow(Field::RedBlackLeft).0
        } else if address >= area.read(Field::AreaEnd) {
            Address(node).follow(Field::RedBlackRight).0
        } else {
            node
        }
    }

    fn maple_area(root, address) {
        let mut node = root;
        for _ in 0..MAX_MAPLE_DEPTH {
            let below = maple_step(node, address);
            if maple_type(node) == MAPLE_LEAF {
                return below;
            }
            node = below;
        }
        0
    }

    /// Each pivot is the last address of its slot. A pivot of 0 after the first marks the last slot in use.
    fn maple_step(tagged, address) {
        let node = Address(tagged & !MAPLE_TAG);
        let has_gaps = maple_type(tagged) == MAPLE_WITH_GAPS;
        let slots = if has_gaps { offset(Field::MapleGapSlots) } else { offset(Field::MapleSlots) };
        let pivots = slots.wrapping_sub(offset(Field::MaplePivots)) / POINTER;
        let mut index = 0;
        while index < MAX_PIVOTS && index < pivots {
            let pivot: usize = node.member(Field::MaplePivots).plus(index * POINTER).peek();
            if address <= pivot || (pivot == 0 && index > 0) {
                break;
            }
            index += 1;
        }
        node.plus(slots + index * POINTER).peek()
    }
}

#[inline(always)]
fn maple_type(tagged: usize) -> usize {
    tagged >> 3 & 0xf
}
