//! How hup-trace's own time and memory grow.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader},
    mem,
    process::{Command, Stdio},
    sync::atomic::{AtomicBool, Ordering},
    thread::{self, sleep},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;

use super::{Bench, median, tracer::Tracer};
use crate::host::Run;

/// The seconds that a command took, and its peak resident MiB, which is never below this process's.
fn measure(command: &mut Command) -> Result<(f64, f64)> {
    let (start, mut status) = (Instant::now(), 0);
    // SAFETY: zeroes are a valid rusage, and both it and the status outlive the call.
    let usage = unsafe {
        let mut usage: libc::rusage = mem::zeroed();
        libc::wait4(command.spawn()?.id() as i32, &mut status, 0, &mut usage);
        usage
    };
    ensure!(status == 0, "{command:?} failed");
    Ok((start.elapsed().as_secs_f64(), usage.ru_maxrss as f64 / 1024.0))
}

pub fn explain(bench: &Bench) -> Result<()> {
    println!("\nexplain, on a recording of signals and short-lived processes");
    let path = bench.scratch.path().join("recording");
    let name = path.to_str().context("the path is not UTF-8")?;
    for bursts in [4, 40] {
        let running = Tracer::HupTrace.start(bench, &["--force", "-o", name])?;
        for _ in 0..bursts {
            bench.workload("storm=25000")?;
            bench.workload("spawns=500")?;
        }
        running.wait_until_idle()?;
        drop(running);
        let events = BufReader::new(File::open(&path)?).lines().count() as f64;
        for format in ["text", "json"] {
            let runs = (0..5).map(|_| measure(bench.quiet_hup_trace().args(["explain", name, "--format", format])));
            let (seconds, peaks): (Vec<f64>, Vec<f64>) = runs.collect::<Result<_>>()?;
            let rate = events / median(seconds);
            println!("{events:>9} events as {format}: {rate:>8.0} a second, in {:.0} MiB", median(peaks));
        }
    }
    Ok(())
}

pub fn crowds(bench: &Bench) -> Result<()> {
    println!("\nterminals x processes in each, all closed at once");
    for shape in ["1x500", "1x5000", "20x2", "200x2"] {
        let mut samples = (Vec::new(), Vec::new());
        for _ in 0..3 {
            // In a pid namespace, whose end takes the survivors with it.
            let script = r#""$0" terminals=$1 forks=1 exec head -n 1; read -r _"#;
            let mut crowd = Command::new("unshare");
            crowd.args(["--pid", "--fork", "sh", "-c", script]).arg(&bench.fixture).arg(shape);
            let mut crowd = crowd.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
            BufReader::new(crowd.stdout.as_mut().context("no stdout")?).read_line(&mut String::new())?;
            let running = Tracer::HupTrace.start(bench, &[])?;
            let before = running.cpu_time()?;
            std::io::Write::write_all(crowd.stdin.as_mut().context("no stdin")?, b"\n")?;
            while !fs::read_to_string(&running.output)?.contains(r#""type":"episode""#) {
                sleep(Duration::from_millis(100));
            }
            running.wait_until_idle()?;
            samples.0.push((running.cpu_time()? - before).as_secs_f64() * 1000.0);
            samples.1.push(running.mebibytes("VmHWM")?);
            drop(running);
            crowd.wait()?;
        }
        println!("{shape:>9}: {:>5.0} ms of CPU, {:.0} MiB at the peak", median(samples.0), median(samples.1));
    }
    Ok(())
}

pub fn memory(bench: &Bench) -> Result<()> {
    let running = Tracer::HupTrace.start(bench, &[])?;
    let mut tenths = Vec::new();
    for _ in 0..10 {
        bench.workload("forks=100000")?;
        tenths.push(format!("{:.1}", running.mebibytes("VmRSS")?));
    }
    println!("\nMiB resident after each tenth of a million short-lived processes\n{}", tenths.join(" "));
    running.signal(Signal::SIGSTOP)?;
    bench.workload("storm=100000")?;
    running.signal(Signal::SIGCONT)?;
    bench.workload("storm=2000000")?;
    running.wait_until_idle()?;
    println!(
        "peak, after being stopped and then flooded with 2,000,000 signals: {:.0} MiB",
        running.mebibytes("VmHWM")?
    );
    Ok(())
}

pub fn blocked(bench: &Bench) -> Result<()> {
    // Nothing reads its stdout.
    let running = Tracer::HupTrace.start_promptly(bench)?;
    bench.workload("storm=2000000")?;
    println!("\npeak, flooded with 2,000,000 signals while stdout is blocked: {:.0} MiB", running.mebibytes("VmHWM")?);
    Ok(())
}

pub fn scenarios(bench: &Bench) -> Result<()> {
    println!();
    for (arguments, runs) in [("run disc", 21), ("run --all", 5), ("run --all --shell all", 3)] {
        let seconds = (0..runs).map(|_| Ok(measure(bench.quiet_hup_trace().args(arguments.split(' ')))?.0));
        println!("{arguments:<24}{:>6.2} s", median(seconds.collect::<Result<Vec<_>>>()?));
    }
    let done = AtomicBool::new(false);
    let passed = thread::scope(|threads| {
        for _ in 0..thread::available_parallelism().map_or(2, usize::from) {
            threads.spawn(|| {
                while !done.load(Ordering::Relaxed) {
                    std::hint::spin_loop()
                }
            });
        }
        let passed = (0..200).filter(|_| bench.quiet_hup_trace().args(["run", "disc"]).run().is_ok()).count();
        done.store(true, Ordering::Relaxed);
        passed
    });
    println!("with every core busy, {passed} of 200 runs of disc pass");
    Ok(())
}
