//! Every length of time that a verdict rests on. docs/verdicts.md lists them.

use crate::trace::{MILLISECOND, SECOND, Time};

/// A reader that is woken by the hangup itself has exited by then.
pub const AT_ONCE: Time = 100 * MILLISECOND;
/// A leader that goes on for this long after a child has protected itself had other things to do.
pub const HEAD_START: Time = 300 * MILLISECOND;
/// A clean exit this soon after a child's death, a failed call or Ctrl-C is put down to that.
pub const KNOCK_ON: Time = 400 * MILLISECOND;
/// A shell that signals a job and exits later than this did not do it as part of the exit.
pub const LOGOUT: Time = SECOND;
/// An act this soon after a signal may be taken as the reaction to it.
pub const REACTION: Time = 2 * SECOND;
/// A command that sends a signal this soon after its start was run in order to send it.
pub const TOOL_AGE: Time = 2 * SECOND;
/// logind ends a session's processes a moment after its terminal, and that is the same story.
pub const LOGIND_DELAY: Time = 3 * SECOND;
/// A target that is waiting for a CPU gets this long to take its signal.
pub const PATIENCE: Time = 5 * SECOND;
/// An exit this soon after a handler began is put down to its signal.
pub const TIDY_UP: Time = 5 * SECOND;
/// A command such as `systemctl stop` can take effect this long after it has returned.
pub const REQUEST: Time = 5 * SECOND;
/// A process that ends younger than this is a mere command, whose own end or broken pipe is no news.
pub const SHORT_LIVED: Time = 10 * SECOND;
/// systemd, or a terminal's owner, kills what is left within this long of the reason to.
pub const CLEAN_UP: Time = 30 * SECOND;
/// Until this long after a handler began, an exit could as well be a slow shutdown as the end of the work.
pub const SLOW_TIDY_UP: Time = 60 * SECOND;
/// Programs can hold up a reboot, so it may begin this long after it was asked for.
pub const REBOOT_DELAY: Time = 60 * SECOND;
/// systemd follows its SIGTERM with SIGKILL after 90 s, or 120 s for a user's manager.
pub const STOP_TIMEOUT: Time = 150 * SECOND;

/// A story with no news for this long is told, and an undelivered signal is looked up in /proc.
/// It paces the report, and decides no cause.
pub const QUIET: Time = 400 * MILLISECOND;
