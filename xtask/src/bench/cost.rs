//! What tracing costs the rest of the machine.

use std::{thread::sleep, time::Duration};

use anyhow::Result;

use super::{
    Bench, median,
    tracer::{TRACERS, Tracer},
};

const ROUNDS: usize = 7;
const BURST: usize = 50_000;

fn heading(title: &str) {
    println!("\n{title:<38}{:>11}{:>11}{:>11}{:>12}", "hup-trace", "sigsnoop", "bpftrace", "/ sigsnoop");
}

/// Prints the median for each of [`TRACERS`].
fn row(label: &str, samples: [Vec<f64>; 3]) {
    let [own, sigsnoop, bpftrace] = samples.map(median);
    println!("{label:<38}{own:>11.3}{sigsnoop:>11.3}{bpftrace:>11.3}{:>12.3}", own / sigsnoop);
}

pub fn signals(bench: &Bench) -> Result<()> {
    let [mut traced, mut filtered, mut reported]: [[Vec<f64>; 3]; 3] = Default::default();
    let mut untraced = Vec::new();
    // A filtered-out signal costs so little that the least of several tries is taken, on both sides.
    let other_signal =
        || (0..40).try_fold(f64::MAX, |least, _| bench.workload("storm-usr1=3000").map(|ns| ns.min(least)));
    for _ in 0..ROUNDS {
        for (index, tracer) in TRACERS.into_iter().enumerate() {
            let (plain, plain_other) = (bench.workload(&format!("storm={BURST}"))?, other_signal()?);
            untraced.push(plain / 1000.0);
            let running = tracer.start(bench, &[])?;
            filtered[index].push((other_signal()? - plain_other) / 1000.0);
            traced[index].push((bench.workload(&format!("storm={BURST}"))? - plain) / 1000.0);
            let is_signal = |line: &&str| line.contains("fixture") && !line.starts_with(r#"{"type":"exit""#);
            reported[index].push(running.finish()?.lines().filter(is_signal).count() as f64 * 100.0 / BURST as f64);
        }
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
    for (index, tracer) in TRACERS.into_iter().enumerate().cycle().take(TRACERS.len() * 3 * ROUNDS) {
        ready[index].push(tracer.time_to_ready(bench)?.as_secs_f64() * 1000.0);
        // The kernel frees a tracer's programs in the background.
        sleep(Duration::from_millis(200));
    }
    for (index, tracer) in TRACERS.into_iter().enumerate() {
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
    const PAIRS: usize = 61;
    let (mut plain, mut slowdown) = (Vec::new(), Vec::new());
    let loop_time = || {
        // Both sides start from a machine that has been resting.
        sleep(Duration::from_millis(100));
        (0..5).map(|_| bench.workload("spawns=200")).collect::<Result<Vec<_>>>().map(median)
    };
    for _ in 0..PAIRS {
        let untraced = loop_time()?;
        let _running = Tracer::HupTrace.start(bench, &[])?;
        plain.push(untraced / 1000.0);
        slowdown.push((loop_time()? / untraced - 1.0) * 100.0);
    }
    slowdown.sort_by(f64::total_cmp);
    let [low, middle, high] = [1, 2, 3].map(|quarter| slowdown[PAIRS * quarter / 4]);
    println!("\nfork, exec and exit take {:.0} µs untraced", median(plain));
    println!("hup-trace slows them by {middle:.1}% (quartiles {low:.1}% and {high:.1}%, of {PAIRS} pairs)");
    Ok(())
}
