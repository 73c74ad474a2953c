//! What tracing costs the rest of the machine.

use std::{
    os::fd::{FromRawFd, OwnedFd},
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::Result;
use nix::errno::Errno;

use super::{
    Bench, median,
    tracer::{TRACERS, Tracer},
};

const ROUNDS: usize = 11;
const PAIRS: usize = 101;
const BURST: usize = 50_000;

fn in_turns(rounds: usize) -> impl Iterator<Item = (usize, Tracer)> {
    (0..rounds).flat_map(|_| TRACERS.into_iter().enumerate())
}

fn heading(title: &str) {
    println!("\n{title:<38}{:>11}{:>11}{:>11}{:>12}", "hup-trace", "sigsnoop", "bpftrace", "/ sigsnoop");
}

/// Prints the median for each of [`TRACERS`].
fn row(label: &str, samples: [Vec<f64>; 3]) {
    let [own, sigsnoop, bpftrace] = samples.map(median);
    println!("{label:<38}{own:>11.3}{sigsnoop:>11.3}{bpftrace:>11.3}{:>12.3}", own / sigsnoop);
}

/// The nanoseconds for a round of a workload, untraced and traced. The machine's speed drifts by
/// more than is being measured, so the two are close in time, and each is the best of a few tries.
fn pair(bench: &Bench, tracer: Tracer, step: &str) -> Result<(f64, f64)> {
    let best = || {
        // The kernel finishes attaching and detaching in the background.
        sleep(Duration::from_millis(60));
        (0..8).try_fold(f64::MAX, |best, _| bench.workload(step).map(|time| time.min(best)))
    };
    let running = tracer.start_promptly(bench)?;
    let traced = best()?;
    drop(running);
    Ok((best()?, traced))
}

pub fn signals(bench: &Bench) -> Result<()> {
    let [mut traced, mut filtered, mut reported]: [[Vec<f64>; 3]; 3] = Default::default();
    let (mut untraced, burst) = (Vec::new(), format!("storm={BURST}"));
    for (index, tracer) in in_turns(ROUNDS) {
        let plain = bench.workload(&burst)?;
        untraced.push(plain / 1000.0);
        let running = tracer.start(bench, &[])?;
        traced[index].push((bench.workload(&burst)? - plain) / 1000.0);
        let is_signal = |line: &String| line.contains("fixture") && !line.starts_with(r#"{"type":"exit""#);
        reported[index].push(running.finish()?.filter(is_signal).count() as f64 * 100.0 / BURST as f64);
    }
    for (index, tracer) in in_turns(PAIRS) {
        let (plain, beside_tracer) = pair(bench, tracer, "storm-usr1=1000")?;
        filtered[index].push((beside_tracer - plain) / 1000.0);
    }
    heading(&format!("a signal takes {:.2} µs untraced", median(untraced)));
    row("µs added to a traced signal", traced);
    row("µs added to a filtered-out signal", filtered);
    row("% of a burst of 50,000 reported", reported);
    Ok(())
}

pub fn start_and_idle(bench: &Bench) -> Result<()> {
    const IDLE: Duration = Duration::from_secs(5);
    let [mut ready, mut memory, mut cpu]: [[Vec<f64>; 3]; 3] = Default::default();
    for (index, tracer) in in_turns(2 * ROUNDS + 1) {
        let start = Instant::now();
        let running = tracer.start_promptly(bench)?;
        ready[index].push(start.elapsed().as_secs_f64() * 1000.0);
        drop(running);
        // The kernel frees a tracer's programs in the background.
        sleep(Duration::from_millis(200));
    }
    for (index, tracer) in in_turns(1) {
        let running = tracer.start(bench, &[])?;
        let before = running.cpu_time()?;
        sleep(IDLE);
        cpu[index].push((running.cpu_time()? - before).as_secs_f64() * 1000.0);
        memory[index].push(running.mebibytes("VmRSS")?);
    }
    heading("starting and idling");
    row("ms from start to ready", ready);
    row("MiB resident, idle", memory);
    row("ms of CPU in 5 idle seconds", cpu);
    Ok(())
}

pub fn spawns(bench: &Bench) -> Result<()> {
    let (mut plain, mut slowdown) = (Vec::new(), Vec::new());
    for _ in 0..PAIRS {
        let (untraced, traced) = pair(bench, Tracer::HupTrace, "spawns=50")?;
        plain.push(untraced / 1000.0);
        slowdown.push((traced / untraced - 1.0) * 100.0);
    }
    slowdown.sort_by(f64::total_cmp);
    let [low, middle, high] = [1, 2, 3].map(|quarter| slowdown[PAIRS * quarter / 4]);
    println!("\nfork, exec and exit take {:.0} µs untraced", median(plain));
    println!("hup-trace slows them by {middle:.1}% (quartiles {low:.1}% and {high:.1}%, of {PAIRS} pairs)");

    // That is within the machine's noise, so here is the time that the kernel itself accounts for.
    const SPAWNS: u32 = 10_000;
    let (running, _accounting) = (Tracer::HupTrace.start(bench, &[])?, account_for_programs()?);
    let before = [running.probe_time()?, running.cpu_time()?];
    let round = bench.workload(&format!("spawns={SPAWNS}"))?;
    let after = [running.probe_time()?, running.cpu_time()?];
    for (index, part) in ["the probe", "the loader"].into_iter().enumerate() {
        let used = ((after[index] - before[index]) / SPAWNS).as_nanos() as f64;
        println!("{part} runs for {:.1} µs a round, {:.2}% of it", used / 1000.0, used / round * 100.0);
    }
    Ok(())
}

/// The kernel times each BPF program for as long as this descriptor is open.
fn account_for_programs() -> Result<OwnedFd> {
    const BPF_ENABLE_STATS: i32 = 32;
    // SAFETY: the call reads one u32, which outlives it, and returns a descriptor that is new.
    unsafe {
        let descriptor = Errno::result(libc::syscall(libc::SYS_bpf, BPF_ENABLE_STATS, &0_u32, size_of::<u32>()))?;
        Ok(OwnedFd::from_raw_fd(descriptor as i32))
    }
}
