//! Starting, watching and stopping each tracer.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tempfile::NamedTempFile;

use super::Bench;

const BPFTRACE: &str = r#"
    BEGIN { printf("ready\n"); }
    tracepoint:signal:signal_generate /args->sig == 1 || args->sig == 18/ {
        printf("%llu %d %s %d %d %d\n", nsecs, pid, comm, args->sig, args->pid, args->result);
    }"#;

#[derive(Clone, Copy, PartialEq)]
pub enum Tracer {
    HupTrace,
    /// A program that only returns, on each of hup-trace's hooks.
    Empty,
    Sigsnoop,
    Bpftrace,
}

pub const TRACERS: [Tracer; 4] = [Tracer::HupTrace, Tracer::Empty, Tracer::Sigsnoop, Tracer::Bpftrace];

impl Tracer {
    fn words(self, bench: &Bench) -> Vec<&str> {
        match self {
            Self::HupTrace => vec![bench.hup_trace.to_str().unwrap_or_default(), "watch", "--json"],
            Self::Empty => vec![bench.fixture.to_str().unwrap_or_default(), "empty-probe"],
            Self::Sigsnoop => vec!["/usr/sbin/sigsnoop", "-s", "1"],
            Self::Bpftrace => vec!["bpftrace", "-e", BPFTRACE],
        }
    }

    /// Starts it with its output going to a file, and waits until it is idle.
    pub fn start(self, bench: &Bench, options: &[&str]) -> Result<Running> {
        let (words, output) = (self.words(bench), NamedTempFile::new_in(&bench.scratch)?);
        let mut command = Command::new(words[0]);
        command.args(&words[1..]).args(options).stdout(output.reopen()?).stderr(Stdio::null());
        let mut running = Running { process: command.spawn().with_context(|| format!("{command:?}"))?, output };
        running.wait_until_idle()?;
        ensure!(running.process.try_wait()?.is_none(), "{command:?} exited");
        Ok(running)
    }

    /// Starts it, and waits for its first line after attaching, which stdbuf keeps from waiting in a
    /// buffer. Nothing more is read, so this is for work that it has nothing to say about.
    pub fn start_promptly(self, bench: &Bench) -> Result<Running> {
        let mut command = Command::new("stdbuf");
        command.arg("-oL").args(self.words(bench)).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut running = Running { process: command.spawn()?, output: NamedTempFile::new_in(&bench.scratch)? };
        let mut lines = BufReader::new(running.process.stdout.as_mut().context("no stdout")?).lines();
        lines.find(|line| !line.as_ref().is_ok_and(|line| line.starts_with("Attaching"))).context("no output")??;
        Ok(running)
    }
}

pub struct Running {
    process: Child,
    pub output: NamedTempFile,
}

impl Running {
    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill(Pid::from_raw(self.process.id() as i32), signal)?)
    }

    /// What all its threads have used.
    pub fn cpu_time(&self) -> Result<Duration> {
        Ok(nix::time::clock_getcpuclockid(Pid::from_raw(self.process.id() as i32))?.now()?.into())
    }

    /// What its BPF programs have used, while the kernel accounted for them.
    pub fn probe_time(&self) -> Result<Duration> {
        let files = fs::read_dir(format!("/proc/{}/fdinfo", self.process.id()))?.flatten();
        let info: String = files.filter_map(|file| fs::read_to_string(file.path()).ok()).collect();
        let times = info.lines().filter_map(|line| line.strip_prefix("run_time_ns:")?.trim().parse::<u64>().ok());
        Ok(Duration::from_nanos(times.sum()))
    }

    /// How often any of its threads has gone back to sleep.
    pub fn wake_ups(&self) -> Result<u64> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.process.id()))?.flatten();
        let status: String = threads.filter_map(|task| fs::read_to_string(task.path().join("status")).ok()).collect();
        let counts = status.lines().filter_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
        counts.map(|count| Ok(count.trim().parse::<u64>()?)).sum()
    }

    /// `field` is `VmRSS` for now, or `VmHWM` for the peak.
    pub fn mebibytes(&self, field: &str) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        let line = status.lines().find(|line| line.starts_with(field)).context("no such field")?;
        Ok(line.split_whitespace().nth(1).context("no value")?.parse::<f64>()? / 1024.0)
    }

    /// The peers poll, so idle means under 1% of a CPU. It outlasts the wait for a story to end.
    pub fn wait_until_idle(&self) -> Result<()> {
        loop {
            let before = self.cpu_time()?;
            sleep(Duration::from_millis(600));
            if self.cpu_time()? - before < Duration::from_millis(6) {
                return Ok(());
            }
        }
    }

    /// Lets it write all that it has, and returns its lines.
    pub fn finish(mut self) -> Result<impl Iterator<Item = String>> {
        self.wait_until_idle()?;
        self.signal(Signal::SIGINT)?;
        let deadline = Instant::now() + Duration::from_secs(5);
        while self.process.try_wait()?.is_none() && Instant::now() < deadline {
            sleep(Duration::from_millis(10));
        }
        Ok(BufReader::new(File::open(&self.output)?).lines().map_while(Result::ok))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
