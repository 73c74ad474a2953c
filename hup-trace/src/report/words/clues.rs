//! The sentence for each clue, and for the effect of each remedy.

use super::why;
use crate::analysis::{Clue, Effect};

pub fn clue(clue: Clue) -> &'static str {
    match clue {
        Clue::Survival(reason) => why(reason),
        Clue::NotKept => "the evidence for this step was not kept",
        Clue::SendingCall => "the sender was in a system call that sends it",
        Clue::LogoutUnseen => "whether the shell was exiting was not seen",
        Clue::CallNamesOtherSignal => {
            "the siginfo is that of a system call that sends signals, but the running task's call names another \
             signal"
        }
        Clue::InfoNotOfCall => {
            "the running task is in a system call that sends this signal, but the siginfo is not one that the call \
             makes"
        }
        Clue::PrivToLeader => "SEND_SIG_PRIV, to a session leader whose terminal had just been taken",
        Clue::PrivToForeground => "SEND_SIG_PRIV, from the exiting session leader to its terminal's foreground group",
        Clue::PrivToOrphanedGroup => {
            "SEND_SIG_PRIV, from an exiting member of the session to a group that was orphaned and had a stopped \
             member"
        }
        Clue::PrivAtTerminalRelease => {
            "SEND_SIG_PRIV, from the session leader at the point of its exit where it gives up the terminal"
        }
        Clue::PrivAtEndOfExit => "SEND_SIG_PRIV, from a member of the session at the end of its exit",
        Clue::PrivToExitingLeader => "SEND_SIG_PRIV, from the exiting session leader to itself",
        Clue::NoKnownPath => "no system call that sends it was seen, nor a known path of the kernel",
        Clue::FullCgroup => "the kernel sent SIGKILL into a cgroup that is full and has called for the OOM killer",
        Clue::LimitReached => "the kernel sent the signal of a resource limit that the target has reached",
        Clue::PrivFromKey => "SEND_SIG_PRIV, to a terminal's foreground group",
        Clue::PrivToReader => "SEND_SIG_PRIV, to the group of a task that was reading",
        Clue::PrivToWriter => "SEND_SIG_PRIV, to the group of a task that was in a write or an ioctl",
        Clue::PrivFromInit => "SEND_SIG_PRIV, from the init of a pid namespace as it exits",
        Clue::PrivFromTracer => "SEND_SIG_PRIV, from the exiting tracer, which had set PTRACE_O_EXITKILL",
        Clue::PrivResize => "SIGWINCH with SEND_SIG_PRIV",
        Clue::TimerOrIo => "the signal of an interval timer or of asynchronous I/O",
        Clue::ThreadExit => "a thread was exiting, and this is the target's PR_SET_PDEATHSIG",
        Clue::NoinfoFromDetach => "SEND_SIG_NOINFO, from a session leader in ioctl(TIOCNOTTY)",
        Clue::NoinfoToWriter => "SEND_SIG_NOINFO, to the task that was writing",
        Clue::WritingCgroupKill => "the running task was writing to cgroup.kill",
        Clue::InPtraceKill => "the running task was in ptrace(PTRACE_KILL)",
        Clue::InfoOfTimer => "the kernel's own siginfo names a timer, a queue or a file",
        Clue::InfoOfChild => "the kernel's own siginfo has a CLD_ code",
        Clue::InfoOfSeccomp => "the kernel's own siginfo has the code SYS_SECCOMP",
        Clue::InfoOfFault => "the kernel's own siginfo has a fault code",
        Clue::InfoOfPoll => "the kernel's own siginfo has a POLL_ code: F_SETSIG",
        Clue::OomMark => "the kernel sent SIGKILL, and marked it as the OOM killer's victim",
        Clue::KillFromOutside => "a kill call from outside the pid namespace, where history is not traced",
        Clue::ReRaised => "it sent itself the signal that it had just taken",
        Clue::SenderTookHangup => "the sender had itself just taken a SIGHUP",
        Clue::HangupUntraced => "the sender has lost its terminal, but SIGHUP is not traced",
        Clue::ClientTookHangup => "a container runtime sent it just after a container's client had taken a SIGHUP",
        Clue::ShellCommandUnknown => "the shell's command line is not known",
        Clue::ShellLeftFirst => "the shell read the end of its input, and began to exit before the hangup",
        Clue::ShellThenExited => "the shell then exited, without reading more input",
        Clue::ShellReadHidden => "the terminal hung up just after, hiding what the shell read",
        Clue::KilledThenExited => "its shell called kill, and then exited without reading more input",
        Clue::OnlyQueued => "it was queued, and no more was seen",
        Clue::Cancelled => "SIGCONT and the stop signals remove each other from the queue",
        Clue::ReadFromQueue => "it was blocked, and left the queue undelivered, as it does for signalfd and sigwait",
        Clue::QueuedForHandler => "it was queued for a handler",
        Clue::AlikeWereRead => "it was blocked, and alike signals before it had each been read from the queue",
        Clue::GroupExitCode => "it made the target's group_exit_code this signal",
        Clue::InitTakesNoDefault => "the init of a pid namespace takes no default action",
        Clue::UnknownResult => "the tracepoint gave a result that is not known",
        Clue::SigIgn => "the target's disposition is SIG_IGN",
        Clue::IgnoredByDefault => "its default action is to do nothing",
        Clue::NotStopped => "the target was not stopped",
        Clue::AlreadyExiting => "the target had begun to exit",
        Clue::MarkedContinued => "it left the stopped target marked as continued",
        Clue::AlreadyPending => "the same signal was already pending",
        Clue::QueueFull => "the target's queue was full",
        Clue::NotQueued => "the kernel did not queue it, for no reason that shows",
        Clue::Delivered => "it was delivered to a handler",
        Clue::DefaultKills => "it was delivered with the default action, which kills",
        Clue::OrphanedCannotStop => "it was delivered in an orphaned group, which cannot stop",
        Clue::DefaultStops => "it was delivered with the default action, which stops",
        Clue::GroupTooLarge => "the group was too large to check whether it is orphaned",
        Clue::DiedOfIt => "the target died of this signal, and no other was seen",
        Clue::BlockedAtExit => "it was blocked, and still pending when the target exited",
        Clue::StoppedAtExit => "the target was stopped, and died of something else before it took the signal",
        Clue::ExitedFirst => "the target exited before it took the signal",
        Clue::PendingWhileStopped => "/proc shows it pending, and the target stopped",
        Clue::PendingWhileBlocked => "/proc shows it pending, and it was blocked",
        Clue::PendingInProc => "/proc shows it pending",
        Clue::IgnoredSince => "the target has since set SIG_IGN, which empties the queue",
        Clue::CrashAfterRefusal => "it crashed just after the dead terminal had refused it",
        Clue::ExitAfterDeadRead => "it read from the dead terminal, and then exited",
        Clue::FailureAfterDeadWrite => "it wrote to the dead terminal, and then exited with an error",
        Clue::ShellAtEndOfInput => "a shell leaves when its terminal gives no more input",
        Clue::ExitAtHangup => {
            "it was in the foreground with the terminal as its input, and exited the moment that hung up"
        }
        Clue::DeadTerminalUnused => "it failed with the dead terminal open, but no use of that was seen",
        Clue::WritesFailed => "its output was on the dead terminal, and all its last writes failed",
        Clue::ReadsFoundNothing => "its input was the dead terminal, and all its last reads found nothing",
        Clue::FailedWhileWriting => "it had been writing, and failed with its output on the dead terminal",
        Clue::FailedBesideWorkers => {
            "it failed with its output on the dead terminal, and has pipes that account for what it did write"
        }
        Clue::SeccompWithoutSignal => "the kernel ended it under seccomp, without sending a signal",
        Clue::TracedWithoutSignal => "it was being traced, and died of a signal that nobody sent",
        Clue::SenderUntraced => "only a trace shows who sent it",
        Clue::SignalUnseen => "the signal that killed it is not in the trace",
        Clue::CalledExit => "it called exit, and no rule links that to anything before it",
        Clue::ExitInsideHandler => "it exited with SIGHUP still masked, as it is inside the handler",
        Clue::StatusNamesSignal => "its handler took the signal, and its exit status names that signal",
        Clue::ExitAfterHandler => "it exited soon after its handler took the signal",
        Clue::CrashAfterHandler => "it crashed soon after its handler took the signal",
        Clue::ShellAlarm => "the shell's own alarm went off at its prompt, and it exited at once",
        Clue::HandledEarlier => "it had handled a signal earlier, and nothing shows whether that led to its exit",
        Clue::ExitAfterBrokenPipe => "it exited just after a write to a pipe that nothing read",
        Clue::ExitAfterWriterDied => "it exited as soon as the process that wrote its input had died",
        Clue::EndAfterChild => "it ended as soon as its child had died of this",
        Clue::FailureAfterChild => {
            "it failed soon after a child of its own had died, and may have failed because of that"
        }
        Clue::SudoClosedTerminal => "sudo closed its own terminal, once its command had ended",
        Clue::SignalInShutdown => "systemd was shutting the machine down when it sent the signal",
        Clue::CloseInShutdown => "its terminal closed while systemd was shutting the machine down",
        Clue::LoginSignalled => "systemd signalled the processes of its login or its user",
        Clue::ParentDeathSignal => "it had asked for this signal with PR_SET_PDEATHSIG",
        Clue::KernelHangup => "the kernel sent it SIGHUP",
        Clue::ForwardedHangup => "a hangup was passed on to it",
        Clue::KernelSigpipe => "the kernel sent it SIGPIPE as it wrote",
        Clue::InitExited => "its init's exit sent it SIGKILL",
        Clue::MemoryKiller => "the sender is a program that kills when memory runs short",
        Clue::CgroupKillWritten => "a write to cgroup.kill sent it SIGKILL",
        Clue::KeySignal => "its terminal sent it the signal of a key",
        Clue::FaultSignal => "the kernel sent it the signal of a fault",
        Clue::ArmedSignal => "a timer or a notification sent the signal",
        Clue::FaultRaisedAgain => "the thread had faulted, and its handler then raised the signal",
        Clue::Aborted => "it sent itself the signal of a crash",
        Clue::KillCall => "a system call sent it the signal",
        Clue::NothingPassedOn => "no signal was passed on to it",
        Clue::LivedOn => "it got the signal, and has not exited",
        Clue::NoEndSeen => "neither its end nor a close that it outlived was seen",
        Clue::StillHasTerminal => "/proc shows that it still has its terminal, so that has not hung up",
        Clue::HasNoTerminal => "/proc shows that its session has no controlling terminal",
        Clue::HangupPending => "/proc shows SIGHUP waiting for it",
        Clue::HangupUnrecorded => "no recording shows whether it was sent SIGHUP",
        Clue::HangupIgnoredNow => "/proc shows SIGHUP ignored; whether one was sent is not recorded",
        Clue::LeaderNeverControlled => "its session's leader shows no sign of having controlled that terminal",
        Clue::LeaderWithHandler => "it has a handler, and leads a session, which a hangup always reaches",
        Clue::InLeadersGroup => "it is in the leader's group, which is hung up only when the leader exits",
        Clue::JobOfGoneShell => "SIGHUP would have killed it, and it is in a job's group whose shell has gone",
        Clue::StoppedInRead => "SIGTTIN stopped it in a read of its terminal",
        Clue::StoppedInWrite => "SIGTTOU stopped it in a write to its terminal",
        Clue::StoppedInKill => "that call sent the signal that stopped it",
        Clue::ForegroundOnlyCall => "only the foreground may make that call, so it drew SIGTTOU",
        Clue::Sigstop => "SIGSTOP stopped it, which no key or terminal sends",
        Clue::StopperUnknown => "the kernel keeps the signal, but not who sent it",
        Clue::StopSignalUnknown => "no recording has the signal, and /proc no longer shows it",
        Clue::HeldByTracer => "/proc shows it in a tracing stop, from which only its tracer can resume it",
        Clue::EventsLost => "events that would decide it were lost",
        Clue::HandlerAfterNohup => "SIGHUP was ignored when it was exec'd, and it then installed a handler",
        Clue::DefaultAfterNohup => "SIGHUP was ignored when it was exec'd, and it then restored the default",
        Clue::HandlerWithNohupOut => "it writes to nohup.out, yet has a handler for SIGHUP",
        Clue::TerminalNotStandard => "it controls a terminal that is not its stdin, stdout or stderr",
        Clue::TerminalAcquiredLater => "it led a session with no terminal, and later came by one",
        Clue::HoldsOwnMaster => "it holds the master of its own terminal, so closing the window cannot hang that up",
        Clue::DeadInputOpen => "only its stdin is still on the dead terminal: a read there finds nothing",
        Clue::DeadTerminalOpen => {
            "the dead terminal is still open: a write to it fails with EIO, and a read finds nothing"
        }
        Clue::HangupDoubled => {
            "it was sent SIGHUP twice, as a close often does, and ran on: its handler must bear being run again"
        }
        Clue::CtrlCDoubled => "it was sent one Ctrl-C twice: by the terminal, and by its wrapper",
        Clue::EndedInRawMode => "the command ended with the terminal in raw mode",
        Clue::StoppedInRawMode => "the command stopped with the terminal in raw mode",
        Clue::EndedWithoutEcho => "the command ended with the terminal's echo off",
        Clue::StoppedWithoutEcho => "the command stopped with the terminal's echo off",
        Clue::EndedWithOtherModes => "the command ended with other modes than it was given",
        Clue::StoppedWithOtherModes => "the command stopped with other modes than it was given",
        Clue::StoppedInBackground => "the command stopped while another group had the foreground",
        Clue::EndedInBackground => "the command ended while another group had the foreground",
        Clue::InForeground => "its group is in the foreground, which is hung up when the session leader exits",
        Clue::ShellUnfamiliar => "its shell may pass the hangup on: that shell's options or habits are not known",
        Clue::ShellEndsStoppedJob => "its shell sends a stopped job SIGTERM as it leaves",
        Clue::ShellHangsUpAtExit => "its shell hangs up its jobs as it exits",
        Clue::StoppedGroupOrphaned => "its group has a stopped member, and is hung up once it is orphaned",
        Clue::StoppedGroupUncertain => "its group has a stopped member, and kernels differ over who is then hung up",
        Clue::AwaitsParentDeath => "it has asked for a signal when its parent exits (PR_SET_PDEATHSIG)",
        Clue::AwaitsNamespaceExit => "it is killed when the init of its pid namespace exits",
        Clue::ShellReachesEndOfInput => {
            "once its foreground job has ended, the shell finds the end of its input and exits"
        }
        Clue::EndsWithCommand => "it ends when its command does",
        Clue::WaitsForChild => "it is waiting for a child that may die, and what it does next cannot be seen",
        Clue::MayEndWithChild => "it may end when its child does",
        Clue::InnerTerminalCloses => "its own terminal hangs up when the process that holds the master ends",
        Clue::PipeLosesReader => "its pipe is left with no reader, so its next write there will fail or kill it",
        Clue::PipeMayLoseReader => {
            "the reader of its pipe may die, and its next write there would then fail or kill it"
        }
        Clue::PipeLosesWriter => "its input pipe is left with no writer, and most programs then finish",
        Clue::PipeMayLoseWriter => "the writer of its input pipe may die, and most programs then finish",
        Clue::InOtherSession => "it is in another session",
        Clue::IgnoresHangup => "it ignores SIGHUP",
        Clue::RelaysAndWaits => "it passes SIGHUP on, and waits for its command",
        Clue::BlocksHangup => "it blocks SIGHUP",
        Clue::InitOutlivesHangup => "the init of a pid namespace is not killed by SIGHUP",
        Clue::LeaderShields => "the leader would live, which shields the foreground",
        Clue::NotPassedOn => "it is in the background, and nothing would pass the hangup on",
        Clue::HangupReaches => "SIGHUP would reach it",
        Clue::LeaderIsHungUp => "the kernel hangs up the session leader",
        Clue::OwnerMaySignal => "its terminal's owner may send SIGHUP itself, as xterm, VTE, kitty and VS Code do",
        Clue::HangupWaiting => "SIGHUP is waiting, and will act when it is let through",
        Clue::SocketUnchecked => {
            "it uses a socket whose other end could not be checked, as in another network namespace"
        }
        Clue::HandlerMayBeEnding => "its handler took the hangup, and whether it will yet exit cannot be seen",
        Clue::FilesUnread => "its open files cannot be read without root, so it may use the terminal or a pipe",
        Clue::TraceIncomplete => "the trace does not show all about it",
        Clue::PipesUnrecorded => "the recording does not show its pipes",
        Clue::MayBeDisowned => "it was disowned: a shell's job table cannot be read from outside",
        Clue::MayBeDisownedOrNohup => {
            "it was disowned, or its shell has `setopt nohup`: neither can be seen from outside"
        }
        Clue::MayBeDisownedOrRace => {
            "it was disowned (a shell's job table cannot be read from outside), or its shell reads the end of its \
             input first and passes nothing on: it can go either way"
        }
        Clue::ShellRace => {
            "it can go either way: its shell passes a hangup on, but at its prompt it often reads the end of its \
             input first, and leaves without doing so"
        }
        Clue::PromptReachesEndOfInput => "a shell at its prompt exits at the end of its input",
        Clue::ReadsTerminal => "it is reading the terminal, and most programs exit when that fails",
        Clue::WritesToTerminal => "its output goes to the terminal, where a write will fail",
        Clue::WritesToOthersTerminal => {
            "its output still goes to a terminal, and a write will fail once that has closed"
        }
        Clue::WritesToSsh => {
            "its output goes to an ssh connection, and a write will fail or kill it once that has ended"
        }
        Clue::ReaderHasTerminal => {
            "its output goes to a process on a terminal, and a write will fail or kill it if a close ends that process"
        }
        Clue::InputIsTerminal => "its input is the terminal, where a read will find nothing",
        Clue::HasTerminalOpen => "it has the terminal open, and any use of that will fail",
        Clue::HangupBlocked => "it blocks SIGHUP, which will act if it is unblocked or read",
        Clue::HangupInSigwait => "it would get SIGHUP in sigwait, and /proc does not show which signals it waits for",
        Clue::ParentForwards => "its parent passes the hangup on",
        Clue::HasTrap => "it has a trap on SIGHUP",
        Clue::HandlerDecides => "it would get SIGHUP, and its handler decides whether it exits",
        Clue::ShellForwards => "its shell passes the hangup to its jobs",
        Clue::ShellForwardsToForeground => "its shell passes the hangup to its foreground job",
        Clue::StoppedJob => "it is stopped: it does no work, and is ended when its shell exits",
        Clue::HungUpAtLogout => {
            "its shell hangs up its jobs on `exit`, unless they were disowned, which cannot be seen from outside"
        }
        Clue::TerminalAlreadyDead => "its terminal has hung up already, and any use of that will fail",
        Clue::SudoRsStalls => {
            "after `exit`, sudo-rs stops relaying its output, and it blocks: close the window or the connection instead"
        }
        Clue::RisksNeedRoot => {
            "its risks were not checked, since it takes root to see who else has its terminal's master"
        }
        Clue::InnerPtyClosedByExit => {
            "it uses a pty of sudo's or script's, which `exit` there would close: close the window or the \
             connection instead"
        }
        Clue::HolderEndsWithLogin => {
            "logind is set to end the login that this was typed in, and the holder with it: type it in the job's own"
        }
        Clue::SessionHoldsMaster => "no hangup can come while the session holds its own master",
        Clue::Kept => "hup-trace keep holds its terminal open, so no hangup comes",
        Clue::NoTerminalToLose => "the session has no terminal to lose",
        Clue::RaceUnchecked => "only a trace shows whether it raced the leader's exit",
        Clue::MayBeInHandler => "it has run since the end, and may be shutting down in a handler",
        Clue::PipePartnerEnded => "the process at the other end of its pipe has ended, perhaps of the close",
        Clue::MayEndWithDescendant => "it may end when a process below it does",
        Clue::UnexplainedExit => "a process exited after the ending, and only a trace shows whether that was why",
        Clue::NothingWasRunning => "nothing was running when the ending came",
        Clue::TrialLostEvents => "events were lost",
        Clue::TerminalUnchecked => "the shell had the terminal back before it could be checked",
        Clue::WonRace => {
            "it won a race: the leader was free to exit while it was still in the foreground group, unprotected"
        }
        Clue::ParentDeathUnchecked => {
            "its parent is at risk, and whether it has asked to die with that (PR_SET_PDEATHSIG) could not be checked"
        }
        Clue::KillUserProcesses => "logind is set to kill what is left of a login session (KillUserProcesses)",
        Clue::NoLinger => "it runs under user@.service, which stops after the last logout unless the user lingers",
    }
}

