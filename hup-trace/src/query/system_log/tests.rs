use super::*;
use crate::{
    analysis::DeathCause::{self, *},
    machine::journal::tests::{SAMPLE, log_of},
    report::words::{logged_evidence, logged_notes, logged_summary},
};

fn ask(log: &Log, subject: &str) -> Consulted {
    sift(log, &subject.parse().unwrap(), &[Period::ALWAYS])
}

fn without(phrase: &str) -> Log {
    log_of(&SAMPLE.lines().filter(|line| !line.contains(phrase)).collect::<Vec<_>>().join("\n"))
}

#[track_caller]
fn assert_told(found: &[LoggedMatch], expected: &[(DeathCause, &str)]) {
    let told: Vec<_> = found.iter().map(|logged| (logged.account.cause, logged_summary(logged))).collect();
    let is_like = |(logged, (cause, phrase)): (&LoggedMatch, &(DeathCause, &str))| {
        logged.account.cause == *cause && logged_summary(logged).contains(phrase)
    };
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(is_like), "{told:#?}");
}

#[test]
fn a_line_that_names_the_process_or_its_unit_is_an_answer() {
    let log = log_of(SAMPLE);
    for (subject, cause, phrase) in [
        ("213", OutOfMemory, "a cgroup that it was in reached its memory limit; it held 34.5 MiB (status 137)"),
        ("294", OutOfMemory, "the machine ran out of memory"),
        ("216", Crash, "python3[216] crashed with SIGSEGV (status 139)"),
        ("/usr/bin/sleep", Kill, "sleep[228] was killed by systemd as it stopped stubborn.service (status 137)"),
        ("batch", OutOfMemory, "a process in it was killed for lack of memory"),
        ("pressed.service", OutOfMemory, "systemd-oomd killed the processes in /system.slice/pressed.service"),
        ("shot", Unknown, "failed; its main process died of SIGKILL (status 137)"),
        ("fails", Unknown, "failed; its main process exited with status 3"),
        ("slow", Unknown, "ran into one of its time limits"),
        ("termed", Unknown, "includes a death by SIGHUP, SIGINT, SIGTERM"),
        ("stubborn", Kill, "was stopped by systemd; its main process died of SIGKILL"),
        ("nightly", Shutdown, "was stopped by systemd, while the machine was shutting down"),
    ] {
        assert_told(&ask(&log, subject).answers, &[(cause, phrase)]);
    }
    assert_told(&ask(&log, "python3").answers, &[(Crash, "[216]"), (OutOfMemory, "[213]")]);
}

#[test]
fn a_forged_line_or_a_near_name_is_no_answer() {
    let log = log_of(SAMPLE);
    for subject in ["forged", "4242", "4243", "4244", "mine", "1", "21", "python", "slee", "odd", "Batch"] {
        let consulted = ask(&log, subject);
        assert_told(&consulted.answers, &[]);
        let mut may_be_it = consulted
            .possibilities
            .iter()
            .filter_map(|logged| logged.account.victim().map(|victim| victim.comm.as_str()));
        assert!(may_be_it.all(|comm| comm == "python3"), "{subject}");
    }
}

#[test]
fn an_interpreter_or_the_start_of_a_name_is_only_a_possibility() {
    let log = log_of(SAMPLE);
    let script = ask(&log, "train.py");
    assert_told(&script.answers, &[]);
    let doubt = "does not say whether python3 was running train.py";
    assert_told(&script.possibilities[..2], &[(Crash, doubt), (OutOfMemory, doubt)]);

    let long = ask(&log, "a-rather-long-program-name.bin");
    assert_told(&long.answers, &[]);
    assert_told(&long.possibilities[..1], &[(OutOfMemory, "only the first 15 bytes")]);

    assert!(ask(&log, "app.jar").possibilities.iter().all(|logged| logged.account.victim().is_none()));
}

#[test]
fn beside_an_answer_only_a_later_death_of_a_script_is_guessed() {
    let killed_as = |name: &str| ask(&log_of(&SAMPLE.replace("213 (python3)", &format!("213 ({name})"))), name);
    assert_told(&killed_as("train.py").possibilities, &[(Crash, "whether python3 was running train.py")]);
    assert_told(&killed_as("tail").answers, &[(OutOfMemory, "tail[213]")]);
    assert_told(&killed_as("tail").possibilities, &[]);
}

