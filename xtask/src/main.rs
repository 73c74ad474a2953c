//! `cargo xtask`: builds, tests, measures and packages hup-trace.

mod arch;
mod bench;
mod debian;
mod dist;
mod docs;
mod ebpf;
mod host;
mod lint;
mod test;
mod tools;
mod vm;

use std::{ffi::OsString, os::unix::process::CommandExt, process::ExitCode};

use anyhow::{Context, Result};
use clap::Parser;

use crate::arch::Arch;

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
    /// Download what the tests need, and run those whose names contain a filter, or all
    Test {
        filters: Vec<String>,
        /// Only the tests that need no root and no download
        #[arg(long)]
        quick: bool,
    },
    /// Write what each sample is told as now into the snapshots, for `git diff` to show
    Snapshots,
    /// Test on other kernels, on arm64 and on a server with systemd, in QEMU
    TestVm(vm::Options),
    /// Run each package, outside the checkout
    TestDist(dist::check::Options),
    /// Run rustfmt, clippy (on the probe too) and actionlint, and type-check for an architecture that cannot trace
    Lint,
    /// Rebuild the probe that is checked in
    Ebpf,
    /// Measure hup-trace beside sigsnoop and bpftrace
    Bench(bench::Options),
    /// Write a static binary, a .deb, an .rpm and a .tar.gz to target/dist, for x86-64 and arm64
    Dist,
    /// Refresh the real output and the picture in the manual
    Docs(docs::Options),
    /// Download now what the test tasks would download
    Fetch,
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
        Task::Install => dist::release::install(),
        Task::Test { filters, quick: false } => test::run(&filters),
        Task::Test { filters, quick: true } => test::run_quick(&filters),
        Task::Snapshots => test::refresh_snapshots(),
        Task::TestVm(options) => vm::test(&options),
        Task::TestDist(options) => dist::check::run(&options),
        Task::Lint => lint::run(),
        Task::Ebpf => ebpf::build(),
        Task::Bench(options) => bench::run(&options),
        Task::Dist => dist::release::build(arch::Arch::build_static),
        Task::Docs(options) => docs::run(&options),
        Task::Fetch => fetch(),
    }
}

fn fetch() -> Result<()> {
    tools::unpack()?;
    test::fetch_mermaid()?;
    Arch::Ppc64el.standard_library()?;
    Arch::Arm64.standard_library()?;
    Arch::install_arm64_linker()?;
    lint::actionlint()?;
    vm::fetch()
}
