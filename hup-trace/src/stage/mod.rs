//! Stages a terminal: a pty, a real shell in it, and the processes that the shell starts.

mod cast;
mod foreground;
pub mod interrupt;
mod leader;
mod observe;
mod pty;
mod ready;
pub mod reaper;
pub mod rest;
mod scan;
mod shells;
mod status;
pub mod subject;
mod sweep;
mod timeout;
mod witness;
mod workdir;

use std::{
    collections::BTreeMap,
    os::fd::AsFd,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
pub use foreground::ForegroundJob;
pub use leader::Leader;
use nix::{
    poll::{PollFd, PollFlags, ppoll},
    sys::time::TimeSpec,
};
use serde::Deserialize;
pub use shells::Shell;
pub use subject::{Cue, Placement, SubjectPart};
pub use witness::Testimony;

use self::{cast::Cast, pty::Pty, ready::Lookout, reaper::Reaper, scan::Scanner, witness::Witnesses};
use crate::{
    analysis::Record,
    live::StagedLive,
    machine::{Invoker, Surroundings, processes},
    signal::Signal,
    trace::{Fact, Mark, Pid, Scene},
};

/// Generous, for an emulated or overloaded machine. Nothing waits for it when all is well.
const DEADLINE: Duration = Duration::from_secs(20);
const GLANCE: Duration = Duration::from_micros(300);
/// A terminal in canonical mode holds no longer a line.
const MAX_LINE: usize = 4000;

/// How a terminal ends.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    Close,
    Exit,
    Kill,
    Vhangup,
}

#[derive(Clone, Copy, Deserialize, strum::Display)]
pub enum Keystroke {
    #[serde(rename = "ctrl-c")]
    #[strum(to_string = "Ctrl-C")]
    Interrupt = 0x03,
    #[serde(rename = "ctrl-d")]
    #[strum(to_string = "Ctrl-D")]
    EndOfFile = 0x04,
    #[serde(rename = "ctrl-z")]
    #[strum(to_string = "Ctrl-Z")]
    Suspend = 0x1a,
    #[serde(rename = "ctrl-\\")]
    #[strum(to_string = "Ctrl-\\")]
    Quit = 0x1c,
}

pub struct Setting<'a> {
    pub leader: Leader<'a>,
    /// `None` for the user's own command, which runs in their directory and environment.
    pub parts: Option<&'a [SubjectPart]>,
    /// What the user of that command had, if sudo has taken it from hup-trace.
    pub surroundings: Option<&'a Surroundings>,
}

/// Dropping it ends every process that it started.
pub struct Stage<'a> {
    // First, so that it has killed them all before their terminals close.
    reaper: Reaper,
    live: &'a mut StagedLive,
    /// It stands in for the probe, if there is none.
    scanner: Option<Scanner>,
    setting: Setting<'a>,
    /// The signals that the scene reports, beyond those that any trace has.
    signals: Vec<Signal>,
    user: Option<Invoker>,
    cast: Cast,
    witnesses: Witnesses<'a>,
    /// Each with its leader. Steps act on the last.
    terminals: Vec<(Pty, Pid)>,
    records: Vec<Record>,
    /// PR_SET_PDEATHSIG, for each process that it was read for.
    parent_death: BTreeMap<Pid, Option<Signal>>,
}

pub fn check_typable(line: &str) -> Result<()> {
    ensure!(line.len() <= MAX_LINE, "a terminal takes at most {MAX_LINE} bytes at once; put the command in a script");
    let is_key = |c: char| c.is_control() && c != '\n';
    ensure!(
        !line.contains(is_key),
        "a shell would take a tab or control character for a key; put the command in a script"
    );
    Ok(())
}

impl<'a> Stage<'a> {
    pub fn new(live: &'a mut StagedLive, scene: Scene, setting: Setting<'a>) -> Result<Self> {
        // What an earlier stage's cleanup set off.
        if let Some(probe) = &mut live.probe {
            probe.pump();
            while probe.next(&live.clock).is_some() {}
        }
        let signals = scene.signals.clone();
        live.accept(Fact::Scene(scene))?;

        let user = Invoker::find()?;
        let parts = setting.parts.unwrap_or_default();
        let files: &[_] = if setting.parts.is_none() { &leader::START_UP_FILES } else { &[] };
        let mut reaper = Reaper::start(workdir::create(parts, files, user.as_ref())?)?;
        Ok(Self {
            cast: Cast::new(reaper.pid()),
            witnesses: Witnesses::listen(parts, reaper.workdir())?,
            scanner: if live.probe.is_none() { Some(Scanner::start(&mut reaper)?) } else { None },
            reaper,
            live,
            setting,
            signals,
            user,
            terminals: Vec::new(),
            records: Vec::new(),
            parent_death: BTreeMap::new(),
        })
    }