#[test]
fn what_ends_many_processes_is_a_possibility_for_any() {
    let consulted = ask(&log_of(SAMPLE), "999");
    let expected =
        [(Unknown, "a power cut"), (Shutdown, "shut down or rebooted"), (SessionCleanup, "login session 1,")];
    assert_told(&consulted.possibilities, &expected);
    assert!(logged_notes(&consulted).concat().contains("Not shown: 1 more line"));
    assert_told(&ask(&without("Stopping session"), "999").possibilities[2..], &[(OutOfMemory, "systemd-oomd")]);
}

#[test]
fn a_stop_just_before_a_shutdown_that_nobody_announced_is_given_no_cause() {
    assert_told(&ask(&without("System is rebooting"), "nightly").answers, &[(Unknown, "was stopped by systemd")]);
}

/// Debian 12's systemd logs only SIGKILL in this way, so the line is a real one with another unit and signal.
#[test]
fn a_sigterm_that_the_process_outlived_is_an_event_of_its_later_death() {
    let real = SAMPLE.lines().find(|line| line.contains("Killing process 228")).unwrap();
    let kill = real.replace("stubborn.service", "session-7.scope");
    let term = kill.replace("SIGKILL", "SIGTERM");
    let sent = ask(&log_of(&term), "228").answers;
    assert_told(&sent, &[(SessionCleanup, "sent SIGTERM by systemd as it ended login session 7; the log does not")]);
    assert!(sent[0].account.signal.is_none());
    let killed = ask(&log_of(&format!("{term}\n{kill}")), "228").answers;
    assert_told(&killed, &[(SessionCleanup, "was killed")]);
    assert!(matches!(&killed[0].account.events[..], [event] if event.text.ends_with("with signal SIGTERM.")));

    // After a SIGKILL, the same pid and name are another process.
    let two = ask(&log_of(&format!("{kill}\n{kill}")), "228").answers;
    assert_told(&two, &[(SessionCleanup, "was killed"), (SessionCleanup, "was killed")]);
    let other = ask(&log_of(&format!("{}\n{kill}", term.replace("(sleep)", "(other)"))), "228").answers;
    assert_told(&other, &[(SessionCleanup, "sleep[228] was killed"), (SessionCleanup, "other[228] was sent SIGTERM")]);
}

#[test]
fn only_the_spans_are_asked() {
    let log = log_of(SAMPLE);
    let crash = ask(&log, "216").answers[0].account.at;
    let around =
        [Period { from: Moment(0), until: crash.minus(1) }, Period { from: crash.plus(1), until: crash.plus(2) }];
    let consulted = sift(&log, &Subject::Name("python3".into()), &around);
    assert_told(&consulted.answers, &[(OutOfMemory, "[213]")]);
    assert_told(&consulted.possibilities, &[]);
}

#[test]
fn a_cap_is_counted_and_a_name_stays_text() {
    let crash = SAMPLE.lines().find(|line| line.contains("segfault")).unwrap().replace("python3[", r"\u001b[2J[");
    let consulted = ask(&log_of(&vec![crash; MOST_SHOWN + 2].join("\n")), "216");
    assert_eq!(consulted.answers.len(), MOST_SHOWN);
    assert!(logged_notes(&consulted).concat().contains("Not shown: 2 more lines"));
    assert!(
        !format!("{}{}", logged_summary(&consulted.answers[0]), logged_evidence(&consulted.answers[0]))
            .contains('\x1b')
    );
}

#[test]
fn in_a_container_the_kernels_pids_are_not_used() {
    let log = Log { is_in_container: true, ..log_of(SAMPLE) };
    assert_told(&ask(&log, "213").answers, &[]);
    assert!(logged_notes(&ask(&log, "213")).concat().contains("not this container's"));
    assert_eq!(ask(&log, "228").answers.len(), 1);
}

#[test]
fn what_could_not_be_read_is_not_called_checked() {
    let unread = vec![(LogSource::Journal, LogObstacle::Forbidden), (LogSource::Kernel, LogObstacle::Absent)];
    let notes = logged_notes(&ask(&Log { unread, ..Log::default() }, "job"));
    assert_eq!(
        notes,
        ["This user may not read the system's journal; sudo may tell more.", "Could not find the kernel's log."]
    );
    assert!(logged_notes(&ask(&log_of(SAMPLE), "job")).concat().contains("A hangup or a plain kill leaves no line"));
}
