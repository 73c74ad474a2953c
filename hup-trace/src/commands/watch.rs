//! `watch`: trace the whole machine.

use std::{collections::VecDeque, future, io, time::Duration};

use anyhow::{Context, Result, ensure};
use tokio::{
    io::{Interest, unix::AsyncFd},
    signal::unix::{SignalKind, signal},
    time::sleep,
};

use crate::{
    cli::Watch,
    failure::{Verdict, tell},
    live::Live,
    machine::{self, Clock, Holders, kernel, processes},
    probe::{Probe, Scope, privileges},
    report::{self, Format, Report, Style},
    signal::Signal,
    trace::{
        Fact, Header, SECOND, Time,
        writer::{Destination, Rotation},
    },
};

/// After this many events, it looks up to see whether it should stop or take a census.
const BATCH: usize = 4096;
/// How long the hangup of its own terminal is followed, at most.
const OWN_HANGUP: Time = 5 * SECOND;
const NEWEST_TESTED: kernel::Version = (7, 3);

pub fn watch(options: &Watch, style: Style) -> Result<Verdict> {
    for user in options.filter.user.iter().filter(|user| user.parse::<u32>().is_err()) {
        ensure!(nix::unistd::User::from_name(user).is_ok_and(|found| found.is_some()), "there is no user {user:?}");
    }
    let Watch { max_size, max_files, max_total, .. } = *options;
    ensure!(
        max_size.zip(max_total).is_none_or(|(size, total)| total / 2 >= size),
        "--max-total must be at least twice --max-size, to hold the current file and the one before"
    );
    let rotation = max_size.map(|max_size| Rotation { max_size, max_files, max_total });
    let destination = options.recording.destination()?.map(|plain| Destination { rotation, ..plain });

    let clock = Clock::start();
    let probe = Probe::attach(&options.signal, Scope::Machine)?;
    let (filter, sees_refusals) = (options.filter.clone(), probe.sees_refusals());
    let header = Header { filter, sees_refusals, lean: options.lean, ..machine::header(&clock, &options.signal) };
    if kernel::is_after(NEWEST_TESTED) {
        let (major, minor) = NEWEST_TESTED;
        tell(format_args!(
            "Linux {major}.{minor} is the newest tested; `hup-trace doctor` checks the verdicts on this one"
        ));
    }
    let live = Live::start(probe, clock, &header, destination)?;
    let for_files = if rotation.is_some() { &privileges::MANAGE_FILES[..] } else { &[] };
    privileges::keep_only(&[&privileges::READ_PROC[..], for_files].concat())?;

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(follow(live, &header, options, style))?;
    Ok(Verdict::Fine)
}

async fn follow(mut live: Live, header: &Header, options: &Watch, style: Style) -> Result<()> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    // Under nohup, which this tool of all tools should not undo.
    let mut hangup = (!processes::ignores(Signal::HUP)).then(|| signal(SignalKind::hangup())).transpose()?;
    // SAFETY: stdout stays open for as long as the process lives.
    let stdout = unsafe { AsyncFd::register_with_interest(io::stdout(), Interest::ERROR) };
    let stdout = stdout.ok().filter(|_| !is_terminal());
    let arrived = live.probe.pump_in_background()?;
    live.accept_snapshot()?;
    let report = report::start(options.json.format(), style, header)?;
    if options.json.format() == Format::Text {
        let names: Vec<_> = header.signals.iter().map(|signal| signal.name()).collect();
        tell(format_args!("watching {}; Ctrl-C stops", names.join(", ")));
    }

    let mut watcher =
        Watcher { live, holders: Holders::start()?, report: Some(report), census: VecDeque::new(), census_read: 0 };
    release_free_memory();
    let end = sleep(options.duration.unwrap_or_default());
    tokio::pin!(end);
    let mut hung_up = None;
    let outcome = loop {
        let behind = match watcher.catch_up() {
            Ok(behind) => behind,
            Err(error) => break Err(error),
        };
        let (now, analysis) = (watcher.live.clock.now(), &watcher.live.analysis);
        // The reader may have died of the very hangup that is being recorded.
        hung_up = hung_up.or(watcher.report.is_none().then_some(now));
        let earliest_exit = hung_up.map(|time: Time| time + SECOND / 2);
        if hung_up.is_some_and(|time| now > time + OWN_HANGUP)
            || (analysis.is_quiet() && earliest_exit.is_some_and(|time| now >= time))
        {
            break Ok(());
        }
        let wake = [analysis.deadline(), behind.then_some(now), hung_up.map(|_| now + SECOND / 10)];
        let wake = wake.into_iter().flatten().min().map(|time| Duration::from_nanos(time.saturating_sub(now)));
        tokio::select! {
            biased;
            _ = interrupt.recv() => break Ok(()),
            _ = terminate.recv() => break Ok(()),
            () = &mut end, if options.duration.is_some() => break Ok(()),
            _ = async { hangup.as_mut()?.recv().await }, if hangup.is_some() && hung_up.is_none() => {
                hung_up = Some(watcher.live.clock.now());
            }
            _ = async { stdout.as_ref()?.ready(Interest::ERROR).await.ok() }, if stdout.is_some() && hung_up.is_none() => {
                watcher.report = None;
            }
            () = pause(wake) => {}
            () = arrived.notified() => {}
        }
    };
    // Whatever went wrong, the other of the recording and the report gets what is already known.
    outcome.and(watcher.finish())
}

