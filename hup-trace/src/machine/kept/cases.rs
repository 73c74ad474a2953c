//! Who is on a kept terminal, and in which state.

use super::{
    JobState::*,
    state::{Signs, judge},
    *,
};
use crate::trace::{InCall, Process, State};

const USER: u32 = 1000;
const DEVPTS: u64 = 24;
const SHELL: Pid = 10;
const JOB: Pid = 20;
const HOLDER_PID: Pid = 90;

fn holder() -> Holder {
    Holder::parse(HOLDER_PID, USER, b"hup-trace-keep\0pts/3\x0024\0/log\0/socket\x0010\0").unwrap()
}

fn slave(name: &str) -> OpenTerminal {
    OpenTerminal { name: name.into(), devpts: DEVPTS, ..OpenTerminal::default() }
}

/// In the foreground of the kept terminal.
fn process(pid: Pid, ppid: Pid, comm: &str) -> Seen {
    let ids = Process { pid, ppid, pgid: pid, foreground: pid, sid: SHELL, uid: USER, ..Process::default() };
    let process = Process { comm: comm.into(), tty: "pts/3".into(), devpts: DEVPTS, ..ids };
    Seen { process, terminals: vec![slave("pts/3")], ..Seen::default() }
}

fn move_to(seen: &mut Seen, tty: &str, sid: Pid) {
    (seen.process.tty, seen.process.sid) = (tty.into(), sid);
}

#[test]
fn a_holders_arguments_are_read_as_either_version_writes_them() {
    let parse = |text: &str| Holder::parse(1, USER, text.replace(' ', "\0").as_bytes());
    assert_eq!((holder().socket, holder().session), (Some("/socket".into()), Some(SHELL)));
    let old = parse("hup-trace-keep pts/3 24 /log ").unwrap();
    assert_eq!((old.log.as_str(), old.socket, old.session), ("/log", None, None));
    for other in ["", "hup-trace-keep pts/3 24 ", "hup-trace-keep pts/../null 24 /log ", "sleep pts/3 24 /log "] {
        assert_eq!(parse(other), None, "{other}");
    }
}

#[test]
fn a_process_is_kept_if_the_terminal_is_its_own_or_is_relayed_to_it() {
    type Change = fn(&mut Seen);
    let table: [(&str, &str, Change, bool); 10] = [
        ("on it", "make", |_| {}, true),
        ("its shell has exited", "make", |job| (job.process.tty, job.terminals) = Default::default(), true),
        ("detached, with it open", "make", |job| move_to(job, "", JOB), true),
        ("detached, with it closed", "make", |job| (move_to(job, "", JOB), job.terminals.clear()).1, false),
        ("a multiplexer", "make", |job| (move_to(job, "", JOB), job.process.comm = "tmux: server".into()).1, false),
        ("in sudo's pty", "sudo", |job| move_to(job, "pts/4", JOB), true),
        ("in xterm's pty", "xterm", |job| move_to(job, "pts/4", JOB), false),
        ("its devpts is not known", "make", |job| job.process.devpts = 0, true),
        ("a container's pts/3", "make", |job| (job.process.sid, job.process.devpts) = (JOB, 51), false),
        ("perhaps a container's", "make", |job| (job.process.sid, job.process.devpts) = (JOB, 0), false),
    ];
    for (what, parent, change, is_kept) in table {
        let mut job = process(JOB, 15, "job");
        change(&mut job);
        let terminals = KeptTerminals::new(vec![holder()], vec![process(15, SHELL, parent), job]);
        assert_eq!(terminals.holder_of(JOB).is_some(), is_kept, "{what}");
    }
}

#[test]
fn a_holder_is_believed_as_far_as_it_can_be_checked() {
    for (uid, files_unread, has_master, is_believed) in [
        (USER, true, false, true),
        (0, true, false, true),
        (USER + 1, true, false, false),
        (USER, false, false, false),
        (USER + 1, false, true, true),
    ] {
        let terminals = Vec::from_iter(has_master.then(|| OpenTerminal { master: true, ..slave("pts/3") }));
        let mut seen = Seen { files_unread, terminals, ..process(HOLDER_PID, 1, "hup-trace-keep") };
        move_to(&mut seen, "", HOLDER_PID);
        let kept = KeptTerminals::new(vec![Holder { uid, ..holder() }], vec![process(JOB, SHELL, "job"), seen]);
        assert_eq!(kept.holder_of(JOB).is_some(), is_believed, "{uid} {files_unread} {has_master}");
    }
}

#[test]
fn a_job_waits_for_input_only_where_something_shows_it() {
    fn call(seen: &mut Seen, number: libc::c_long, descriptor: u32) {
        seen.call = Some(InCall { syscall: number as i32, arguments: [descriptor, 0, 0] });
    }
    let quiet = Signs::default();
    let (read, raw) = (Signs { has_reader: true, ..quiet }, Signs { is_raw: true, ..quiet });
    let read_by_it = Signs { sleeps_like_reader: true, ..read };
    type Change = fn(&mut Seen);
    let table: [(&str, Change, Option<Signs>, JobState); 13] = [
        ("it reads the terminal", |job| call(job, libc::SYS_read, 0), None, WaitingForInput),
        ("it reads a pipe", |job| call(job, libc::SYS_read, 5), Some(raw), Running),
        ("its call is hidden, and there is a reader", |_| {}, Some(read), WaitingForInput),
        ("its call is hidden, and there is none", |_| {}, Some(quiet), Running),
        ("nothing can be asked", |_| {}, None, Unknown),
        ("its shell is the reader", |job| job.process.foreground = SHELL, Some(read), Running),
        ("its shell has exited", |job| job.process.tty = "".into(), Some(read_by_it), WaitingForInput),
        ("another job may be the reader", |job| job.process.tty = "".into(), Some(read), Unknown),
        ("an editor polls", |job| call(job, libc::SYS_ppoll, 0), Some(raw), Unknown),
        ("a server polls", |job| call(job, libc::SYS_ppoll, 0), Some(quiet), Running),
        ("sudo has made it raw", |job| job.process.comm = "sudo".into(), Some(raw), Running),
        ("it computes", |job| job.state = State::Busy, Some(raw), Running),
        ("it is stopped", |job| job.state = State::Stopped, Some(read), Stopped),
    ];
    for (what, change, signs, expected) in table {
        let mut job = process(JOB, SHELL, "job");
        change(&mut job);
        assert_eq!(judge(&[&job], &holder(), |_| signs), expected, "{what}");
    }
}

#[test]
fn a_job_is_its_group_and_what_that_has_started() {
    let mut second = process(21, SHELL, "cat");
    second.process.pgid = JOB;
    let all = [process(SHELL, 1, "bash"), process(JOB, SHELL, "make"), second];
    let all = [&all[..], &[process(22, JOB, "cc"), process(30, SHELL, "other")]].concat();
    let kept = KeptTerminals::new(vec![holder()], all);
    assert_eq!(Vec::from_iter(kept.job_of(21, &holder()).iter().map(|seen| seen.process.pid)), [21, JOB, 22]);
}
