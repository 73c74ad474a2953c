//! `cargo xtask bench`: hup-trace beside its peers, interleaved in one run.
//!
//! docs/performance.md has the method and the figures.

mod chatter;
mod cost;
mod history;
mod scale;
mod tracer;

use std::{
    env, mem,
    path::PathBuf,
    process::{Command, Stdio},
    thread,
    time::Instant,
};

use anyhow::{Context, Result, anyhow, ensure};
use clap::{Args, ValueEnum};
use nix::mount::{MsFlags, mount};
use serde_json::Value;
use tempfile::TempDir;

use self::tracer::OWN_TRACERS;
use crate::{
    arch::Arch,
    host::{self, Run},
    tools::SHELLS,
};

#[derive(Args)]
pub struct Options {
    /// What to measure [default: all]
    parts: Vec<Part>,
    /// Measure, as root and in a mount namespace, this hup-trace with this fixture and these unit tests
    #[arg(long, hide = true, num_args = 3)]
    built: Vec<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Signals,
    Start,
    Spawns,
    Pipelines,
    Pgbench,
    Build,
    PingPong,
    Crowds,
    BigMachine,
    Scenarios,
    /// Goes on beside the parts that follow it
    Idle,
    History,
    Recordings,
    Memory,
}

struct Bench {
    hup_trace: PathBuf,
    fixture: PathBuf,
    scratch: TempDir,
}

pub fn run(options: &Options) -> Result<()> {
    let [hup_trace, fixture, unit_tests] = &options.built[..] else {
        host::install(
            "the benchmark",
            &[&SHELLS[..], &["libbpf-tools", "bpftrace", "make", "gcc", "libc6-dev"]].concat(),
        )?;
        let built = [Arch::Amd64.build_static()?, Arch::Amd64.build_tests()?.fixture, unit_tests()?];
        let mut again = host::as_root("unshare");
        again.arg("--mount").arg(env::current_exe()?).args(env::args_os().skip(1));
        return again.arg("--built").args(built).run();
    };
    // The peers need these, and they may be mounted already.
    for (kind, place) in [("tracefs", "/sys/kernel/tracing"), ("debugfs", "/sys/kernel/debug")] {
        let _ = mount(Some(kind), place, Some(kind), MsFlags::empty(), None::<&str>);
    }
    let bench = Bench { hup_trace: hup_trace.clone(), fixture: fixture.clone(), scratch: tempfile::tempdir()? };
    println!("{}", machine()?);
    let start = Instant::now();
    let is_wanted = |part: &&Part| options.parts.is_empty() || options.parts.contains(part);
    thread::scope(|threads| {
        let mut idle = Vec::new();
        for part in Part::value_variants().iter().filter(is_wanted) {
            let began = Instant::now();
            match part {
                Part::Signals => cost::signals(&bench)?,
                Part::Start => cost::start(&bench)?,
                Part::Spawns => cost::spawns(&bench)?,
                Part::Pipelines => cost::pipelines(&bench)?,
                Part::Pgbench => chatter::pgbench(&bench)?,
                Part::Build => chatter::build(&bench)?,
                Part::PingPong => chatter::ping_pong(&bench)?,
                Part::Crowds => scale::crowds(&bench)?,
                Part::BigMachine => scale::big_machine(&bench)?,
                Part::Scenarios => scale::scenarios(&bench)?,
                Part::Idle => {
                    let bench = &bench;
                    idle.extend(OWN_TRACERS.map(|tracer| threads.spawn(move || cost::idle(bench, tracer))));
                    continue;
                }
                Part::History => history::history(&bench, unit_tests)?,
                Part::Recordings => scale::recordings(&bench)?,
                Part::Memory => scale::memory(&bench)?,
            }
            println!("({} s)", began.elapsed().as_secs());
        }
        idle.into_iter().try_for_each(|idle| idle.join().map_err(|_| anyhow!("the idle part panicked"))?)
    })?;
    println!("\nmeasured in {} s", start.elapsed().as_secs());
    Ok(())
}

/// The program of hup-trace's unit tests, from the very build of `cargo xtask test`.
fn unit_tests() -> Result<PathBuf> {
    let messages =
        host::cargo().args(["test", "--locked", "--workspace", "--no-run", "--message-format=json"]).read()?;
    let mut messages = messages.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let artifact =
        messages.find(|message| message["target"]["name"] == "hup-trace" && message["profile"]["test"] == true);
    artifact.and_then(|artifact| artifact["executable"].as_str().map(PathBuf::from)).context("no unit tests were built")
}

fn machine() -> Result<String> {
    let (kernel, cpus) = (Command::new("uname").arg("-srm").read()?, std::fs::read_to_string("/proc/cpuinfo")?);
    let model = cpus.lines().find_map(|line| Some(line.strip_prefix("model name")?.split_once(": ")?.1));
    Ok(format!("{}, {} cores of {}", kernel.trim(), thread::available_parallelism()?, model.unwrap_or("unknown make")))
}

impl Bench {
    /// Runs a timed step of the fixture, and returns the nanoseconds for each of its rounds.
    fn workload(&self, step: &str) -> Result<f64> {
        Ok(Command::new(&self.fixture).args([step, "exit"]).read()?.trim().parse()?)
    }

    fn hup_trace(&self) -> Command {
        Command::new(&self.hup_trace)
    }

    fn path(&self, name: &str) -> Result<String> {
        Ok(self.scratch.path().join(name).to_str().context("the temporary folder's name is not UTF-8")?.into())
    }
}

struct Usage {
    seconds: f64,
    /// With that of the children that it waited for.
    cpu_seconds: f64,
    /// The peak, which is never below this process's own.
    mebibytes: f64,
}

/// Runs a command, and throws its output away.
fn measure(command: &mut Command) -> Result<Usage> {
    let (start, mut status) = (Instant::now(), 0);
    let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?.id();
    // SAFETY: zeroes are a valid rusage, and both it and the status outlive the call.
    let usage = unsafe {
        let mut usage: libc::rusage = mem::zeroed();
        libc::wait4(child as i32, &mut status, 0, &mut usage);
        usage
    };
    ensure!(status == 0, "{command:?} failed");
    let cpu = [usage.ru_utime, usage.ru_stime].map(|time| time.tv_sec as f64 + time.tv_usec as f64 / 1e6);
    let mebibytes = usage.ru_maxrss as f64 / 1024.0;
    Ok(Usage { seconds: start.elapsed().as_secs_f64(), cpu_seconds: cpu.iter().sum(), mebibytes })
}

fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    let mut sorted: Vec<f64> = samples.into_iter().collect();
    sorted.sort_by(f64::total_cmp);
    sorted.get(sorted.len() / 2).copied().unwrap_or(f64::NAN)
}
