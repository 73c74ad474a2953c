//! Starting, watching and stopping each tracer.

use std::{
    ffi::OsString,
    fs::{self, File},
    io::{BufRead, BufReader},
    path::Path,
    process::{Child, Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tempfile::{NamedTempFile, TempDir};

use super::Bench;

const BPFTRACE: &str = r#"
    BEGIN { printf("ready\n"); }
    tracepoint:signal:signal_generate /args->sig == 1 || args->sig == 18/ {
        printf("%llu %d %s %d %d %d\n", nsecs, pid, comm, args->sig, args->pid, args->result);
    }"#;

const UNIT: &str = include_str!("../../../packaging/hup-trace.service");

#[derive(Clone, Copy, PartialEq)]
pub enum Tracer {
    /// `watch --json`
    HupTrace,
    /// `watch` with the options of the unit.
    Service,
    /// A program that only returns, on each of hup-trace's hooks.
    Empty,
    Sigsnoop,
    Bpftrace,
}

pub const TRACERS: [Tracer; 5] = [Tracer::HupTrace, Tracer::Service, Tracer::Empty, Tracer::Sigsnoop, Tracer::Bpftrace];
pub const OWN_TRACERS: [Tracer; 2] = [Tracer::HupTrace, Tracer::Service];

/// The unit's arguments, with its folders moved below `root`.
fn service_arguments(root: &Path) -> Result<Vec<OsString>> {
    let line = UNIT.lines().find(|line| line.starts_with("ExecStart=")).context("the unit starts nothing")?;
    for folder in ["var/lib/hup-trace", "var/log/hup-trace"] {
        fs::create_dir_all(root.join(folder))?;
    }
    let moved = |word: &str| word.strip_prefix('/').map_or(word.into(), |path| root.join(path).into());
    Ok(line.split_whitespace().skip(1).map(moved).collect())
}

impl Tracer {
    pub fn name(self) -> &'static str {
        match self {
            Self::HupTrace => "watch",
            Self::Service => "the unit",
            Self::Empty => "empty probe",
            Self::Sigsnoop => "sigsnoop",
            Self::Bpftrace => "bpftrace",
        }
    }

    /// It keeps any files in `folder`.
    fn words(self, bench: &Bench, folder: &Path) -> Result<Vec<OsString>> {
        Ok(match self {
            Self::HupTrace => vec![bench.hup_trace.clone().into(), "watch".into(), "--json".into()],
            Self::Service => [vec![bench.hup_trace.clone().into()], service_arguments(folder)?].concat(),
            Self::Empty => vec![bench.fixture.clone().into(), "empty-probe".into()],
            Self::Sigsnoop => ["/usr/sbin/sigsnoop", "-s", "1"].map(OsString::from).into(),
            Self::Bpftrace => ["bpftrace", "-e", BPFTRACE].map(OsString::from).into(),
        })
    }

    /// Starts it with its output going to a file, and waits until it is idle.
    pub fn start(self, bench: &Bench, options: &[&str]) -> Result<Running> {
        let folder = TempDir::new_in(&bench.scratch)?;
        let words = self.words(bench, folder.path())?;
        let output = NamedTempFile::new_in(&bench.scratch)?;
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).args(options).stdout(output.reopen()?).stderr(Stdio::null());
        let mut running = Running { process: command.spawn().with_context(|| format!("{command:?}"))?, output, folder };
        running.wait_until_idle()?;
        ensure!(running.process.try_wait()?.is_none(), "{command:?} exited");
        Ok(running)
    }

    /// Starts it, and waits for its first line after attaching, which stdbuf keeps from waiting in a
    /// buffer. Nothing more is read, so this is for work that it has nothing to say about.
    pub fn start_promptly(self, bench: &Bench) -> Result<Running> {
        let folder = TempDir::new_in(&bench.scratch)?;
        let mut command = Command::new("stdbuf");
        command.arg("-oL").args(self.words(bench, folder.path())?).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut running = Running { process: command.spawn()?, output: NamedTempFile::new_in(&bench.scratch)?, folder };
        let mut lines = BufReader::new(running.process.stdout.as_mut().context("no stdout")?).lines();
        lines.find(|line| !line.as_ref().is_ok_and(|line| line.starts_with("Attaching"))).context("no output")??;
        Ok(running)
    }
}

pub struct Running {
    process: Child,
    pub output: NamedTempFile,
    pub folder: TempDir,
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

    /// `field` is one of /proc/PID/status, such as `VmRSS` for now or `VmHWM` for the peak.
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
