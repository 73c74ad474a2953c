//! Who sent a signal, and why. It rests on task state alone: no stacks, no symbols, no `si_pid`.

use super::{
    Cause, How, Judged, Origin, Party, REACTION, inferred,
    loss::Losses,
    observed,
    table::{Entry, Link},
};
use crate::{
    shell::Family,
    signal::Signal,
    trace::{Generate, Info, RunningState},
};

pub const LOST: &str = "events that would decide it were lost";

pub struct Provenance {
    pub origin: Origin,
    pub cause: Judged<Cause>,
    pub how: Option<How>,
    pub via: Option<&'static str>,
    /// False if the running task is a bystander.
    pub has_actor: bool,
    pub because: Option<Link>,
    /// The cause becomes `logout` if the sender exits at once.
    pub maybe_logout: bool,
}

pub struct Context<'a> {
    /// `None` for a kernel thread, or a process outside the pid namespace.
    pub running: Option<&'a Entry>,
    /// The leader of the running task's session.
    pub running_leader: Option<&'a Entry>,
    pub target: &'a Entry,
    pub losses: &'a Losses,
    pub hup_is_traced: bool,
}

pub fn judge(event: &Generate, context: &Context) -> Provenance {
    match sending_call(event) {
        Some(via) => sent_by_process(event, context, via),
        None => sent_by_kernel(event, context),
    }
}

/// The system call with which the running task is sending this very signal.
///
/// The saved call number outlives the call, so the siginfo must fit it too. A process can make up
/// `si_code` when it signals itself, but the kernel sends a process none from its stack then.
fn sending_call(event: &Generate) -> Option<&'static str> {
    let state = &event.running_state;
    if event.info != Info::Stack || state.exiting || event.running.kernel_thread {
        return None;
    }
    let to_itself = event.running.pid == event.target.pid;
    let any_siginfo = event.code < 0 || to_itself;
    let (name, fits) = match call_number(state) {
        (false, 62) | (true, 37) => ("kill", event.code == libc::SI_USER),
        (false, 200) | (true, 238) => ("tkill", event.code == libc::SI_TKILL),
        (false, 234) | (true, 270) => ("tgkill", event.code == libc::SI_TKILL),
        (false, 129 | 524) | (true, 178) => ("rt_sigqueueinfo", any_siginfo),
        (false, 297 | 536) | (true, 335) => ("rt_tgsigqueueinfo", any_siginfo),
        (_, 424) => ("pidfd_send_signal", any_siginfo || event.code == libc::SI_USER),
        _ => return None,
    };
    fits.then_some(name)
}

/// Whether the call is from the i386 table, and its number without the x32 flag.
fn call_number(state: &RunningState) -> (bool, i32) {
    (state.is_32_bit, state.syscall & !0x4000_0000)
}

fn sent_by_process(event: &Generate, context: &Context, via: &'static str) -> Provenance {
    let origin = match context.running {
        Some(sender) if sender.who.is_busybox() && !knows_program(sender, context) => Origin::Unknown,
        Some(sender) if sender.who.shell().is_some() => Origin::Shell,
        None if event.running.exe == "busybox" => Origin::Unknown,
        None if Family::of_executable(&event.running.exe).is_some() => Origin::Shell,
        _ => Origin::Process,
    };
    let (cause, because, maybe_logout) = match context.running {
        Some(sender) => motive(event, sender, origin, context),
        None if event.signal.is_hup_or_cont() => {
            let evidence = "a kill call from outside the pid namespace, where history is not traced";
            (observed(Cause::Unknown, evidence), None, false)
        }
        None => (KILL, None, false),
    };
    Provenance { origin, cause, how: None, via: Some(via), has_actor: true, because, maybe_logout }
}

pub const KILL: Judged<Cause> = observed(Cause::Kill, "the sender was in a system call that sends it");

fn knows_program(entry: &Entry, context: &Context) -> bool {
    entry.who.program.is_some() && !context.losses.touch_lifecycles(entry.program_read)
}