pub fn effect(effect: Effect) -> &'static str {
    match effect {
        Effect::AsksToExit => "this asks it to exit",
        Effect::SigtermFailed => "SIGTERM did not end it",
        Effect::AfterCtrlZ => "press Ctrl-Z in its terminal, then type this",
        Effect::InItsShell => "type this into its shell",
        Effect::Linger => "your service manager then outlives your logins",
        Effect::HoldsTerminal => "this holds its terminal open, and touches no process",
        Effect::Attaches => "this joins your terminal to the kept one; Ctrl-] leaves it again",
        Effect::NoTimeout => "typed into the shell, this turns its timeout off",
        Effect::OwnSession => "in a session of its own, with no terminal",
        Effect::OutsideNamespace => "type this outside that pid namespace",
        Effect::LastingParent => "under a parent that stays",
        Effect::AsService => "as a service, outside the login session",
        Effect::BeforeLeaderExits => "out of the session before its leader can exit",
        Effect::BeforeGroupKill => "out of the group before that is killed",
        Effect::NoTerminal => "with no controlling terminal, nothing stops it",
        Effect::NotForeground => "this does not bring it to the foreground",
        Effect::Foreground => "type this into its shell; after bg it would stop again",
        Effect::TimeoutForeground => "timeout then leaves it in the foreground",
        Effect::SigtermWouldWait => "SIGTERM would wait while it is stopped",
        Effect::SigtermPending => "a SIGTERM is waiting for it already",
        Effect::SigtermIgnored => "it ignores SIGTERM",
        Effect::InitWithoutHandler => "it is an init with no handler for SIGTERM",
        Effect::BecomesInit => {
            "in the container's script, so that it becomes pid 1 and gets the signal; it needs a handler then"
        }
        Effect::InTmux => "on a terminal that stays, since it used its own",
        Effect::AfterCommand => "put this after the command that starts it, before any `&`",
        Effect::UnderInitWithExec => "together with exec, if the program has no handler for the signal",
        Effect::UnderInit => "with an init as pid 1, such as Docker's, a signal ends a program that has no handler",
    }
}
