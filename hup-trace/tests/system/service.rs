//! A rotating `watch` through restarts, crashes and a full disk.

mod floods;
mod old_kernels;
mod secrets;
pub mod sockets;
mod stalls;

use std::{fs, os::unix::net::UnixDatagram, thread, time::Duration};

use crate::support::*;

const BRIEFLY: &str = "hup-trace watch -o logs/kept --duration 0";

fn files(lab: &Lab) -> Vec<String> {
    lab.run("ls -v logs").stdout.lines().map(String::from).collect()
}

#[test]
fn the_units_command_runs_with_its_capabilities_and_restarts_erase_nothing() {
    let lab = Lab::new();
    let unit = include_str!("../../../packaging/hup-trace.service");
    let setting = |key: &str| unit.lines().find_map(|line| line.strip_prefix(key)).unwrap();
    let for_setpriv = |name: &str| match name.strip_prefix("CAP_") {
        Some(name) => format!(",+{}", name.to_lowercase()),
        None => format!(",+cap_{name}"),
    };
    let capabilities: String = setting("CapabilityBoundingSet=").split(' ').map(for_setpriv).collect();
    let command = setting("ExecStart=").replace("/usr/bin/", "").replace("/var/log/hup-trace", "logs");
    let command = command.replace("/var/lib/hup-trace", "history");
    assert!(!command.contains("/var/"), "the test must stay in its folder");
    lab.run("mkdir logs");
    for _ in 0..10 {
        lab.run(&format!("setpriv --no-new-privs --bounding-set=-all{capabilities} {command} --duration 0")).exits(0);
    }
    assert_eq!(files(&lab).len(), 10);
    assert_eq!(lab.read("history/coverage.jsonl").matches("stopped").count(), 10);
}

#[test]
fn the_watchdog_is_pinged_while_idle_and_only_by_the_process_that_it_watches() {
    let lab = Lab::new();
    let systemd = UnixDatagram::bind(lab.path("notify")).unwrap();
    systemd.set_nonblocking(true).unwrap();
    let is_pinged = || {
        let mut message = [0; 64];
        systemd.recv(&mut message).is_ok_and(|length| message[..length] == *b"WATCHDOG=1")
    };
    let unit = "env NOTIFY_SOCKET=notify WATCHDOG_USEC=60000";
    lab.run(&format!("{unit} WATCHDOG_PID=1 hup-trace watch --duration 0")).exits(0);
    assert!(!is_pinged());
    let _watcher = Watcher::start_under(&lab, &format!("{unit} WATCHDOG_PID=$$"), "");
    (0..3).for_each(|_| wait_until("it pings", is_pinged));
}

#[test]
fn the_oldest_files_are_deleted_by_count_or_by_bytes_and_no_other_file_is() {
    let lab = Lab::new();
    lab.run(&format!("mkdir logs; {BRIEFLY}; echo precious > logs/kept.1")).exits(0);
    lab.run("for n in 2 3 4 5; do cp logs/kept logs/kept.$n; truncate -s 10M logs/kept.$n; done").exits(0);
    lab.run(&format!("{BRIEFLY} --max-size 10MiB --max-total 45MiB")).exits(0);
    assert_eq!(files(&lab), ["kept", "kept.1", "kept.3", "kept.4", "kept.5", "kept.6"]);
    lab.run(&format!("{BRIEFLY} --max-size 10MiB --max-files 3")).exits(0);
    assert_eq!(files(&lab), ["kept", "kept.1", "kept.6", "kept.7"]);
    lab.run(&format!("{BRIEFLY} --max-size 10MiB --max-total 15MiB")).exits(2).tells("twice");
}

#[test]
fn it_starts_whatever_a_crash_left_behind() {
    let lab = Lab::new();
    lab.run("mkdir logs");
    for remains in ["true", r#"printf '{"rec'"#, r#"printf '{"recording":{"for'"#, "head -c 8192 /dev/zero"] {
        lab.run(&format!("{remains} > logs/kept; {BRIEFLY} --max-size 1M && hup-trace explain logs/kept")).exits(0);
        assert_eq!(files(&lab), ["kept"], "{remains}");
    }
}

