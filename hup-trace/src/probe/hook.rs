//! The places in the kernel to which programs are attached.

use std::fs::File;

use aya::programs::{BtfTracePoint, FEntry, Iter, Program, ProgramError};

use crate::machine::kernel;

#[derive(Clone, Copy, PartialEq)]
pub enum Hook {
    Tracepoint(&'static str),
    /// A second program on a tracepoint, which stands in when the kernel skips the first.
    Spare {
        name: &'static str,
        tracepoint: &'static str,
    },
    /// The entry of a function. Not every kernel allows these.
    Function(&'static str),
    /// A walk over all threads.
    Tasks(&'static str),
}

/// In the order of attachment, which lets no signal be seen without what follows from it.
pub const EVENTS: [Hook; 5] = [
    Hook::Tracepoint("sched_process_exit"),
    Hook::Tracepoint("sched_process_exec"),
    Hook::Tracepoint("sched_process_fork"),
    Hook::Tracepoint("signal_deliver"),
    Hook::Tracepoint("signal_generate"),
];
pub const REFUSALS: [Hook; 2] = [Hook::Function("hung_up_tty_read"), Hook::Function("hung_up_tty_write")];
pub const HIDDEN_SIGNALS: Hook = Hook::Tasks("hidden_signals");
pub const OPEN_DEVICES: Hook = Hook::Tasks("open_devices");

/// To be attached after [`EVENTS`]. Before Linux 7.0, a tracepoint's program is never preempted.
pub fn spares() -> &'static [Hook] {
    if kernel::is_before((7, 0)) {
        return &[];
    }
    &[
        Hook::Spare { name: "spare_exit", tracepoint: "sched_process_exit" },
        Hook::Spare { name: "spare_exec", tracepoint: "sched_process_exec" },
        Hook::Spare { name: "spare_fork", tracepoint: "sched_process_fork" },
    ]
}

impl Hook {
    /// The name of its program.
    pub fn name(self) -> &'static str {
        let (Self::Tracepoint(name) | Self::Spare { name, .. } | Self::Function(name) | Self::Tasks(name)) = self;
        name
    }

    /// What the kernel's BTF calls it.
    pub fn symbol(self) -> String {
        match self {
            Self::Tracepoint(name) | Self::Spare { tracepoint: name, .. } => format!("btf_trace_{name}"),
            Self::Function(name) => name.into(),
            Self::Tasks(_) => "bpf_iter_task".into(),
        }
    }

    pub fn load(self, program: &mut Program, btf: &aya::Btf) -> Result<(), ProgramError> {
        match self {
            Self::Tracepoint(name) | Self::Spare { tracepoint: name, .. } => {
                <&mut BtfTracePoint>::try_from(program)?.load(name, btf)
            }
            Self::Function(name) => <&mut FEntry>::try_from(program)?.load(name, btf),
            Self::Tasks(_) => <&mut Iter>::try_from(program)?.load("task", btf),
        }
    }

    /// Loads the program of a [`Hook::Tasks`], and gives the file whose reading runs it.
    pub fn open_walk(self, program: &mut Program, btf: &aya::Btf) -> anyhow::Result<File> {
        self.load(program, btf)?;
        let program: &mut Iter = program.try_into()?;
        let link = program.attach()?;
        Ok(program.take_link(link)?.into_file()?)
    }

    pub fn attach(self, program: &mut Program) -> Result<(), ProgramError> {
        match program {
            Program::BtfTracePoint(program) => program.attach().map(drop)?,
            Program::FEntry(program) => program.attach().map(drop)?,
            _ => return Err(ProgramError::UnexpectedProgramType),
        }
        log::info!("attached to {}", self.name());
        Ok(())
    }
}
