//! The system call that a thread last entered.

use hup_trace_common::field::Field;

use crate::{
    kernel::{Object, offset},
    task::Thread,
};

#[derive(Clone, Copy)]
pub struct Call {
    /// They lie at the top of the thread's kernel stack.
    pub registers: Object,
    pub is_32_bit: bool,
}

impl Call {
    #[inline(always)]
    pub fn of(thread: Thread) -> Self {
        let registers = cfg_select! {
            feature = "untyped" => {
                thread.own.untyped().follow(Field::TaskStack).plus(crate::view::setting!(stack_bytes) as usize).0
                    - offset(Field::RegistersSize)
            }
            // SAFETY: the verifier knows this to be a task.
            _ => unsafe { aya_ebpf::helpers::bpf_task_pt_regs(thread.own.0.cast_mut().cast()) },
        };
        let is_32_bit = thread.own.read::<u32>(Field::TaskCallFlags) >> (offset(Field::Call32Bit) & 31) & 1 != 0;
        Self { registers: Object(registers as *const u8), is_32_bit }
    }

    #[inline(always)]
    pub fn number(self) -> i32 {
        self.registers.read(Field::Call)
    }

    /// The low halves of the first four.
    #[inline(always)]
    pub fn arguments(self) -> [u32; 4] {
        let read = |field| self.registers.read(field);
        if self.is_32_bit {
            [
                read(Field::FirstArgument32),
                read(Field::SecondArgument32),
                read(Field::ThirdArgument32),
                read(Field::FourthArgument32),
            ]
        } else {
            [
                read(Field::FirstArgument),
                read(Field::SecondArgument),
                read(Field::ThirdArgument),
                read(Field::FourthArgument),
            ]
        }
    }
}