/// Why a process called kill: the cause, the signal behind it, and whether it may be a logout.
fn motive(event: &Generate, sender: &Entry, origin: Origin, context: &Context) -> (Judged<Cause>, Option<Link>, bool) {
    let history = sender.history();
    let to_itself = event.running.pid == event.target.pid;
    let prompt = if to_itself { event.signal } else { Signal::HUP };
    // A shell that has lost its terminal may run a long trap before it passes the hangup on.
    let patient = origin != Origin::Process && prompt == Signal::HUP && event.running.leader;
    let patient = patient && !event.running.has_terminal();
    let since = event.time.saturating_sub(REACTION);

    // As bash dies of a hangup, it also terminates its stopped jobs.
    let terminates = origin == Origin::Shell && event.signal == Signal::TERM && !to_itself;
    if to_itself || event.signal.is_hup_or_cont() || terminates {
        let late_is_fine = patient && origin == Origin::Shell && history.hangup.is_some();
        if let Some(link) = history.took(prompt).filter(|link| link.time >= since || late_is_fine) {
            let cause = match to_itself {
                true => inferred(Cause::ReRaise, "it sent itself the signal that it had just taken"),
                false if terminates => KILL,
                false => inferred(Cause::Forward, "the sender had itself just taken a SIGHUP"),
            };
            return (cause, Some(link), false);
        }
        let may_log_out = sender.who.has_terminal() && event.running.sid == event.target.sid;
        if (!terminates || may_log_out) && context.losses.touch(sender, if patient { 0 } else { since }) {
            return (observed(Cause::Unknown, LOST), None, false);
        }
        let lost_terminal = sender.who.has_terminal() && !event.running.has_terminal();
        if !context.hup_is_traced && !to_itself && !terminates && lost_terminal {
            let evidence = "the sender has lost its terminal, but SIGHUP is not traced";
            return (observed(Cause::Unknown, evidence), None, false);
        }
    }

    let (shell, job) = (&event.running, &event.target);
    let resumes_foreground = event.signal == Signal::CONT && shell.foreground == job.pgid;
    let signals_a_job = origin != Origin::Process
        && (event.signal.is_hup_or_cont() || event.signal == Signal::TERM)
        && job.sid == shell.sid
        && job.pgid != shell.pgid
        && !resumes_foreground;
    if !signals_a_job {
        return (KILL, None, false);
    }
    if !knows_program(sender, context) {
        return (observed(Cause::Unknown, "the shell's command line is not known"), None, false);
    }
    let maybe_logout = would_send_at_logout(&sender.who, event);
    if maybe_logout && event.running_state.master_closed {
        let evidence = "the shell read the end of its input, and began to exit before the hangup";
        return (inferred(Cause::Logout, evidence), None, false);
    }
    (KILL, None, maybe_logout)
}

/// A shell that never sends this as it exits was told to, even if `exit` was on the same line.
fn would_send_at_logout(shell: &Party, event: &Generate) -> bool {
    let Some(program) = shell.program.as_ref().filter(|program| program.interactive) else { return false };
    match shell.shell() {
        Some(Family::Dash | Family::Yash | Family::Ash) => false,
        Some(Family::Bash) if !program.login => {
            event.signal == Signal::CONT || (event.signal == Signal::TERM && event.target_state.stopped)
        }
        _ => true,
    }
}

fn sent_by_kernel(event: &Generate, context: &Context) -> Provenance {
    let (cause, has_actor) = kernel_cause(event, context);
    let has_actor = has_actor && !event.running.kernel_thread;
    let history = context.running.map(Entry::history);
    let because = match cause.value {
        _ if !has_actor => None,
        Cause::TerminalHangup | Cause::LeaderExit | Cause::OrphanedGroup | Cause::ParentDeath => {
            history.and_then(|history| match event.running_state.exiting {
                true => history.reason_to_exit(event.time),
                false => history.took(Signal::HUP).filter(|hup| event.time.saturating_sub(hup.time) <= REACTION),
            })
        }
        Cause::ChildStatus => history.and_then(|history| history.killer),
        _ => None,
    };
    // A relay such as sudo closes the inner terminal as soon as it finds the outer one dead.
    let outer_hangup = || {
        let hangup = context.running_leader?.history().hangup.as_ref()?.link;
        let relays = cause.value == Cause::TerminalHangup && event.running.sid != event.target.sid;
        (relays && event.time.saturating_sub(hangup.time) <= REACTION).then_some(hangup)
    };
    let because = because.or_else(outer_hangup);
    // Only system calls pass a siginfo that is not the kernel's own.
    let may_be_a_process = matches!(event.info, Info::Stack | Info::Elsewhere) && event.code <= 0;
    let unexplained = cause.value == Cause::Unknown && may_be_a_process;
    Provenance {
        origin: if unexplained { Origin::Unknown } else { Origin::Kernel },
        cause,
        how: (cause.value == Cause::TerminalHangup).then(|| how(event, context)),
        via: None,
        has_actor,
        because,
        maybe_logout: false,
    }
}