    /// Opens a scenario's first terminal. An interactive shell's start-up is no part of the story.
    pub fn begin(&mut self) -> Result<()> {
        if let Leader::Interactive { .. } = self.setting.leader {
            self.new_terminal()?;
            return self.mark(Mark::Begin);
        }
        self.mark(Mark::Begin)?;
        self.new_terminal()
    }

    /// Opens a terminal, and waits for its interactive shell, if it has one, to be ready.
    pub fn new_terminal(&mut self) -> Result<()> {
        self.launch_leader(None)
    }

    fn launch_leader(&mut self, lookout: Option<Lookout>) -> Result<()> {
        let mut pty = Pty::open(self.user.as_ref()).context("cannot open a pty")?;
        pty.lookout = lookout;
        let witness = self.setting.parts.map(|_| self.witnesses.address());
        let launch =
            self.setting.leader.launch(self.reaper.workdir(), witness, self.user.clone(), self.setting.surroundings);
        let leader = self.reaper.launch(launch, pty.path())?;
        self.terminals.push((pty, leader));
        match self.setting.leader {
            Leader::Interactive { shell, .. } => self.wait_for_prompt(leader, &shell.name),
            _ => self.listen().map(drop),
        }
    }

    fn wait_for_prompt(&mut self, shell: Pid, name: &str) -> Result<()> {
        // Some shells discard what is typed before their first prompt.
        let prompted = |stage: &Self| stage.terminals.last().is_some_and(|(pty, _)| pty.has_output());
        self.wait(DEADLINE, |stage, still| still && (prompted(stage) || !stage.is_alive(shell)))?;
        ensure!(
            self.is_alive(shell),
            "{name} exited at once, so it is no interactive shell: {}",
            self.screen().join(" ")
        );
        ensure!(prompted(self), "{name} showed no prompt, so it is no interactive shell");
        self.terminal()?.0.clear_screen();
        Ok(())
    }

    fn terminal(&mut self) -> Result<(&mut Pty, Pid)> {
        self.terminals.last_mut().map(|(pty, shell)| (pty, *shell)).context("there is no terminal")
    }

    pub fn mark(&mut self, mark: Mark) -> Result<()> {
        self.listen()?;
        if let (Some(scanner), Mark::Ending | Mark::Suspended | Mark::Resumed) = (&mut self.scanner, mark) {
            scanner.watch_handlers();
        }
        self.live.accept(Fact::Mark { time: self.live.clock.now(), mark })
    }

    pub fn type_line(&mut self, line: &str) -> Result<()> {
        self.terminal()?.0.write(format!("{line}\n").as_bytes())
    }

    pub fn press(&mut self, key: Keystroke) -> Result<()> {
        self.terminal()?.0.write(&[key as u8])
    }

    pub fn set_tostop(&mut self) -> Result<()> {
        self.terminal()?.0.set_tostop()
    }

    pub fn tell(&mut self, subject: Pid, order: Cue) -> Result<()> {
        self.witnesses.tell(subject, order)
    }

    pub fn send(&mut self, pid: Pid, signal: Signal) -> Result<()> {
        self.cast.send(pid, signal)
    }

    pub fn end(&mut self, ending: Ending) -> Result<()> {
        let shell = self.terminal()?.1;
        let reader = if self.is_alive(shell) { Some(shell) } else { None };
        match ending {
            Ending::Close => self.terminal()?.0.close(reader),
            Ending::Vhangup => self.terminal()?.0.vhangup(reader),
            Ending::Kill => self.send(shell, Signal::KILL),
            Ending::Exit => self.log_out(shell),
        }
    }

    /// A shell with jobs may refuse the first `exit`.
    fn log_out(&mut self, shell: Pid) -> Result<()> {
        let in_front = self.terminal()?.0.foreground() == Some(shell);
        ensure!(in_front, "`exit` cannot be typed while a command runs in the foreground; end the command with &");
        for _ in 0..3 {
            self.type_line("exit")?;
            self.wait(Duration::from_secs(2), |stage, still| still || !stage.is_alive(shell))?;
            if !self.is_alive(shell) {
                return Ok(());
            }
        }
        ensure!(self.wait(Duration::from_secs(2), |stage, _| !stage.is_alive(shell))?, "the shell did not obey `exit`");
        Ok(())
    }

    /// Waits for the subjects that `start` starts.
    pub fn start_subjects(&mut self, names: &[&str], start: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let before: Vec<_> = names.iter().map(|&name| (name, self.witnesses.times_ready(name))).collect();
        let missing = |stage: &Self| before.iter().find(|&&(name, times)| stage.witnesses.times_ready(name) == times);
        start(self)?;
        self.wait_for_start(|stage| missing(stage).is_none())?;
        if let Some((name, _)) = missing(self) {
            bail!("`{name}` did not start");
        }
        Ok(())
    }

