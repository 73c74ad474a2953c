//! How hup-trace's own time and memory grow.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Write},
    path::Path,
    process::{Child, Command, Stdio},
    sync::atomic::{AtomicBool, Ordering},
    thread::{self, sleep},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;

use super::{
    Bench, Usage, measure, median,
    tracer::{OWN_TRACERS, Running, Tracer},
};
use crate::host::Run;

/// The median seconds and peak MiB of some runs of hup-trace.
pub fn time_and_memory(bench: &Bench, arguments: &[&str], runs: usize) -> Result<(f64, f64)> {
    let runs: Vec<Usage> = (0..runs).map(|_| measure(bench.hup_trace().args(arguments))).collect::<Result<_>>()?;
    Ok((median(runs.iter().map(|run| run.seconds)), median(runs.iter().map(|run| run.mebibytes))))
}

fn total(folder: &str, count: impl Fn(&Path) -> Result<u64>) -> Result<u64> {
    fs::read_dir(folder)?.map(|file| count(&file?.path())).sum()
}

pub fn recordings(bench: &Bench) -> Result<()> {
    const BYTES: u64 = 500_000_000;
    let folder = bench.path("recordings")?;
    fs::create_dir(&folder)?;
    let options = ["-o", &format!("{folder}/hangups.jsonl"), "--max-size", "64MiB", "--max-total", "1GiB"];
    let running = Tracer::HupTrace.start(bench, &options)?;
    // It comes first, so that nothing newer can be passed over.
    Crowd::gather(bench, "terminals=1x1")?.close(&running)?;
    let bytes = || total(&folder, |file| Ok(fs::metadata(file)?.len()));
    while bytes()? < BYTES {
        for step in ["forks=2000", "storm=25000", "spawns=300"] {
            bench.workload(step)?;
        }
    }
    drop(running.finish()?);
    let facts = total(&folder, |file| Ok(BufReader::new(File::open(file)?).lines().count() as u64))?;

    let why = ["why", "dies", "--from", &folder];
    let answer = bench.hup_trace().args(why).arg("--json").read()?;
    ensure!(answer.contains(r#""cause":"hangup""#), "why gave the wrong answer: {answer}");
    let mut report =
        format!("\n{} MB of recordings, {facts} facts of signals and short processes", bytes()? / 1_000_000);
    for (label, arguments) in [
        ("why NAME, of the first to die", &why[..]),
        ("why NAME, of thousands", &["why", "true", "--from", &folder]),
        ("why, of the closes", &["why", "--from", &folder]),
        ("explain", &["explain", &folder]),
        ("explain --json", &["explain", &folder, "--json"]),
    ] {
        let (seconds, peak) = time_and_memory(bench, arguments, if arguments[0] == "why" { 3 } else { 1 })?;
        report += &format!("\n{label:>30}: {seconds:.2} s, {peak:.0} MiB at the peak");
    }
    println!("{report}");
    Ok(fs::remove_dir_all(folder)?)
}

/// Processes in a pid namespace, whose end takes them all with it.
struct Crowd(Child);

impl Crowd {
    /// Waits until the fixture has taken the step.
    fn gather(bench: &Bench, step: &str) -> Result<Self> {
        let script = r#""$0" $1 forks=1 exec head -n 1; read -r _"#;
        let mut unshare = Command::new("unshare");
        unshare.args(["--pid", "--fork", "sh", "-c", script]).arg(&bench.fixture).arg(step);
        let mut crowd = Self(unshare.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?);
        let ready = BufReader::new(crowd.0.stdout.as_mut().context("no stdout")?).read_line(&mut String::new())?;
        ensure!(ready > 0, "the fixture failed to take the step {step}");
        Ok(crowd)
    }

    /// Ends the holder of its masters, and returns the milliseconds of CPU that the story took.
    fn close(mut self, running: &Running) -> Result<f64> {
        let stories = || anyhow::Ok(fs::read_to_string(&running.output)?.matches(r#""type":"episode""#).count());
        running.wait_until_idle()?;
        let (told, before, start) = (stories()?, running.cpu_time()?, Instant::now());
        self.0.stdin.as_mut().context("no stdin")?.write_all(b"\n")?;
        while stories()? == told {
            ensure!(start.elapsed().as_secs() < 60, "watch told nothing of the close");
            sleep(Duration::from_millis(100));
        }
        running.wait_until_idle()?;
        Ok((running.cpu_time()? - before).as_secs_f64() * 1000.0)
    }
}

impl Drop for Crowd {
    fn drop(&mut self) {
        // Waiting closes its input.
        let _ = self.0.wait();
    }
}

pub fn crowds(bench: &Bench) -> Result<()> {
    println!("\nterminals x processes in each, all closed at once");
    for shape in ["1x500", "1x5000", "200x2"] {
        for tracer in OWN_TRACERS {
            let crowd = Crowd::gather(bench, &format!("terminals={shape}"))?;
            let running = tracer.start(bench, &[])?;
            let cpu = crowd.close(&running)?;
            let peak = running.mebibytes("VmHWM")?;
            println!("{shape:>9}, {:>8}: {cpu:>5.0} ms of CPU, {peak:.0} MiB at the peak", tracer.name());
        }
    }
    Ok(())
}

pub fn big_machine(bench: &Bench) -> Result<()> {
    println!("\nbeside other processes x descriptors in each");
    for shape in ["0x0", "3000x100"] {
        let _others = Crowd::gather(bench, &format!("hoard={shape}"))?;
        let (disc, _) = time_and_memory(bench, &["run", "disc"], 7)?;
        println!("{shape:>9}: run disc {disc:.2} s");
        for tracer in OWN_TRACERS {
            let running = tracer.start(bench, &[])?;
            let start = running.cpu_time()?.as_millis();
            let closes = (0..5).map(|_| Crowd::gather(bench, "terminals=1x2")?.close(&running));
            let close = median(closes.collect::<Result<Vec<_>>>()?);
            println!("{:>20} takes {start} ms of CPU to start and {close:.1} ms a close", tracer.name());
        }
    }
    Ok(())
}

pub fn memory(bench: &Bench) -> Result<()> {
    let running = Tracer::HupTrace.start(bench, &[])?;
    let mut fifths = Vec::new();
    for _ in 0..5 {
        bench.workload("forks=30000")?;
        fifths.push(format!("{:.1}", running.mebibytes("VmRSS")?));
    }
    println!("\nMiB resident after each fifth of 150,000 short-lived processes: {}", fifths.join(" "));
    running.signal(Signal::SIGSTOP)?;
    bench.workload("storm=100000")?;
    running.signal(Signal::SIGCONT)?;
    bench.workload("storm=1000000")?;
    running.wait_until_idle()?;
    println!("peak, when stopped and then flooded with a million signals: {:.0} MiB", running.mebibytes("VmHWM")?);
    drop(running);

    // Nothing reads its stdout.
    let running = Tracer::HupTrace.start_promptly(bench)?;
    bench.workload("storm=1000000")?;
    println!("peak, in the same flood with stdout blocked: {:.0} MiB", running.mebibytes("VmHWM")?);
    Ok(())
}

pub fn scenarios(bench: &Bench) -> Result<()> {
    println!();
    for (arguments, runs) in [(&["run", "--all"][..], 3), (&["run", "--all", "--shell", "all"], 1), (&["doctor"], 5)] {
        println!("{:<24}{:>6.2} s", arguments.join(" "), time_and_memory(bench, arguments, runs)?.0);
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
        let passed = (0..100).filter(|_| measure(bench.hup_trace().args(["run", "disc"])).is_ok()).count();
        done.store(true, Ordering::Relaxed);
        passed
    });
    println!("with every core busy, {passed} of 100 runs of disc pass");
    Ok(())
}
