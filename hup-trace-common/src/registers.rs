//! All that differs between architectures in the probe: where a system call's number and
//! arguments are saved, and what marks a 32-bit caller. The spellings are those of `field`.

pub struct Registers {
    pub architecture: &'static str,
    pub call: &'static str,
    pub instruction: &'static str,
    pub arguments: [&'static str; 4],
    pub arguments_32_bit: [&'static str; 4],
    /// The word that has `flag_32_bit` set during a 32-bit call.
    pub flags: &'static str,
    pub flag_32_bit: &'static str,
}

const X86_64: Registers = Registers {
    architecture: "x86_64",
    call: "pt_regs.orig_ax",
    instruction: "pt_regs.ip",
    arguments: ["pt_regs.di", "pt_regs.si", "pt_regs.dx", "pt_regs.r10"],
    arguments_32_bit: ["pt_regs.bx", "pt_regs.cx", "pt_regs.dx", "pt_regs.si"],
    flags: "task_struct.thread_info.status",
    // TS_COMPAT
    flag_32_bit: "1",
};

const ARM64: Registers = Registers {
    architecture: "aarch64",
    call: "pt_regs.syscallno",
    instruction: "pt_regs.pc",
    arguments: ["pt_regs.orig_x0", "pt_regs.regs[1]", "pt_regs.regs[2]", "pt_regs.regs[3]"],
    arguments_32_bit: ["pt_regs.orig_x0", "pt_regs.regs[1]", "pt_regs.regs[2]", "pt_regs.regs[3]"],
    flags: "task_struct.thread_info.flags",
    // TIF_32BIT
    flag_32_bit: "22",
};

/// On any other architecture, the loader finds that the name is not its own and refuses to trace.
pub const OWN: Registers = if cfg!(target_arch = "aarch64") { ARM64 } else { X86_64 };
