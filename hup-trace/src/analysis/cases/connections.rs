//! A broken pipe that is the end of an ssh connection with no pty.

use libc::SIGPIPE;

use super::{Case, WRITE};
use crate::{
    analysis::{model::Detail, windows::SHORT_LIVED},
    report::words::death_in_brief,
    trace::{File, Info, OpenPipe, Pid},
};

const OUTPUT: u64 = 7;

/// A server, and the command that it has started with a pipe as its output.
fn served(server: &str, command: &str) -> (Case, Pid, Pid) {
    let mut case = Case::new();
    let server = case.daemon(server);
    let leader = case.fork(server);
    case.setsid(leader);
    case.task(leader).seen.pipes.push(OpenPipe { inode: OUTPUT, descriptor: 1, writes: true, reads: false });
    case.exec(leader, command);
    (case, server, leader)
}

fn write(case: &mut Case, writer: Pid, pipe: u64) {
    let mut event = case.by_kernel(writer, writer, SIGPIPE);
    event.info = Info::None;
    event.running_state.syscall = WRITE;
    event.running_state.file = Some(File { pipe, ..File::default() });
    case.send(event);
}

#[test]
fn the_pipe_must_be_that_of_an_ssh_server_that_has_exited() {
    for (name, has_exited, pipe, expected) in [
        ("sshd", true, OUTPUT, true),
        ("sshd", false, OUTPUT, false),
        ("sshd", true, 8, false),
        ("ci", true, OUTPUT, false),
    ] {
        let (mut case, server, job) = served(name, "job");
        if has_exited {
            case.exit(server, 255);
        }
        write(&mut case, job, pipe);
        let exit = case.exit_record(job);
        assert_eq!(case.death(job), "broken-pipe");
        assert_eq!(exit.death.detail() == Some(Detail::ConnectionEnded), expected, "{name} {has_exited} {pipe}");
        assert_eq!(death_in_brief(&exit.process, exit.status, &exit.death).contains("ssh connection ended"), expected);
        assert_eq!(exit.remedies.iter().any(|remedy| remedy.command.starts_with("setsid -f job")), expected);
    }
}

#[test]
fn while_the_server_lives_only_an_old_job_is_worth_a_remedy() {
    for (age, expected) in [(SHORT_LIVED, Some(Detail::ChannelClosed)), (SHORT_LIVED / 2, None)] {
        let (mut case, _, job) = served("sshd", "job");
        case.wait(age);
        write(&mut case, job, OUTPUT);
        let exit = case.exit_record(job);
        assert_eq!(exit.remedies.is_empty(), expected.is_none());
        assert_eq!(exit.death.detail(), expected);
    }
}

#[test]
fn a_step_of_the_command_has_the_same_connection() {
    let (mut case, server, script) = served("sshd", "sh run.sh");
    let step = case.child(script, "job");
    case.exit(server, 0);
    write(&mut case, step, OUTPUT);
    assert!(case.exit_record(step).remedies[0].command.starts_with("setsid -f sh run.sh"));
}
