//! Asks `journalctl`, for as long as a person will wait.

use std::{
    fs,
    io::{self, BufRead, BufReader},
    ops::Range,
    process::{Command, Stdio},
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::{Duration, Instant},
};

use super::{
    boots::ListedBoot,
    entries::{CORE_DUMPED, FIELDS, Gathered, SHUTDOWN_BEGINS, UNIT_STOPPING},
};
use crate::trace::{
    Moment, SECOND,
    system_log::{LONGEST_SHUTDOWN, Log, LogFlaw, LogObstacle, LogSource, Reach},
};

const PATIENCE: Duration = Duration::from_secs(10);

pub fn read(span: &Range<Moment>, units: &[String], log: &mut Log) -> Result<(), LogObstacle> {
    let mut boots = Vec::new();
    for_each_line(journalctl().arg("--list-boots"), PATIENCE, |line| {
        boots.extend(ListedBoot::parse(&String::from_utf8_lossy(line)));
    })?;
    let from = boots.iter().map(|boot| boot.span.start).min().ok_or(LogObstacle::Absent)?;
    let mut reach = Reach { source: LogSource::Journal, from, flaw: None };

    // It reads around the span, to see a shutdown whole.
    let mut wide = span.start.minus(LONGEST_SHUTDOWN)..span.end.min(Moment::now()).plus(LONGEST_SHUTDOWN);
    wide.start = wide.start.min(wide.end);
    let mut gathered = Gathered::default();
    if let Err(obstacle) = for_each_line(&mut search(&wide, units), PATIENCE, |line| gathered.add(line)) {
        reach.from = gathered.oldest.ok_or(obstacle)?;
        reach.flaw = Some(LogFlaw::Unfinished);
        wide.start = reach.from.plus(LONGEST_SHUTDOWN);
    }

    let this_boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().replace('-', "");
    for boot in &boots {
        let mut ends = gathered.ends_of(boot);
        if boot.id == this_boot {
            ends.pop();
        }
        log.boots.extend(ends.into_iter().filter(|it| wide.contains(&it.end)));
    }
    log.entries = gathered.entries;
    log.reach = Some(reach);
    Ok(())
}

/// With `--system` it fails for a user who may not read that, where it would otherwise show their own lines.
fn journalctl() -> Command {
    let mut command = Command::new("journalctl");
    command.args(["--system", "--no-pager"]).env("SYSTEMD_COLORS", "0");
    // From systemd 251 on, the list of boots ignores --utc.
    command.env("TZ", "UTC0").env("LC_ALL", "C.UTF-8").env_remove("LANGUAGE");
    command
}

/// The journal has an index for each of these matches. They only save time: each line is checked again.
fn search(span: &Range<Moment>, units: &[String]) -> Command {
    let mut command = journalctl();
    command.args(["--reverse", "--all", "--output=json", &format!("--output-fields={FIELDS}")]);
    command.arg(format!("--since=@{}", span.start.0 / SECOND)).arg(format!("--until=@{}", span.end.0 / SECOND));
    // An OOM kill is an error, and a fault is information.
    command.args(["_TRANSPORT=kernel", "PRIORITY=3", "PRIORITY=6"]);
    command.args(["+", "_SYSTEMD_UNIT=systemd-oomd.service", "_SYSTEMD_UNIT=earlyoom.service"]);
    command.args(["+", &format!("MESSAGE_ID={SHUTDOWN_BEGINS}"), &format!("MESSAGE_ID={CORE_DUMPED}")]);
    command.args(["+", "_PID=1", &format!("MESSAGE_ID={UNIT_STOPPING}")]);
    // "Killing process" is a notice, and has no id.
    command.args(["+", "_PID=1", "PRIORITY=5"]);
    command.args(["+", "_PID=1", "UNIT=shutdown.target", "UNIT=sysinit.target"]);
    command.args(units.iter().map(|unit| format!("UNIT={unit}")));
    command
}

pub fn for_each_line(
    command: &mut Command,
    patience: Duration,
    mut take: impl FnMut(&[u8]),
) -> Result<(), LogObstacle> {
    let deadline = Instant::now() + patience;
    let mut child = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    let stdout = child.stdout.take().ok_or(LogObstacle::Absent)?;
    let stderr = child.stderr.take().ok_or(LogObstacle::Absent)?;
    let complaints = thread::Builder::new().spawn(|| io::read_to_string(stderr).unwrap_or_default())?;
    let (sender, lines) = mpsc::sync_channel(256);
    let forward = move || BufReader::new(stdout).split(b'\n').map_while(Result::ok).try_for_each(|it| sender.send(it));
    thread::Builder::new().spawn(forward)?;
    loop {
        match lines.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            Ok(line) if Instant::now() < deadline => take(&line),
            Err(RecvTimeoutError::Disconnected) => break,
            _ => {
                let _ = child.kill();
                let _ = child.wait();
                return Err(LogObstacle::Failed(format!("journalctl did not finish in {} s", patience.as_secs())));
            }
        }
    }
    let status = child.wait()?;
    let complaints = complaints.join().unwrap_or_default();
    if complaints.contains("insufficient permissions") {
        return Err(LogObstacle::Forbidden);
    }
    if complaints.contains("No journal files were found") {
        return Err(LogObstacle::Absent);
    }
    if !status.success() {
        let last = complaints.lines().last().map_or(status.to_string(), String::from);
        return Err(LogObstacle::Failed(format!("journalctl: {last}")));
    }
    Ok(())
}
