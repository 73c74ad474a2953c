//! Which deaths get which line for next time: a shell's parting kill, a job that used its terminal, a container's job.

use libc::{SIGHUP, SIGKILL, SIGTERM, SIGTSTP, SIGWINCH};

use super::{Case, EPOLL, POLL, READ, processes::signal};
use crate::trace::Pid;

fn line(case: &Case, job: Pid) -> Option<String> {
    case.exit_record(job).remedies.first().map(|remedy| remedy.command.clone())
}

#[test]
fn a_job_that_its_shell_kills_as_it_exits_gets_the_line_for_a_logout() {
    // The shell, the signal, what it had read by then, what it read afterwards, and whether it exits.
    for (name, number, read, more, exits, has_line) in [
        ("bash", SIGKILL, 9, 0, true, true),
        ("dash", SIGTERM, 9, 0, true, true),
        ("dash", SIGHUP, 9, 0, true, true),
        ("unheard-of", SIGKILL, 9, 0, true, true),
        ("unheard-of", SIGKILL, 0, 0, true, false),
        ("bash", SIGKILL, 9, 5, true, false),
        ("bash", SIGKILL, 9, 0, false, false),
    ] {
        let mut case = Case::new();
        case.header.follows_outside = true;
        let shell = case.login(name);
        case.task(shell).input = read;
        let job = case.background(shell, "job");
        case.kill(shell, job, number);
        case.task(shell).input += more;
        if exits {
            case.exit(shell, 0);
        }
        assert_eq!(case.death(job), "kill");
        assert_eq!(line(&case, job).is_some(), has_line, "{name} {number} {read} {more} {exits}");
    }
}

#[test]
fn a_job_that_used_its_terminal_is_given_tmux() {
    let table: [(&[i32], _, &[u32], _); 8] = [
        (&[SIGTSTP, SIGWINCH], None, &[], "tmux new-session 'job a'"),
        (&[SIGWINCH], Some(POLL), &[], "tmux new-session 'job a'"),
        (&[], Some(READ), &[], "tmux new-session 'job a'"),
        (&[], Some(READ), &[0], "setsid"),
        (&[], Some(POLL), &[], "setsid"),
        // Any Node server that writes to a terminal.
        (&[SIGWINCH], Some(EPOLL), &[], "setsid"),
        (&[SIGWINCH], None, &[], "setsid"),
        (&[SIGTSTP, SIGWINCH], None, &[0, 1, 2], "setsid"),
    ];
    for (row, (caught, call, redirected, expected)) in table.into_iter().enumerate() {
        let mut case = Case::new();
        let shell = case.login("bash");
        let job = case.foreground(shell, "job a");
        case.task(job).seen.caught = caught.iter().fold(0, |mask, &number| mask | signal(number).bit());
        if let Some(call) = call {
            case.in_call(job, call, [0; 3]);
        }
        case.redirect(job, redirected);
        case.census();
        case.close(shell);
        case.kill(shell, job, SIGHUP);
        assert!(line(&case, job).unwrap().starts_with(expected), "row {row}");
    }
}

#[test]
fn tmux_is_no_remedy_for_the_close_of_a_pane() {
    for (comm, has_line) in [("tmux: server", false), ("xterm", true)] {
        let mut case = Case::new();
        let owner = case.daemon("owner");
        case.process(owner).comm = comm.into();
        let job = case.on_new_terminal(owner, "job");
        case.in_call(job, READ, [0; 3]);
        case.census();
        case.close(job);
        assert_eq!(line(&case, job).is_some(), has_line);
    }
}

#[test]
fn a_containers_job_gets_no_setsid_unless_the_container_has_logins() {
    for (owner, has_line) in [("init", false), ("sshd", true)] {
        let mut case = Case::new();
        let runtime = case.daemon("runtime");
        let inside = case.fork(runtime);
        case.move_to_cgroup(inside, &format!("/system.slice/docker-{}.scope", "ab".repeat(32)));
        case.process(inside).ns_pid = Some(1);
        case.exec(inside, owner);
        let job = case.on_new_terminal(inside, "job");
        case.close(job);
        assert_eq!(line(&case, job).is_some(), has_line, "{owner}");
    }
}
