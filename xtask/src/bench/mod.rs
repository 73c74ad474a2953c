//! `cargo xtask bench`: hup-trace beside its peers, interleaved in one run.
//!
//! docs/performance.md has the method and the figures.

mod cost;
mod scale;
mod tracer;

use std::{
    env,
    path::PathBuf,
    process::{Command, Stdio},
};

use anyhow::Result;
use clap::{Args, ValueEnum};
use nix::mount::{MsFlags, mount};
use tempfile::TempDir;

use crate::{
    host::{self, Run},
    test::SHELLS,
};

#[derive(Args)]
pub struct Options {
    /// What to measure [default: all]
    parts: Vec<Part>,
    /// Measure, as root and in a mount namespace, the programs that were built in this folder
    #[arg(long, hide = true)]
    built: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Signals,
    Start,
    Spawns,
    Explain,
    Crowds,
    Memory,
    Blocked,
    Scenarios,
}

struct Bench {
    hup_trace: PathBuf,
    fixture: PathBuf,
    scratch: TempDir,
}

pub fn run(options: &Options) -> Result<()> {
    let Some(built) = &options.built else {
        host::install("the benchmark", &[&SHELLS[..], &["libbpf-tools", "bpftrace"]].concat())?;
        host::cargo().args(["build", "--release", "--locked", "-p", "hup-trace", "--bins", "--examples"]).run()?;
        let mut again = host::as_root("unshare");
        again.arg("--mount").arg(env::current_exe()?).args(env::args_os().skip(1));
        return again.arg("--built").arg(host::target_dir().join("release")).run();
    };
    // The peers need these, and they may be mounted already.
    for (kind, place) in [("tracefs", "/sys/kernel/tracing"), ("debugfs", "/sys/kernel/debug")] {
        let _ = mount(Some(kind), place, Some(kind), MsFlags::empty(), None::<&str>);
    }
    let (hup_trace, fixture) = (built.join("hup-trace"), built.join("examples/fixture"));
    let bench = Bench { hup_trace, fixture, scratch: tempfile::tempdir()? };
    for part in Part::value_variants().iter().filter(|part| options.parts.is_empty() || options.parts.contains(part)) {
        match part {
            Part::Signals => cost::signals(&bench),
            Part::Start => cost::start_and_idle(&bench),
            Part::Spawns => cost::spawns(&bench),
            Part::Explain => scale::explain(&bench),
            Part::Crowds => scale::crowds(&bench),
            Part::Memory => scale::memory(&bench),
            Part::Blocked => scale::blocked(&bench),
            Part::Scenarios => scale::scenarios(&bench),
        }?;
    }
    Ok(())
}

impl Bench {
    /// Runs a timed step of the fixture, and returns the nanoseconds for each of its rounds.
    fn workload(&self, step: &str) -> Result<f64> {
        Ok(Command::new(&self.fixture).args([step, "exit"]).read()?.trim().parse()?)
    }

    fn quiet_hup_trace(&self) -> Command {
        let mut command = Command::new(&self.hup_trace);
        command.stdout(Stdio::null()).stderr(Stdio::null());
        command
    }
}

fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    let mut sorted: Vec<f64> = samples.into_iter().collect();
    sorted.sort_by(f64::total_cmp);
    sorted.get(sorted.len() / 2).copied().unwrap_or(f64::NAN)
}
