//! A test's folder and processes.

use std::{
    env,
    fs::{self, File, Permissions},
    io,
    os::unix::{fs::PermissionsExt, process::CommandExt},
    path::PathBuf,
    process::{Command, Stdio},
    sync::atomic::{AtomicU32, Ordering},
    thread,
};

use nix::{
    errno::Errno,
    sys::{
        prctl,
        signal::SigSet,
        wait::{WaitPidFlag, WaitStatus, waitpid},
    },
    unistd::{geteuid, setsid},
};
use tempfile::TempDir;

use super::{Process, SIGKILL, Trace, poll, says, wait_until};

/// Runs the rest of a command line as an ordinary user.
pub const NOBODY: &str = "setpriv --reuid=65534 --regid=65534 --clear-groups";

/// The file that takes the stderr of what a test starts. It is shown if the test fails.
const ERRORS: &str = "lab-stderr";

/// Only one exists at a time, since `watch` sees the whole machine. So every descendant of this
/// process is the running test's own, and is killed when the lab is dropped.
pub struct Lab {
    folder: TempDir,
    files: AtomicU32,
    _turn: File,
}

impl Lab {
    pub fn new() -> Self {
        assert!(geteuid().is_root(), "these tests load the probe: run them with `cargo xtask test`");
        let tests = env::current_exe().unwrap();
        let turn = File::create(env::temp_dir().join("hup-trace-tests.lock")).unwrap();
        turn.lock().unwrap();
        prctl::set_child_subreaper(true).unwrap();
        let folder = tempfile::Builder::new().prefix("lab-").tempdir().unwrap();
        let lab = Self { folder, files: AtomicU32::new(0), _turn: turn };
        for shared in ["", "tmp"].map(|name| lab.path(name)) {
            fs::create_dir_all(&shared).unwrap();
            fs::set_permissions(shared, Permissions::from_mode(0o777)).unwrap();
        }
        // Here, any user can run them.
        for program in ["hup-trace", "examples/fixture"] {
            let built = tests.ancestors().nth(2).unwrap().join(program);
            let here = lab.folder.path().join(built.file_name().unwrap());
            let placed = fs::hard_link(&built, &here).or_else(|_| fs::copy(&built, &here).map(drop));
            placed.unwrap_or_else(|error| panic!("{}: {error}; `cargo xtask test` builds it", built.display()));
        }
        lab
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn fresh_name(&self, stem: &str) -> String {
        format!("{stem}-{}", self.files.fetch_add(1, Ordering::Relaxed))
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    /// Empty if there is no such file yet.
    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_default()).into()
    }

    /// A bash that runs the script in a new session, in the lab's folder.
    pub(super) fn bash(&self, script: &str) -> Command {
        let folder = self.folder.path();
        let mut bash = Command::new("/bin/bash");
        bash.args(["--norc", "-c", script]).current_dir(folder).env_clear().stdin(Stdio::null());
        bash.env("PATH", format!("{}:/usr/sbin:/usr/bin:/bin", folder.display()));
        bash.env("HOME", folder).env("TMPDIR", self.path("tmp")).env("LANG", "C.UTF-8").env("TERM", "xterm");
        // The caller's stderr may be a terminal, a pipe or nohup.out, each of which bears on a verdict.
        let errors = File::options().create(true).append(true).open(self.path(ERRORS)).unwrap();
        bash.stdout(Stdio::null()).stderr(errors);
        // SAFETY: it makes only calls that are async-signal-safe.
        unsafe { bash.pre_exec(forget_the_caller) };
        bash
    }

    /// Starts a command, with no terminal.
    pub fn start(&self, command: &str) -> Process {
        Process::spawn(&mut self.bash(&format!("exec {command}")))
    }

    /// Starts the fixture, and waits until it has taken these steps.
    pub fn fixture(&self, steps: &str) -> Process {
        let name = self.fresh_name("fixture");
        self.start(&format!("fixture {steps} as={name}"));
        self.find(&name)
    }

    /// Runs a script to its end.
    #[track_caller]
    pub fn run(&self, script: &str) -> Ran {
        let [stdout, stderr] = ["stdout", "stderr"].map(|stem| self.fresh_name(stem));
        let file = |name: &str| File::create(self.path(name)).unwrap();
        let mut child = self.bash(script).stdout(file(&stdout)).stderr(file(&stderr)).spawn().unwrap();
        // The whole catalogue, on an emulated machine, takes several deadlines.
        let status = (0..15).find_map(|_| poll(|| child.try_wait().unwrap()));
        Ran {
            script: script.into(),
            code: status.and_then(|status| status.code()),
            stdout: self.read(&stdout),
            stderr: self.read(&stderr),
        }
    }

    /// Waits for a process of this name to have nothing more to do.
    #[track_caller]
    pub fn find(&self, name: &str) -> Process {
        let is_it = |process: &Process| process.stat().is_some_and(|stat| stat.comm == name) && process.is_at_rest();
        poll(|| Process::descendants().into_iter().find(is_it)).unwrap_or_else(|| panic!("{name} did not start"))
    }

    #[track_caller]
    pub fn wait_until_nothing_is_left(&self) {
        wait_until("no process is left", || Process::descendants().is_empty());
        assert_eq!(fs::read_dir(self.path("tmp")).unwrap().count(), 0, "a temporary file is left");
    }
}

/// Undoes what a new process would inherit from whatever started the tests, such as nohup.
fn forget_the_caller() -> io::Result<()> {
    for signal in 1..=libc::SIGRTMAX() {
        // SAFETY: the default action runs no code.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    SigSet::empty().thread_set_mask()?;
    // SAFETY: neither call takes a pointer, and nothing is closed before the exec.
    unsafe {
        libc::umask(0o022);
        libc::syscall(libc::SYS_close_range, 3, u32::MAX, libc::CLOSE_RANGE_CLOEXEC);
    }
    setsid()?;
    Ok(())
}

impl Drop for Lab {
    fn drop(&mut self) {
        if thread::panicking() {
            eprint!("{:.3000}", self.read(ERRORS));
        }
        poll(|| {
            Process::descendants().into_iter().for_each(|process| _ = process.try_signal(SIGKILL));
            loop {
                match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
                    Ok(WaitStatus::StillAlive) => return None,
                    Err(Errno::ECHILD) => return Some(()),
                    _ => {}
                }
            }
        });
    }
}

pub struct Ran {
    script: String,
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    fn check(self, holds: impl FnOnce(&Self) -> bool, wanted: &str) -> Self {
        let Self { script, code, stdout, stderr } = &self;
        assert!(holds(&self), "wanted {wanted} from `{script}`, which gave {code:?}\n{stdout:.9000}\n{stderr:.3000}");
        self
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        self.check(|ran| ran.code == Some(code), &format!("status {code}"))
    }

    #[track_caller]
    pub fn prints(self, phrase: &str) -> Self {
        self.check(|ran| says(&ran.stdout, phrase), &format!("{phrase:?} on stdout"))
    }

    #[track_caller]
    pub fn omits(self, phrase: &str) -> Self {
        self.check(|ran| !says(&ran.stdout, phrase), &format!("no {phrase:?} on stdout"))
    }

    #[track_caller]
    pub fn tells(self, phrase: &str) -> Self {
        self.check(|ran| says(&ran.stderr, phrase), &format!("{phrase:?} on stderr"))
    }

    #[track_caller]
    pub fn trace(&self) -> Trace {
        Trace::parse(&self.stdout)
    }
}