    /// Waits until something has started, or there is no more hope that it will.
    pub fn wait_for_start(&mut self, has_started: impl Fn(&Self) -> bool) -> Result<()> {
        // If everything has stood still for this long, the line has failed.
        const HOPELESS: Duration = Duration::from_secs(3);
        let mut moved = Instant::now();
        self.wait(DEADLINE, |stage, still| {
            if !still {
                moved = Instant::now();
            }
            has_started(stage) || moved.elapsed() > HOPELESS
        })?;
        Ok(())
    }

    /// Waits until every process has done all that it is going to do about the last step.
    pub fn settle(&mut self) -> Result<()> {
        if !self.wait(DEADLINE, |_, still| still)? {
            bail!("the processes were still busy after {} s", DEADLINE.as_secs());
        }
        self.wait_out_nap()
    }

    /// mksh sleeps for a second between hanging up a job and exiting, which looks like stillness.
    pub fn wait_out_nap(&mut self) -> Result<()> {
        let naps = |stage: &Self| stage.shells().any(|shell| stage.is_alive(shell) && processes::is_in_sleep(shell));
        if naps(self) {
            self.wait(Duration::from_secs(3), |stage, still| still && !naps(stage))?;
        }
        Ok(())
    }

    /// Serves the stage until `done` or the deadline, and returns which. `done` is told whether
    /// everything stood still for the whole of the last round.
    pub fn wait(&mut self, deadline: Duration, mut done: impl FnMut(&Self, bool) -> bool) -> Result<bool> {
        let start = Instant::now();
        let mut last_pulse = None;
        loop {
            let news = self.listen()?;
            let pulse = self.cast.pulse();
            let still = !news && pulse.is_some() && pulse == last_pulse;
            last_pulse = pulse;
            if done(self, still) {
                return Ok(true);
            } else if start.elapsed() >= deadline {
                return Ok(false);
            }
            let masters = self.terminals.iter().filter_map(|(pty, _)| pty.master());
            let sources = masters.map(AsFd::as_fd).chain(self.witnesses.sockets());
            let mut sources: Vec<PollFd> = sources.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
            let pause = (start.elapsed() / 16).clamp(GLANCE, 16 * GLANCE);
            // An interrupted wait only makes one round early.
            let _ = ppoll(&mut sources, Some(TimeSpec::from_duration(pause)), None);
        }
    }

    /// Takes in what the terminals, the subjects and the probe or /proc have to say. True if they had news.
    fn listen(&mut self) -> Result<bool> {
        interrupt::check()?;
        let mut news = false;
        for (pty, _) in &mut self.terminals {
            news |= pty.drain();
        }
        // Before the probe, so that the fork of any subject that has called is known.
        let callers = self.witnesses.accept();
        for fact in self.new_facts()? {
            if self.cast.admits(&fact, &self.signals) {
                news = true;
                self.live.accept(fact)?;
            }
        }
        self.collect_records()?;
        Ok(self.witnesses.serve(callers, |pid| self.cast.is_alive(pid)) | news)
    }

    fn new_facts(&mut self) -> Result<Vec<Fact>> {
        let clock = self.live.clock;
        if let Some(scanner) = &mut self.scanner {
            return scanner.scan(&mut self.reaper, &clock);
        }
        let Some(probe) = &mut self.live.probe else { return Ok(Vec::new()) };
        probe.pump();
        Ok(std::iter::from_fn(|| probe.next(&clock)).collect())
    }

    /// Whether the cast is known to hold every process that lives.
    fn has_seen_all(&self) -> bool {
        self.scanner.as_ref().is_none_or(Scanner::is_complete)
    }

    fn collect_records(&mut self) -> Result<()> {
        self.records.extend(std::iter::from_fn(|| self.live.analysis.next_record()));
        self.live.flush()
    }

    /// Lets whatever still runs outlive the stage.
    pub fn keep_survivors(&mut self) -> Result<()> {
        self.reaper.spare()
    }

    pub fn is_alive(&self, pid: Pid) -> bool {
        self.cast.is_alive(pid)
    }

    /// Whether it has exited with an error, and no signal led to that.
    pub fn has_failed(&self, pid: Pid) -> bool {
        self.cast.has_failed(pid)
    }

    /// Whether nothing is left, but for a shell that has been held.
    pub fn is_deserted(&self) -> bool {
        self.cast.is_empty() && self.has_seen_all()
    }

    pub fn shells(&self) -> impl Iterator<Item = Pid> {
        self.terminals.iter().map(|(_, shell)| *shell)
    }

    pub fn subjects(&self) -> impl Iterator<Item = (&SubjectPart, Pid, &Testimony)> {
        self.witnesses.all()
    }

    pub fn pids_of_program(&self, name: &str) -> Vec<Pid> {
        self.cast.named(name)
    }

    /// The last lines that the terminal showed.
    pub fn screen(&self) -> Vec<String> {
        self.terminals.last().map(|(pty, _)| pty.screen()).unwrap_or_default()
    }
}
