//! What tracing costs the rest of the machine.

use std::{
    os::fd::{FromRawFd, OwnedFd},
    process::Command,
    thread::{self, sleep},
    time::{Duration, Instant},
};

use anyhow::Result;
use nix::{
    errno::Errno,
    sched::{CloneFlags, unshare},
};

use super::{
    Bench, measure, median,
    tracer::{OWN_TRACERS, TRACERS, Tracer},
};

const BURSTS: usize = 7;
const PAIRS: usize = 31;
const BURST: usize = 50_000;

/// For each of [`TRACERS`].
type Samples = [Vec<f64>; TRACERS.len()];

fn in_turns(rounds: usize) -> impl Iterator<Item = (usize, Tracer)> {
    (0..rounds).flat_map(|_| TRACERS.into_iter().enumerate())
}

fn heading(title: &str) {
    let columns = TRACERS.map(|tracer| format!("{:>12}", tracer.name())).concat();
    println!("\n{title:<40}{columns}  watch / sigsnoop");
}

/// A tracer that has no samples gets a dash.
fn row(label: &str, samples: Samples) {
    let medians = samples.map(median);
    let [own, _, _, sigsnoop, _] = medians;
    let cell = |value: f64| if value.is_nan() { format!("{:>12}", "-") } else { format!("{value:>12.3}") };
    println!("{label:<40}{}{}", medians.map(cell).concat(), cell(own / sigsnoop));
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
    let [mut traced, mut share, mut filtered, mut reported]: [Samples; 4] = Default::default();
    let mut untraced = Vec::new();
    let burst = format!("storm={BURST}");
    for (index, tracer) in in_turns(BURSTS) {
        let before = bench.workload(&burst)?;
        let running = tracer.start(bench, &[])?;
        let beside_tracer = bench.workload(&burst)?;
        let is_signal = |line: &String| line.contains("fixture") && !line.starts_with(r#"{"type":"exit""#);
        let lines = running.finish()?.filter(is_signal).count();
        // The unit folds repeats into one line, and the empty probe prints none.
        if !matches!(tracer, Tracer::Service | Tracer::Empty) {
            reported[index].push(lines as f64 * 100.0 / BURST as f64);
        }
        let plain = f64::midpoint(before, bench.workload(&burst)?);
        untraced.push(plain / 1000.0);
        traced[index].push((beside_tracer - plain) / 1000.0);
        share[index].push(beside_tracer / plain - 1.0);
    }
    for (index, tracer) in in_turns(PAIRS) {
        let (plain, beside_tracer) = pair(bench, tracer, "storm-usr1=1000")?;
        filtered[index].push((beside_tracer - plain) / 1000.0);
    }
    let [mut in_kernel, mut in_reader]: [Samples; 2] = Default::default();
    for (index, tracer) in in_turns(3) {
        let used = account(bench, tracer, Command::new(&bench.fixture).args([&burst, "exit"]))?;
        in_kernel[index].push(used.probe * 1e6 / BURST as f64);
        in_reader[index].push(used.loader * 1e6 / BURST as f64);
    }
    heading(&format!("a signal takes {:.2} µs untraced", median(untraced)));
    row("µs added to a traced signal", traced);
    row("the same, as a share of the untraced", share);
    row("µs of that in its BPF programs", in_kernel);
    row("µs of its own CPU, for each", in_reader);
    row("µs added to a filtered-out signal", filtered);
    row("% of a burst of 50,000 reported", reported);
    Ok(())
}

pub fn start(bench: &Bench) -> Result<()> {
    let [mut ready, mut memory, mut anonymous]: [Samples; 3] = Default::default();
    for (index, tracer) in in_turns(15) {
        let start = Instant::now();
        let running = tracer.start_promptly(bench)?;
        ready[index].push(start.elapsed().as_secs_f64() * 1000.0);
        drop(running);
        // The kernel frees a tracer's programs in the background.
        sleep(Duration::from_millis(150));
    }
    for (index, tracer) in in_turns(1) {
        let running = tracer.start(bench, &[])?;
        memory[index].push(running.mebibytes("VmRSS")?);
        anonymous[index].push(running.mebibytes("RssAnon")?);
    }
    heading("starting");
    row("ms from start to first line", ready);
    row("MiB resident, idle", memory);
    row("of which heap and stacks", anonymous);
    Ok(())
}

/// Alone in a pid namespace it has no events, whatever the machine does. That namespace is the
/// calling thread's for good, so call this from one that starts nothing else.
pub fn idle(bench: &Bench, tracer: Tracer) -> Result<()> {
    unshare(CloneFlags::CLONE_NEWPID)?;
    let running = tracer.start(bench, &[])?;
    let earlier_wake_ups = running.wake_ups()?;
    let earlier_cpu = running.cpu_time()?;
    sleep(Duration::from_secs(60));
    let wake_ups = running.wake_ups()? - earlier_wake_ups;
    let cpu = running.cpu_time()? - earlier_cpu;
    println!("\n{}, idle for a minute: {wake_ups} wake-ups, {} µs of CPU", tracer.name(), cpu.as_micros());
    Ok(())
}

pub fn spawns(bench: &Bench) -> Result<()> {
    for tracer in OWN_TRACERS {
        let mut plain = Vec::new();
        let mut slowdown = Vec::new();
        for _ in 0..PAIRS {
            let (untraced, traced) = pair(bench, tracer, "spawns=20")?;
            plain.push(untraced / 1000.0);
            slowdown.push((traced / untraced - 1.0) * 100.0);
        }
        slowdown.sort_by(f64::total_cmp);
        let [low, middle, high] = [1, 2, 3].map(|quarter| slowdown[PAIRS * quarter / 4]);
        println!("\nfork, exec and exit take {:.0} µs untraced", median(plain));
        println!("{} slows them by {middle:.1}% (quartiles {low:.1}% and {high:.1}%, of {PAIRS} pairs)", tracer.name());
    }
    Ok(())
}

/// What is added is within the machine's noise, so this goes by the time that the kernel accounts for.
pub fn pipelines(bench: &Bench) -> Result<()> {
    const EACH: usize = 2000;
    let cores = thread::available_parallelism()?.get();
    let script = format!("for core in $(seq {cores}); do for n in $(seq {EACH}); do yes | head; done & done; wait");
    println!("\n`yes | head` in a loop on every core: CPU, as a share of the loops' own");
    for tracer in OWN_TRACERS {
        let used = account(bench, tracer, Command::new("sh").args(["-c", &script]))?;
        let [probe, loader] = [used.probe, used.loader].map(|seconds| seconds / used.work * 100.0);
        let each = used.work * 1e6 / (cores * EACH) as f64;
        let sum = probe + loader;
        println!(
            "{:>15}: probe {probe:.2}% + loader {loader:.2}% = {sum:.2}%, of {each:.0} µs a pipeline",
            tracer.name()
        );
    }
    Ok(())
}

/// Seconds of CPU. The work's include the probe's.
pub struct Account {
    pub work: f64,
    pub probe: f64,
    pub loader: f64,
}

pub fn account(bench: &Bench, tracer: Tracer, work: &mut Command) -> Result<Account> {
    let _accounting = account_for_programs()?;
    let running = tracer.start(bench, &[])?;
    let earlier_probe = running.probe_time()?;
    let earlier_loader = running.cpu_time()?;
    let work = measure(work)?.cpu_seconds;
    running.wait_until_idle()?;
    let probe = running.probe_time()? - earlier_probe;
    let loader = running.cpu_time()? - earlier_loader;
    Ok(Account { work, probe: probe.as_secs_f64(), loader: loader.as_secs_f64() })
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
