//! `watch`: trace the whole machine.

mod alarm;
mod outlet;
mod watchdog;
mod watcher;

use std::{
    env, io,
    path::Path,
    process,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use tokio::{
    io::{Interest, unix::AsyncFd},
    signal::unix::{self, SignalKind, signal},
    time::sleep,
};

use self::{alarm::Alarm, outlet::Outlet, watchdog::Watchdog, watcher::Watcher};
use crate::{
    cli::Watch,
    failure::{self, Verdict, tell},
    history::{History, Span},
    live::Live,
    machine::{self, Clock, kernel, processes},
    probe::{Probe, Scope, privileges},
    report::{self, Format, Spool, Style},
    signal::Signal,
    trace::{
        Header, Identity, Moment, SECOND, Time,
        writer::{Destination, Rotation},
    },
};

/// Once it has been told to stop, it waits this long for a reader who takes nothing.
const STALLED: Duration = Duration::from_secs(1);
/// How long the hangup of its own terminal is followed, at most.
const OWN_HANGUP: Time = 5 * SECOND;
const NEWEST_TESTED: kernel::Version = (7, 3);

pub fn watch(options: &Watch, style: Style) -> Result<Verdict> {
    let filter = options.filter.filter();
    ensure!(
        options.history.is_none() || options.signal.contains(&Signal::HUP),
        "--history needs HUP among the signals, to see closes"
    );
    for user in filter.user.iter().filter(|user| user.parse::<u32>().is_err()) {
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
    let follows_outside = options.history.is_some();
    let probe = Probe::attach(&options.signal, if follows_outside { Scope::MachineInFull } else { Scope::Machine })?;
    let sees_refusals = probe.sees_refusals();
    let header = Header {
        filter,
        sees_refusals,
        follows_outside,
        lean: options.lean,
        folds_deaths: options.fold,
        ..machine::header(&clock, &options.signal)
    };
    if kernel::is_after(NEWEST_TESTED) {
        let (major, minor) = NEWEST_TESTED;
        tell(format_args!(
            "Linux {major}.{minor} is the newest tested; `hup-trace doctor` checks the verdicts on this one"
        ));
    }
    let history = options.history.as_ref().map(|path| open_history(path, options.history_size, &header)).transpose()?;
    let mut live = Live::start(probe, clock, &header, destination)?;
    if history.is_some() {
        live.analysis.keep_accounts(None);
    }
    if options.fold {
        live.fold_repeats();
    }
    let for_files = if rotation.is_some() { &privileges::MANAGE_FILES[..] } else { &[] };
    // It runs no other program, so it needs no bounding set. Only with CAP_SETPCAP can it empty that.
    let _ = caps::clear(None, caps::CapSet::Bounding);
    privileges::keep_only(&[&privileges::READ_PROC[..], for_files].concat())?;
    let _deadlines = machine::errands::Deadlines::begin();

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(follow(live, history, &header, options, style))?;
    Ok(Verdict::Fine)
}

fn open_history(path: &Path, size: u64, header: &Header) -> Result<History> {
    let pid = process::id();
    // systemd sets the variable, which the children of a service may inherit.
    let supervised = env::var_os("INVOCATION_ID").is_some() && std::os::unix::process::parent_id() == 1;
    let span = Span {
        from: Moment(header.start),
        boot: header.boot_id.as_str().into(),
        watcher: Identity(pid, processes::start_of(pid).unwrap_or(0)),
        supervised,
        ..Span::default()
    };
    History::open(path, size, &header.host, span)
}

/// The signals that ask `watch` to stop.
struct StopSignals {
    interrupt: unix::Signal,
    terminate: unix::Signal,
    has_come: bool,
}

impl StopSignals {
    async fn next(&mut self) {
        tokio::select! {
            _ = self.interrupt.recv() => {}
            _ = self.terminate.recv() => {}
        }
        self.has_come = true;
    }
}

async fn follow(
    mut live: Live,
    history: Option<History>,
    header: &Header,
    options: &Watch,
    style: Style,
) -> Result<()> {
    let interrupt = signal(SignalKind::interrupt())?;
    let mut requests = StopSignals { interrupt, terminate: signal(SignalKind::terminate())?, has_come: false };
    // Under nohup, which this tool of all tools should not undo.
    let mut hangup = if processes::ignores(Signal::HUP) { None } else { Some(signal(SignalKind::hangup())?) };
    // SAFETY: stdout stays open for as long as the process lives.
    let stdout = unsafe { AsyncFd::register_with_interest(io::stdout(), Interest::ERROR) };
    let stdout = if is_terminal() { None } else { stdout.ok() };
    let alarm = Alarm::new()?;
    let arrived = live.probe.pump_in_background()?;
    live.accept_snapshot()?;

    let on_failure = Arc::clone(&arrived);
    let spool = Spool::start(move || on_failure.notify_one())?;
    let mut outlet = Outlet::new(report::start(options.json.format(), style, header)?, spool);
    // With nothing else to keep up, it is better to wait, and let the probe's queue fill.
    outlet.may_drop = history.is_some() || live.is_recording();
    if options.json.format() == Format::Text {
        let names: Vec<_> = header.signals.iter().map(|signal| signal.name()).collect();
        tell(format_args!("watching {}; Ctrl-C stops", names.join(", ")));
    }
    failure::never_wait_for_stderr();

    let mut watcher = Watcher::start(live, outlet, history)?;
    release_free_memory();
    let end = sleep(options.duration.unwrap_or_default());
    tokio::pin!(end);
    let mut hung_up: Option<Time> = None;
    let mut watchdog = Watchdog::of_unit();
    let outcome = loop {
        if !watcher.outlet.must_wait()
            && let Err(error) = watcher.catch_up()
        {
            break Err(error);
        }
        let now = watcher.live.clock.now();
        // The reader may have died of the very hangup that is being recorded.
        if !watcher.outlet.has_reader() {
            hung_up.get_or_insert(now);
        }
        let next_ping = watchdog.as_mut().map(|watchdog| watchdog.ping_if_due(now));
        let mut wake = watcher.deadline(now).into_iter().chain(next_ping).min();
        if let Some(time) = hung_up {
            if now > time + OWN_HANGUP || (watcher.live.analysis.is_quiet() && now >= time + SECOND / 2) {
                break Ok(());
            }
            wake = Some(wake.unwrap_or(Time::MAX).min(now + SECOND / 10));
        }
        tokio::select! {
            biased;
            () = requests.next() => break Ok(()),
            () = &mut end, if options.duration.is_some() => break Ok(()),
            _ = async { hangup.as_mut()?.recv().await }, if hangup.is_some() && hung_up.is_none() => {
                hung_up = Some(watcher.live.clock.now());
            }
            _ = async { stdout.as_ref()?.ready(Interest::ERROR).await.ok() }, if stdout.is_some() && hung_up.is_none() => {
                watcher.outlet.lose_reader();
            }
            paused = alarm.pause(wake.map(|time| Duration::from_nanos(time.saturating_sub(now)))) => {
                if let Err(error) = paused {
                    break Err(error.into());
                }
            }
            () = arrived.notified() => {}
        }
    };
    requests.has_come |= hung_up.is_some();
    let outcome = outcome.and(watcher.finish());
    wait_for_reader(spool, requests).await;
    outcome.and(watcher.outlet.flush(0))
}

/// Unless it has been told to stop, it waits as long as it takes, as for `| less`.
async fn wait_for_reader(spool: &Spool, mut requests: StopSignals) {
    let mut left = spool.unwritten_bytes();
    let mut progressed = Instant::now();
    while left > 0 {
        if requests.has_come && progressed.elapsed() >= STALLED {
            return tell(format_args!("warning: nothing read the last {left} bytes of the report"));
        }
        tokio::select! {
            () = requests.next() => {}
            () = sleep(progressed.elapsed().min(STALLED / 10)) => {}
        }
        if spool.unwritten_bytes() < left {
            left = spool.unwritten_bytes();
            progressed = Instant::now();
        }
    }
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
