//! `cargo xtask`: builds, tests, measures and packages hup-trace.

mod bench;
mod dist;
mod docs;
mod ebpf;
mod host;
mod test;
mod vm;

use std::{ffi::OsString, os::unix::process::CommandExt, process::ExitCode};

use anyhow::{Context, Result};
use clap::Parser;

use crate::host::Run;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Build as the user, then `sudo hup-trace run` with these arguments
    #[command(disable_help_flag = true)]
    Run {
        #[arg(allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
    /// Build as the user, and put the binary where sudo finds it
    Install,
    /// Install what the tests need, and run those whose names contain a filter, or all
    Test { filters: Vec<String> },
    /// Run the catalogue and the provenance tests on Debian's 6.1 and 6.12 kernels, in QEMU
    TestVm,
    /// Run each package, outside the checkout
    TestDist,
    /// Check the formatting and run clippy, on the probe too
    Lint,
    /// Rebuild the probe that is checked in
    Ebpf,
    /// Measure hup-trace beside sigsnoop and bpftrace
    Bench(bench::Options),
    /// Write a static binary and a .deb to target/dist
    Dist,
    /// Refresh the real output and the picture in the manual
    Docs,
}

fn main() -> ExitCode {
    perform(Task::parse()).map_or_else(
        |error| {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn perform(task: Task) -> Result<()> {
    match task {
        Task::Run { arguments } => {
            let error = host::as_root(host::build_release()?).arg("run").args(arguments).exec();
            Err(error).context("cannot start hup-trace through sudo")
        }
        Task::Install => dist::install(),
        Task::Test { filters } => test::run(&filters),
        Task::TestVm => vm::test(),
        Task::TestDist => dist::test(),
        Task::Lint => lint(),
        Task::Ebpf => ebpf::build(),
        Task::Bench(options) => bench::run(&options),
        Task::Dist => dist::build().map(drop),
        Task::Docs => docs::refresh(),
    }
}

fn lint() -> Result<()> {
    host::cargo().args(["fmt", "--all", "--check"]).run()?;
    host::cargo().args(["clippy", "--locked", "--workspace", "--all-targets", "--", "-D", "warnings"]).run()?;
    ebpf::lint()
}
