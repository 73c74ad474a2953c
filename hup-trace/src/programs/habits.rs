//! What each shell, and each program that stands between a terminal and a job, does about a hangup.
//!
//! This is the only place that knows it. docs/hangups.md has the traces behind the table.

use super::Family;

/// When an interactive shell does something.
#[derive(Clone, Copy, PartialEq)]
enum When {
    Never,
    /// Only as a login shell.
    Login,
    Always,
}

/// An interactive shell's habits.
#[derive(Clone, Copy)]
pub struct Habits {
    /// It passes a hangup to its background jobs.
    pub forwards: bool,
    /// It passes a hangup to the job that it is waiting for, if to no other.
    pub forwards_to_foreground: bool,
    /// It hangs them up on a normal exit, unless told not to.
    pub hangs_up_at_logout: bool,
    /// It may do so, given the right option or a stopped job.
    pub may_hang_up_at_logout: bool,
    /// However it leaves, it sends its stopped jobs SIGTERM.
    pub terminates_stopped: bool,
    /// Having acted on a hangup it dies of SIGHUP, so a normal exit shows that it did not.
    pub re_raises: bool,
    pub job_spec: JobSpec,
}

/// How its `fg` is told which job.
#[derive(Clone, Copy, PartialEq)]
pub enum JobSpec {
    Pid,
    /// `'%?name'`
    Quoted,
    /// `%?name`, which it does not find if it is quoted.
    Bare,
}

/// `None` for a shell whose habits have not been traced.
pub fn habits(family: Family, login: bool) -> Option<Habits> {
    use When::{Always, Login, Never};
    let (forwards, at_logout, maybe_at_logout) = match family {
        Family::Bash => (Always, Never, Login),
        Family::Zsh | Family::Fish => (Always, Always, Always),
        Family::Ksh => (Login, Login, Always),
        Family::Mksh | Family::Tcsh => (Never, Never, Always),
        Family::Dash | Family::Yash | Family::Ash => (Never, Never, Never),
        Family::Other => return None,
    };
    let applies = |when| when == Always || (when == Login && login);
    Some(Habits {
        forwards: applies(forwards),
        forwards_to_foreground: matches!(family, Family::Mksh | Family::Tcsh),
        hangs_up_at_logout: applies(at_logout),
        may_hang_up_at_logout: applies(maybe_at_logout),
        terminates_stopped: matches!(family, Family::Bash | Family::Ksh),
        re_raises: family == Family::Bash,
        job_spec: match family {
            Family::Fish => JobSpec::Pid,
            Family::Tcsh => JobSpec::Bare,
            _ => JobSpec::Quoted,
        },
    })
}

/// The part that a program other than a shell plays.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// It passes SIGHUP to its command, and ends when that does.
    Relay,
    /// It ends when its command does.
    Wrapper,
    /// It replaces itself with its command.
    Launcher,
    /// Its SIGHUP handler exits.
    Client,
    /// It passes SIGHUP to a container, by way of a [`Role::ContainerRuntime`].
    ContainerClient,
    ContainerRuntime,
    /// It has its clients' terminals open, and outlives them.
    Multiplexer,
    /// It is meant to open a terminal and control it.
    Getty,
    /// It closes a master so slowly that a shell often reads the end of its input first.
    SshServer,
    ServiceManager,
}

/// `exe` is empty for another user's process.
pub fn role(exe: &str, comm: &str) -> Option<Role> {
    Some(match (if exe.is_empty() || exe == "busybox" { comm } else { exe }, comm) {
        (_, "tmux: server" | "SCREEN") => Role::Multiplexer,
        ("sudo" | "timeout", _) => Role::Relay,
        ("su" | "runuser" | "script" | "unshare" | "nsenter" | "time", _) => Role::Wrapper,
        ("nohup" | "setsid" | "env" | "nice" | "stdbuf" | "setpriv", _) => Role::Launcher,
        ("tmux" | "screen" | "ssh", _) | (_, "tmux: client") => Role::Client,
        ("docker" | "podman" | "nerdctl" | "ctr", _) => Role::ContainerClient,
        ("runc" | "crun" | "conmon", _) | (_, "containerd-shim") => Role::ContainerRuntime,
        ("agetty" | "getty" | "mingetty" | "mgetty" | "login" | "sulogin", _) => Role::Getty,
        ("sshd" | "sshd-session" | "dropbear", _) => Role::SshServer,
        ("systemd", "systemd") => Role::ServiceManager,
        _ => return None,
    })
}