#[test]
fn all_that_was_reported_before_a_sigkill_is_in_the_recordings() {
    let lab = Lab::new();
    lab.run("mkdir logs");
    lab.start("bash -c 'while fixture catch=HUP forks=5 storm=5 exit; do sleep 0.01; done'");
    let mut reported = 0;
    for round in 0..12 {
        let watch = lab.start(&format!("hup-trace watch --json -o logs/kept --max-size 100k > report-{round}"));
        let report = || lab.read(&format!("report-{round}"));
        // The first are killed while they start, and the others at work.
        wait_until("it reports", || round < 4 || report().contains("SIGHUP"));
        thread::sleep(Duration::from_millis(round * 7919 % 200));
        assert!(watch.is_alive());
        watch.signal(SIGKILL);
        watch.wait_for_death();
        reported += report().matches(r#""type":"signal""#).count();
    }
    let explained = lab.run("hup-trace explain logs --json").exits(0);
    assert!(!explained.stderr.contains("passed over"), "{}", explained.stderr);
    assert!(explained.stdout.matches(r#""type":"signal""#).count() >= reported);
}

#[test]
fn no_line_of_the_report_is_too_long_for_journald() {
    let lab = Lab::new();
    // One close sets off all the others, so they are one story.
    let terminal = Terminal::open(&lab, "fixture terminals=300x0 as=emulator");
    lab.find("emulator");
    let (leader, watcher) = (terminal.leader(), Watcher::start(&lab, ""));
    terminal.close();
    watcher.expect(json!({ "type": "sessions" }));
    let trace = watcher.until_closed(leader);
    assert!(trace.0.iter().all(|record| record.to_string().len() < 48 << 10));
    let listed = trace.0.iter().filter_map(|record| record["sessions"].as_array()).flatten();
    assert_eq!(listed.filter(|session| session["leader"]["comm"] == "leader").count(), 300);
}

#[test]
fn a_full_disk_leaves_a_counted_gap_and_the_next_close_is_recorded() {
    let lab = Lab::new();
    lab.run("mkdir logs");
    let fill = "cat /dev/zero > logs/filler 2>/dev/null";
    let owner = lab.start(&format!(
        "unshare --mount bash -c 'mount -t tmpfs -o size=4m none logs; {fill}; exec fixture as=owner'"
    ));
    lab.find("owner");
    let inside = format!("nsenter --mount --wd --target {owner}");
    let watch = lab.start(&format!("{inside} hup-trace watch --json -o logs/kept --max-size 8M > report 2> log"));
    wait_until("it starts on a full disk", || lab.read("report").contains('\n'));

    let mut jobs = Vec::new();
    for round in 1..=2 {
        wait_until("the gap begins", || {
            lab.run("fixture forks=20 exit");
            lab.read("log").matches("No space left").count() == round
        });
        // Only the recap can tell of this session, which begins in the gap.
        let terminal = Terminal::bash(&lab, &format!("nohup fixture as=job-{round} &"));
        jobs.push(lab.find(&format!("job-{round}")));
        lab.run(&format!("{inside} rm logs/filler")).exits(0);
        wait_until("the gap ends", || {
            lab.run("true");
            lab.read("log").matches("facts were lost").count() == round
        });
        terminal.close();
        wait_until("the close is told", || lab.read("report").matches(r#""type":"survivor""#).count() >= round);
        lab.run(&format!("{inside} sh -c '{fill}'"));
    }
    watch.signal(SIGTERM);
    assert_eq!(watch.exit_code(), 0);

    let told = lab.run(&format!("{inside} sh -c 'rm logs/filler; hup-trace explain logs --json'")).exits(0);
    for job in jobs {
        told.trace().one(hup_to(job, json!({ "cause": "forward", "actor": { "command": "bash --norc -i" } })));
        told.trace().one(survivor(job, "ignored"));
    }
    let log = fs::read_to_string(lab.path("log")).unwrap();
    let counts =
        log.lines().filter_map(|line| line.strip_suffix(" facts were lost")?.rsplit(' ').next()?.parse::<u64>().ok());
    assert_eq!((told.trace().lost(), told.stderr.as_str()), (counts.sum(), ""));
}