/// The cause, and whether the running task's own act led to the signal.
fn kernel_cause(event: &Generate, context: &Context) -> (Judged<Cause>, bool) {
    let (running, state, target) = (&event.running, &event.running_state, &event.target);
    let number = event.signal.number();
    let same_session = running.sid == target.sid && !running.kernel_thread;
    let acted = |cause, evidence| (observed(cause, evidence), true);
    let unprompted = |cause, evidence| (observed(cause, evidence), false);
    let unknown = unprompted(Cause::Unknown, "it fits none of the kernel's known paths");

    match event.info {
        Info::Privileged if event.signal.is_hup_or_cont() => {
            job_control_hangup(event, context).map_or(unknown, |cause| (cause, true))
        }
        Info::Privileged => match number {
            libc::SIGINT | libc::SIGQUIT | libc::SIGTSTP if target.pgid == target.foreground => {
                unprompted(Cause::Keyboard, "SEND_SIG_PRIV, to a terminal's foreground group")
            }
            libc::SIGTTIN if running.pgid == target.pgid => {
                acted(Cause::BackgroundRead, "SEND_SIG_PRIV, to the running task's own group")
            }
            libc::SIGTTOU if running.pgid == target.pgid => {
                acted(Cause::BackgroundWrite, "SEND_SIG_PRIV, to the running task's own group")
            }
            libc::SIGWINCH => acted(Cause::WindowResize, "SIGWINCH with SEND_SIG_PRIV"),
            libc::SIGALRM | libc::SIGVTALRM | libc::SIGPROF | libc::SIGIO | libc::SIGURG => {
                unprompted(Cause::Armed, "the signal of an interval timer or of asynchronous I/O")
            }
            _ => unknown,
        },
        Info::None if state.exiting && event.target_state.parent_death == Some(event.signal) => {
            acted(Cause::ParentDeath, "a thread was exiting, and this is the target's PR_SET_PDEATHSIG")
        }
        Info::None if event.signal.is_hup_or_cont() && running.leader && same_session && !state.exiting => {
            acted(Cause::TerminalDetach, "SEND_SIG_NOINFO, from a session leader that was not exiting")
        }
        Info::None if number == libc::SIGPIPE && running.pid == target.pid => {
            acted(Cause::BrokenPipe, "SEND_SIG_NOINFO, to the task that was writing")
        }
        Info::None | Info::Unknown => unknown,
        Info::Stack | Info::Elsewhere => match (number, event.code) {
            (_, libc::SI_TIMER | libc::SI_MESGQ | libc::SI_ASYNCIO | libc::SI_SIGIO) => {
                unprompted(Cause::Armed, "the kernel's own siginfo names a timer, a queue or a file")
            }
            (libc::SIGCHLD, 1..=6) => acted(Cause::ChildStatus, "the kernel's own siginfo has a CLD_ code"),
            (libc::SIGSEGV | libc::SIGBUS | libc::SIGILL | libc::SIGFPE | libc::SIGTRAP | libc::SIGSYS, 1..)
                if running.pid == target.pid =>
            {
                acted(Cause::Fault, "the kernel's own siginfo has a fault code")
            }
            // clone(2) lets a child announce its exit with any signal.
            (_, 1..=3) if state.exiting && running.ppid == target.pid => unknown,
            (_, 1..=6) => unprompted(Cause::Armed, "the kernel's own siginfo has a POLL_ code: F_SETSIG"),
            _ => unknown,
        },
    }
}

/// The three paths that send SIGHUP and SIGCONT with SEND_SIG_PRIV.
fn job_control_hangup(event: &Generate, context: &Context) -> Option<Judged<Cause>> {
    let (running, state, target) = (&event.running, &event.running_state, &event.target);
    let exiting_member = state.exiting && running.sid == target.sid && !running.kernel_thread;
    if exiting_member && !state.left_namespaces {
        let evidence = "SEND_SIG_PRIV, from the session leader at the point of its exit where it \
                        gives up the terminal";
        return running.leader.then_some(observed(Cause::LeaderExit, evidence));
    }
    if target.leader && !target.has_terminal() {
        if event.terminal.is_some() || follows_hangup(event, context).is_some() || !exiting_member {
            let evidence = "SEND_SIG_PRIV, to a session leader whose terminal had just been taken";
            return Some(observed(Cause::TerminalHangup, evidence));
        }
        // A member that held the master and one that orphans the leader's group look alike.
        return None;
    }
    let evidence = "SEND_SIG_PRIV, from a member of the session at the end of its exit";
    exiting_member.then_some(observed(Cause::OrphanedGroup, evidence))
}

/// If this is the SIGCONT of a terminal's hangup, how that came about.
fn follows_hangup(event: &Generate, context: &Context) -> Option<How> {
    let hangup = context.target.history().hangup.as_ref()?;
    (event.signal == Signal::CONT && hangup.cont_due_from == Some(event.running.pid)).then_some(hangup.how)
}

fn how(event: &Generate, context: &Context) -> How {
    if let Some(how) = follows_hangup(event, context) {
        return how;
    }
    let state = &event.running_state;
    let in_vhangup = match call_number(state) {
        _ if event.running.kernel_thread || state.exiting => false,
        (false, 153) | (true, 111) => true,
        (false, 16 | 514) | (true, 54) => u64::from(state.argument) == libc::TIOCVHANGUP,
        _ => false,
    };
    let in_close = matches!(call_number(state), (false, 3) | (true, 6)) || state.exiting;
    match &event.terminal {
        _ if in_vhangup => How::Vhangup,
        Some(terminal) if terminal.master_closed => How::MasterClosed,
        Some(terminal) if event.running.kernel_thread && !terminal.name.starts_with("pts/") => How::CarrierLoss,
        None if in_close && !event.running.kernel_thread => How::MasterClosed,
        _ => How::Unknown,
    }
}
