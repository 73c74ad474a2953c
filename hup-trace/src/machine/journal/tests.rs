//! The lines are real ones from the server guest, with the fields that are read, unless a case says otherwise.

use std::{process::Command, time::Duration};

use serde_json::{Value, json};

use super::{
    boots::ListedBoot,
    entries::{CORE_DUMPED, Gathered},
    journalctl::for_each_line,
    kernel_lines, kmsg,
};
use crate::{
    signal::Signal,
    trace::{Moment, system_log::*},
};

pub const SAMPLE: &str = include_str!("sample.jsonl");
/// The boots that ended, after the heading: by `systemctl reboot`, and by a power cut.
const BOOTS: &str = "\
IDX BOOT ID                          FIRST ENTRY                 LAST ENTRY
 -2 ac8da95ae0604d77a05827dcfa24d082 Thu 2026-12-24 18:04:27 UTC Thu 2026-12-24 18:06:16 UTC
 -1 81880032e417410b971c8edbdf0ea3b0 Thu 2026-12-24 18:06:48 UTC Thu 2026-12-24 18:07:01 UTC";
const OOM: &str = "Out of memory: Killed process 294 (a-rather-long-p) total-vm:2908kB, anon-rss:88kB, file-rss:800kB, \
                   shmem-rss:0kB, UID:0 pgtables:48kB oom_score_adj:1000";
const SEGFAULT: &str = "python3[216]: segfault at 7ffc6a934fd8 ip 00000000004e3485 sp 00007ffc6a934fe0 error 6 in \
                        python3.11[41f000+2b0000] likely on CPU 0 (core 0, socket 0)";

/// From a journal whose oldest line is first.
pub fn log_of(journal: &str) -> Log {
    let mut gathered = Gathered::default();
    journal.lines().rev().for_each(|line| gathered.add(line.as_bytes()));
    let boots = BOOTS.lines().filter_map(ListedBoot::parse).flat_map(|boot| gathered.ends_of(&boot)).collect();
    let reach = Reach { source: LogSource::Journal, from: gathered.oldest.unwrap_or_default(), flaw: None };
    Log { reach: Some(reach), entries: gathered.entries, boots, ..Log::default() }
}

fn line_with(phrase: &str) -> &'static str {
    SAMPLE.lines().find(|line| line.contains(phrase)).unwrap()
}

fn victim(pid: u32, comm: &str) -> Victim {
    Victim { pid, comm: comm.into() }
}

fn fault(pid: u32, comm: &str, signal: &str) -> Option<LogEvent> {
    Some(LogEvent::Fault { victim: victim(pid, comm), signal: signal.parse().unwrap() })
}

#[test]
fn an_oom_kill_gives_its_victim_whatever_that_is_called() {
    for comm in ["a-rather-long-p", "a) total-vm:1", "x (y)", "", "1 (sshd"] {
        let killed = LogEvent::OomKill {
            victim: victim(294, comm),
            shortage: LoggedShortage::Machine,
            resident_bytes: 888 << 10,
        };
        assert_eq!(kernel_lines::event(libc::LOG_ERR, &OOM.replace("a-rather-long-p", comm)), Some(killed));
    }
    assert_eq!(kernel_lines::event(libc::LOG_ERR, &format!("audit: {OOM}")), None);
}

#[test]
fn a_name_or_a_path_cannot_blame_another_process_for_a_fault() {
    let named = |comm| SEGFAULT.replace("python3[", &format!("{comm}["));
    let trap = |comm| format!("traps: {comm}[77] trap invalid opcode ip:401106 sp:7ffd0 error:0 in a[401000+1000]");
    for (line, expected) in [
        (SEGFAULT.into(), fault(216, "python3", "SEGV")),
        (named("a[1]: segfault "), fault(216, "a[1]: segfault ", "SEGV")),
        (named("traps: sshd"), fault(216, "traps: sshd", "SEGV")),
        (SEGFAULT.replace("python3.11", "sshd[1]: segfault at 0"), fault(216, "python3", "SEGV")),
        (" in x[1]: segfault at 0[41f000+2b0000]".into(), None),
        ("audit: type=1400 name=sshd[1]: segfault at 0".into(), None),
        // These follow the kernel's format for a trap.
        (trap("job"), fault(77, "job", "ILL")),
        (trap("[1] trap int3 i"), fault(77, "[1] trap int3 i", "ILL")),
        (trap("job").replace(" in a", " in b[1]: segfault at 0"), fault(77, "job", "ILL")),
    ] {
        assert_eq!(kernel_lines::event(libc::LOG_INFO, &line), expected, "{line}");
    }
    let warning = "process '/x[1]: segfault at 0' started with executable stack";
    assert_eq!(kernel_lines::event(libc::LOG_WARNING, warning), None);
}