/// The allocator would keep for good what loading the probe took.
fn release_free_memory() {
    // SAFETY: it has no preconditions.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0)
    };
}

fn is_terminal() -> bool {
    io::IsTerminal::is_terminal(&io::stdout())
}

async fn pause(time: Option<Duration>) {
    match time {
        None => future::pending().await,
        Some(Duration::ZERO) => tokio::task::yield_now().await,
        Some(time) => sleep(time).await,
    }
}

struct Watcher {
    live: Live,
    holders: Holders,
    /// `None` once there is nobody to read it.
    report: Option<Box<dyn Report>>,
    /// A census waits here until the events from before its reading have been analysed.
    census: VecDeque<Fact>,
    census_read: Time,
}

impl Watcher {
    /// Works through a batch of events. True if more are waiting.
    fn catch_up(&mut self) -> Result<bool> {
        let now = self.live.clock.now();
        if self.census.is_empty() && self.live.analysis.deadline().is_some_and(|due| due <= now) {
            self.take_census(false);
        }
        let (mut behind, mut active) = (true, false);
        for _ in 0..BATCH {
            let event = self.live.next_event();
            let time = event.as_ref().and_then(Fact::time);
            // A loss bears the time at which it was noticed, and may be older than the census.
            if time.is_none_or(|time| time > self.census_read) && !matches!(event, Some(Fact::Lost { .. })) {
                while let Some(fact) = self.census.pop_front() {
                    self.live.accept(fact)?;
                }
            }
            if let Some(event) = event {
                self.live.rotate_if_full(time.unwrap_or(now))?;
                self.live.accept(event)?;
                active = true;
            } else {
                behind = false;
            }
            self.show_records()?;
            if !behind {
                break;
            }
        }
        if active {
            self.holders.note_activity();
        }
        self.live.flush()?;
        self.show(|report| report.flush())?;
        Ok(behind)
    }

    fn take_census(&mut self, last: bool) {
        let now = self.live.clock.now();
        self.census = self.holders.census(&self.live.analysis.question(now, last), now).into();
        self.census_read = self.live.clock.now();
        self.live.probe.pump();
    }

    fn show_records(&mut self) -> Result<()> {
        while let Some(record) = self.live.analysis.next_record() {
            self.show(|report| report.record(record))?;
        }
        Ok(())
    }

    fn show(&mut self, write: impl FnOnce(&mut Box<dyn Report>) -> io::Result<()>) -> Result<()> {
        let Some(Err(error)) = self.report.as_mut().map(write) else { return Ok(()) };
        self.report = None;
        // A terminal that has hung up fails with EIO.
        let reader_has_gone = error.kind() == io::ErrorKind::BrokenPipe || error.raw_os_error() == Some(libc::EIO);
        if reader_has_gone { Ok(()) } else { Err(error).context("cannot write the report") }
    }

    fn finish(mut self) -> Result<()> {
        let drained = (|| {
            self.live.probe.pump();
            if self.catch_up()? || !self.live.analysis.is_quiet() {
                // A hangup that has just begun takes a few milliseconds to play out.
                std::thread::sleep(Duration::from_millis(100));
            }
            self.live.probe.detach();
            self.live.probe.pump();
            while self.catch_up()? {}
            self.live.end_gap_if_possible()?;
            self.take_census(true);
            self.catch_up()
        })();
        self.live.warn_of_open_gap();
        self.live.analysis.finish();
        self.show_records()?;
        drained.and(self.show(|report| report.finish()))
    }
}
