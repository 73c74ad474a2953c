//! What each interactive shell does about a hangup. docs/hangups.md has the traces behind the table.

use super::{Family, Invocation};

#[derive(Clone, Copy)]
pub struct Habits {
    /// It passes a hangup to its background jobs.
    pub forwards: bool,
    /// It passes a hangup to the job that it is waiting for, if to no other.
    pub forwards_to_foreground: bool,
    /// An option, which cannot be seen from outside, makes it spare all its jobs.
    pub has_nohup_option: bool,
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

/// A shell that leaves it all to the kernel.
const PASSIVE: Habits = Habits {
    forwards: false,
    forwards_to_foreground: false,
    has_nohup_option: false,
    hangs_up_at_logout: false,
    may_hang_up_at_logout: false,
    terminates_stopped: false,
    re_raises: false,
    job_spec: JobSpec::Quoted,
};

/// A shell that takes its jobs with it, however it leaves.
const THOROUGH: Habits = Habits { forwards: true, hangs_up_at_logout: true, may_hang_up_at_logout: true, ..PASSIVE };

/// A shell that looks after only the job that it is waiting for.
const FOREGROUND_ONLY: Habits = Habits { forwards_to_foreground: true, may_hang_up_at_logout: true, ..PASSIVE };

/// `None` for a shell whose habits have not been traced.
pub fn habits(family: Family, invocation: &Invocation) -> Option<Habits> {
    Some(match family {
        Family::Bash => Habits {
            forwards: true,
            may_hang_up_at_logout: invocation.is_login,
            terminates_stopped: true,
            re_raises: true,
            ..PASSIVE
        },
        Family::Zsh => Habits { has_nohup_option: true, ..THOROUGH },
        Family::Fish => Habits { job_spec: JobSpec::Pid, ..THOROUGH },
        Family::Ksh if invocation.is_login => Habits { terminates_stopped: true, ..THOROUGH },
        Family::Ksh => Habits { may_hang_up_at_logout: true, terminates_stopped: true, ..PASSIVE },
        Family::Mksh => FOREGROUND_ONLY,
        Family::Tcsh => Habits { job_spec: JobSpec::Bare, ..FOREGROUND_ONLY },
        Family::Dash | Family::Yash | Family::Ash => PASSIVE,
        Family::Other => return None,
    })
}