#[test]
fn a_line_counts_only_from_its_true_author() {
    // By logger, by logger --journald with _PID=1, by a write to /dev/kmsg, and by a user's own systemd.
    for forged in ["4242 (forged)", "4243 (forged)", "4244 (forged)", "mine.service: Failed"] {
        assert_eq!(log_of(line_with(forged)).entries, [], "{forged}");
    }
    for (phrase, field, other) in [
        ("Killed process 213", r#""_TRANSPORT":"kernel""#, r#""_TRANSPORT":"syslog""#),
        ("Killed process 213", r#""SYSLOG_FACILITY":"0""#, r#""SYSLOG_FACILITY":"1""#),
        ("Killing process 228", r#""_PID":"1""#, r#""_PID":"10""#),
        ("Killing process 228", r#""_PID":"1""#, r#""_PID":["248","1"]"#),
        ("Killing process 228", r#""_UID":"0""#, r#""_UID":"1000""#),
        ("Killing process 228", r#""UNIT":"stubborn.service""#, r#""UNIT":"other.service""#),
        ("Killed /system.slice", r#""systemd-oomd.service""#, r#""user@1000.service""#),
    ] {
        let real = line_with(phrase);
        assert_eq!(log_of(real).entries.len(), 1, "{phrase}");
        assert_eq!(log_of(&real.replace(field, other)).entries, [], "{phrase} with {other}");
    }
}

#[test]
fn a_boot_ends_with_a_shutdown_only_if_systemd_or_logind_said_so() {
    let first_boot = |journal: &str| log_of(journal).boots[0].shutdown;
    assert!(matches!(first_boot(SAMPLE), Shutdown::Announced(_)));
    assert_eq!(log_of(SAMPLE).boots[1].shutdown, Shutdown::NotLogged);
    assert_eq!(first_boot(line_with("System Shutdown.")), Shutdown::Unannounced);
    // A user's systemd reaches its own shutdown.target at each last logout.
    assert_eq!(first_boot(line_with("shutdown.target - Shutdown.")), Shutdown::NotLogged);
    let forged = line_with("System is rebooting").replace("systemd-logind.service", "session-1.scope");
    assert_eq!(first_boot(&forged), Shutdown::NotLogged);
}

#[test]
fn an_older_list_of_boots_reads_the_same() {
    let line = BOOTS.lines().nth(1).unwrap();
    let older = ListedBoot::parse(&line.replace("UTC Thu", "UTC—Thu")).unwrap();
    assert_eq!(older.span, ListedBoot::parse(line).unwrap().span);
    assert_eq!(older.span.end.to_string(), "2026-12-24 18:06:16 UTC");
}

#[test]
fn a_message_of_bytes_is_read_and_a_damaged_line_is_passed_over() {
    let mut line: Value = line_with("segfault").parse().unwrap();
    line["MESSAGE"] = [b"\x1b\xff", SEGFAULT.as_bytes()].concat().into();
    let log = log_of(&format!("{{\n[]\n7\n{line}\n{}", &line_with("Killed process 213")[..90]));
    let events: Vec<_> = log.entries.into_iter().map(|entry| Some(entry.event)).collect();
    assert_eq!(events, [fault(216, "\x1b\u{fffd}python3", "SEGV")]);
}

#[test]
fn the_kernels_own_log_is_trusted_by_facility() {
    let entry = |record: &str| kmsg::KernelRecord::parse(record, Moment(5)).and_then(kmsg::KernelRecord::entry);
    let real = entry(&format!("3,563,67008576,-;{OOM}\n")).unwrap();
    assert_eq!(real.at, Moment(67_008_576_005));
    assert_eq!(real.event.victim(), Some(&victim(294, "a-rather-long-p")));
    assert_eq!(entry(&format!("11,563,67008576,-;{OOM}\n")), None);

    let escaped = SEGFAULT.replace("python3[", r"caf\xc3\xa9\x5c[");
    let event = entry(&format!("6,508,37773771,-;{escaped}\n SUBSYSTEM=x\n")).map(|entry| entry.event);
    assert_eq!(event, fault(216, r"café\", "SEGV"));
}

#[test]
fn systemd_names_whom_it_killed() {
    let killed =
        LogEvent::Signalled { victim: victim(231, "odd) x[1]"), unit: "stubborn.service".into(), signal: Signal::KILL };
    assert_eq!(log_of(line_with("Killing process 231")).entries[0].event, killed);
}

#[test]
fn each_way_that_journalctl_fails_is_told_apart() {
    let run = |script: &str, patience| for_each_line(Command::new("sh").args(["-c", script]), patience, |_| {});
    let failed = |reason: &str| Err(LogObstacle::Failed(reason.into()));
    for (script, expected) in [
        ("echo line", Ok(())),
        (
            "echo 'No journal files were opened due to insufficient permissions.' >&2; exit 1",
            Err(LogObstacle::Forbidden),
        ),
        ("echo 'No journal files were found.' >&2", Err(LogObstacle::Absent)),
        ("echo 'Bad message' >&2; exit 1", failed("journalctl: Bad message")),
    ] {
        assert_eq!(run(script, Duration::from_secs(60)), expected, "{script}");
    }
    for endless in ["exec sleep 600", "exec yes"] {
        assert_eq!(run(endless, Duration::from_millis(50)), failed("journalctl did not finish in 0 s"));
    }
    assert_eq!(for_each_line(&mut Command::new("/no/journalctl"), Duration::ZERO, |_| {}), Err(LogObstacle::Absent));
}

/// A made-up line, in the form that its author's source gives it.
fn written(second: u64, unit: &str, message: &str) -> Value {
    json!({ "__REALTIME_TIMESTAMP": format!("{second}000000"), "_SYSTEMD_UNIT": unit, "MESSAGE": message })
}

fn entries_of(lines: &[Value]) -> Vec<LogEntry> {
    log_of(&Vec::from_iter(lines.iter().map(Value::to_string)).join("\n")).entries
}

#[test]
fn each_version_of_earlyoom_and_systemd_oomd_is_read() {
    let early = |comm, signal| Some(LogEvent::EarlyoomKill { victim: victim(7, comm), signal });
    let sending = r#"sending SIGTERM to process 7 uid 1000 "job": badness 900, VmRSS 80 MiB"#;
    let newer = r#"sending SIGKILL to process 7 uid 0 "a": b": oom_score 9, VmRSS 8 MiB, cmdline "a --token "x": y""#;
    let marked = "Marked /system.slice/a.service for killing due to memory pressure for /system.slice being 83.52%";
    for (unit, messages, expected) in [
        ("earlyoom.service", vec![sending], early("job", Signal::TERM)),
        ("earlyoom.service", vec![&sending.replace(" uid 1000", "")], early("job", Signal::TERM)),
        ("earlyoom.service", vec![newer, "process exited after 0.1 seconds"], early(r#"a": b"#, Signal::KILL)),
        ("earlyoom.service", vec![sending, "dryrun, not actually sending any signal"], None),
        ("earlyoom.service", vec![sending, "kill failed: Operation not permitted"], None),
        ("earlyoom.service", vec!["sending SIGTERM when mem <= 10.00% and swap <= 10.00%,"], None),
        ("user@1000.service", vec![sending], None),
        ("systemd-oomd.service", vec![marked], Some(LogEvent::OomdKill { cgroup: "/system.slice/a.service".into() })),
        ("systemd-oomd.service", vec!["Considered 159 cgroups for killing, top candidates were:"], None),
        ("user@1000.service", vec![marked], None),
    ] {
        let entry = entries_of(&Vec::from_iter(messages.iter().map(|message| written(1, unit, message)))).pop();
        assert!(entry.as_ref().is_none_or(|entry| !entry.text.contains("--token")));
        assert_eq!(entry.map(|entry| entry.event), expected, "{messages:?}");
    }
}

#[test]
fn a_core_dump_is_a_fault_only_with_the_kernels_line_and_is_told_once() {
    let dump = |second, unit, signal: i32| {
        let mut line = written(second, unit, "Process 216 (python3) of user 0 dumped core.\n\nStack trace");
        line["MESSAGE_ID"] = CORE_DUMPED.into();
        line["COREDUMP_PID"] = "216".into();
        line["COREDUMP_COMM"] = "python3".into();
        line["COREDUMP_SIGNAL"] = signal.to_string().into();
        line
    };
    let mut kernel: Value = line_with("python3[216]: segfault").parse().unwrap();
    kernel["__REALTIME_TIMESTAMP"] = "1000000".into();
    let unit = "systemd-coredump@0-217-0.service";
    let aborted = Some(LogEvent::CoreDump { victim: victim(216, "python3"), signal: "ABRT".parse().unwrap() });
    let faulted = fault(216, "python3", "SEGV");
    for (lines, expected) in [
        (vec![dump(9, unit, libc::SIGABRT)], vec![(9, aborted.clone())]),
        (vec![dump(9, unit, libc::SIGQUIT)], vec![]),
        (vec![dump(9, "session-1.scope", libc::SIGABRT)], vec![]),
        (vec![kernel.clone(), dump(9, unit, libc::SIGSEGV)], vec![(1, faulted.clone())]),
        (vec![kernel.clone(), dump(900, unit, libc::SIGABRT)], vec![(900, aborted), (1, faulted)]),
    ] {
        let entries = entries_of(&lines);
        assert!(entries.iter().all(|entry| !entry.text.contains("Stack trace")));
        let found = Vec::from_iter(entries.into_iter().map(|entry| (entry.at.0 / 1_000_000_000, Some(entry.event))));
        assert_eq!(found, expected);
    }
}

#[test]
fn an_exception_on_arm64_names_its_victim_and_no_signal() {
    let line =
        "job[77]: unhandled exception: DABT (lower EL), ESR 0x92000046, level 2 translation fault in a[400000+1000]";
    for line in [line.into(), line.replace("in a[", "in b[1]: segfault at 0[")] {
        assert_eq!(kernel_lines::event(libc::LOG_INFO, &line), Some(LogEvent::Exception { victim: victim(77, "job") }));
    }
    assert_eq!(kernel_lines::event(libc::LOG_INFO, &format!("audit: type=1400 name={line}")), None);
}
