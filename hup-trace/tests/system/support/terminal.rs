//! A pty whose master the test holds.

use std::{
    fs::{File, OpenOptions},
    io::{Read, Write},
    os::{
        fd::AsRawFd,
        unix::{fs::OpenOptionsExt, process::CommandExt},
    },
};

use nix::{
    errno::Errno,
    fcntl::OFlag,
    pty::{PtyMaster, posix_openpt, ptsname_r, unlockpt},
    sched::{CpuSet, sched_getaffinity, sched_setaffinity},
    sys::termios::{Termios, tcgetattr},
    unistd::Pid,
};

use super::{Lab, Process, poll, says, wait_until};

pub struct Terminal {
    master: PtyMaster,
    screen: Vec<u8>,
    /// Like `pts/3`.
    pub name: String,
    pub leader: Option<Process>,
}

impl Terminal {
    /// One that no session controls.
    pub fn spare() -> Self {
        let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK).unwrap();
        unlockpt(&master).unwrap();
        let name = ptsname_r(&master).unwrap().replace("/dev/", "");
        Self { master, screen: Vec::new(), name, leader: None }
    }

    /// One whose session is led by the command.
    pub fn open(lab: &Lab, command: &str) -> Self {
        let mut terminal = Self::spare();
        terminal.leader = Some(Self::lead(lab, &format!("/dev/{}", terminal.name), command));
        terminal
    }

    /// Makes the command the controlling process of a terminal device.
    pub fn lead(lab: &Lab, device: &str, command: &str) -> Process {
        let slave = OpenOptions::new().read(true).write(true).custom_flags(libc::O_NOCTTY).open(device).unwrap();
        let mut leader = lab.bash(&format!("exec {command}"));
        let stream = || File::try_clone(&slave).unwrap();
        leader.stdin(stream()).stdout(stream()).stderr(stream());
        // SAFETY: the ioctl takes no pointer, and is async-signal-safe.
        unsafe { leader.pre_exec(|| Ok(Errno::result(libc::ioctl(0, libc::TIOCSCTTY, 0)).map(drop)?)) };
        Process::spawn(&mut leader)
    }

    /// One with an interactive bash, into which the line has been typed.
    pub fn bash(lab: &Lab, line: &str) -> Self {
        Self::shell(lab, "bash --norc -i", line)
    }

    pub fn shell(lab: &Lab, shell: &str, line: &str) -> Self {
        let mut terminal = Self::open(lab, shell);
        let leader = terminal.leader();
        wait_until("the shell prompts", || !terminal.screen().is_empty() && leader.is_at_rest());
        terminal.enter(line);
        terminal
    }

    pub fn leader(&self) -> Process {
        self.leader.unwrap()
    }

    pub fn enter(&mut self, line: &str) {
        self.press(&format!("{line}\n"));
    }

    pub fn press(&mut self, keys: &str) {
        self.master.write_all(keys.as_bytes()).unwrap();
    }

    pub fn resize(&self, rows: u16, columns: u16) {
        // SAFETY: the request reads four shorts, which outlive it.
        assert_eq!(unsafe { libc::ioctl(self.master.as_raw_fd(), libc::TIOCSWINSZ, &[rows, columns, 0, 0]) }, 0);
    }

    pub fn settings(&self) -> Termios {
        tcgetattr(&self.master).unwrap()
    }

    pub fn screen(&mut self) -> String {
        // It ends in an error when there is no more for now, and keeps what it has read.
        let _ = self.master.read_to_end(&mut self.screen);
        String::from_utf8_lossy(&self.screen).into()
    }

    #[track_caller]
    pub fn wait_for(&mut self, phrase: &str) {
        let shown = poll(|| says(&self.screen(), phrase).then_some(()));
        assert!(shown.is_some(), "the terminal did not show {phrase:?}:\n{}", self.screen());
    }

    /// A shell at its prompt is woken just before the hangup, and could begin an ordinary exit.
    /// So the close runs on the session's only CPU, at a priority that keeps the session off it.
    pub fn close(self) {
        self.close_with_session_on(cpus()[0]);
    }

    /// Lets the shell race the hangup, if the machine has another CPU.
    pub fn close_from_another_cpu(self) {
        self.close_with_session_on(cpus().pop().unwrap());
    }

    fn close_with_session_on(self, cpu: usize) {
        let Some(leader) = self.leader.filter(|leader| leader.is_alive()) else { return };
        wait_until("the leader is at rest", || leader.is_at_rest());
        let in_session = |process: &Process| process.stat().is_some_and(|stat| stat.session == leader.pid);
        Process::descendants().into_iter().filter(in_session).for_each(|process| pin(process.pid, cpu));
        let closer = std::thread::spawn(move || {
            pin(0, cpus()[0]);
            // SAFETY: the call reads one sched_param, which outlives it.
            unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &libc::sched_param { sched_priority: 1 }) };
            drop(self);
        });
        closer.join().unwrap();
    }
}

fn cpus() -> Vec<usize> {
    let allowed = sched_getaffinity(Pid::from_raw(0)).unwrap();
    (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu).unwrap()).collect()
}

fn pin(pid: i32, cpu: usize) {
    let mut only = CpuSet::new();
    only.set(cpu).unwrap();
    // It may have exited since.
    let _ = sched_setaffinity(Pid::from_raw(pid), &only);
}
