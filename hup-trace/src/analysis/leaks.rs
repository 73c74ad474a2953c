//! Where a signal stopped on its way down through wrappers, and who was left running.

use crate::{
    analysis::{
        Cause, DeathCause,
        model::{Entry, Event, Link, Model, Who},
        windows::AT_ONCE,
    },
    programs::Role,
    signal::Signal,
    trace::Time,
};

/// The place where a signal stopped, above a process that runs on.
#[derive(Clone, Debug, PartialEq)]
pub struct Stoppage {
    /// The process that the signal ended, and that passed nothing on.
    pub process: Who,
    /// Its exit. The chain leads back from here to whoever sent the first signal.
    pub end: Link,
    /// The signal as it came to that process, and not as the process raised it again.
    pub arrival: Link,
    pub signal: Signal,
}

/// For a living process: where the signal stopped that ended a process above it.
///
/// `None` if its parent exited by itself, as a daemon's does; if a close was behind it, which makes it a
/// survivor; if it was itself sent the signal; or if a loss may hide that it was.
pub fn follow(model: &Model, entry: &Entry) -> Option<Stoppage> {
    let stoppage = follow_any(model, entry)?;
    let above = &stoppage.process;
    let is_close = stoppage.end.leads_to_close() || (above.leader && above.has_terminal());
    // An ssh server means its connections to outlive it.
    if is_close || above.role() == Some(Role::SshServer) {
        return None;
    }
    Some(stoppage)
}

/// As [`follow`], whether or not a terminal closed with it.
pub(super) fn follow_any(model: &Model, entry: &Entry) -> Option<Stoppage> {
    let mut left = vec![entry];
    for above in model.processes.ancestors(entry) {
        if !above.alive {
            let stoppage = ended_by_signal(above)?;
            let since = began(&stoppage);
            let may_have_got_it =
                |below: &&Entry| was_sent(below, stoppage.signal, since) || model.losses.touch(below, since);
            if left.iter().any(may_have_got_it) {
                return None;
            }
            return Some(stoppage);
        }
        if begins_another_job(above, left.last()?) {
            return None;
        }
        left.push(above);
    }
    None
}

/// What is typed into a shell, or runs in a terminal of its own, is no part of the job that opened that.
fn begins_another_job(parent: &Entry, child: &Entry) -> bool {
    let has_own_terminal = child.who.sid != parent.who.sid && child.who.has_terminal();
    has_own_terminal || parent.who.habits().is_some()
}

fn ended_by_signal(dead: &Entry) -> Option<Stoppage> {
    let end = dead.end.as_ref()?;
    let Event::Exit { cause, status, .. } = &end.event else { return None };
    // It may have come to the end of its work, some time after a handler ran.
    if status.signal().is_none() && matches!(cause, DeathCause::Own | DeathCause::Unknown) {
        return None;
    }
    let mut arrival = end.because.as_ref()?;
    while arrival.sent()?.cause().value == Cause::ReRaise {
        arrival = arrival.because.as_ref()?;
    }
    let signal = arrival.sent()?.signal;
    Some(Stoppage { process: dead.who.clone(), end: end.clone(), arrival: arrival.clone(), signal })
}

/// A signal to a group reaches its members one after another, so another may have had it a moment sooner.
fn began(stoppage: &Stoppage) -> Time {
    let first = stoppage.arrival.chain().last().unwrap_or(&stoppage.arrival);
    first.time.saturating_sub(AT_ONCE)
}

/// Whether it was sent that signal, or another that asks it to end in its place.
fn was_sent(entry: &Entry, signal: Signal, since: Time) -> bool {
    let activity = entry.activity();
    let request = activity.last_request.as_ref().map(|(link, _)| link);
    let taken = activity.took(signal).map(|taken| &taken.link);
    let queued = activity.queue.iter().find(|queued| queued.signal == signal).map(|queued| &queued.link);
    [request, taken, queued, activity.killer.as_ref()].into_iter().flatten().any(|link| link.time >= since)
}

#[cfg(test)]
mod tests {
    use libc::{SIGHUP, SIGINT, SIGKILL, SIGTERM};

    use super::*;
    use crate::{
        analysis::{cases::Case, windows::TIDY_UP},
        trace::{MILLISECOND, Pid},
    };

    /// `npm start`, which runs node through `sh -c`, and a supervisor that may signal them.
    struct Npm {
        case: Case,
        shell: Pid,
        supervisor: Pid,
        npm: Pid,
        sh: Pid,
        node: Pid,
    }

    impl Npm {
        fn start() -> Self {
            let mut case = Case::new();
            let supervisor = case.daemon("supervisor");
            let shell = case.login("bash");
            let npm = case.foreground(shell, "npm start");
            let sh = case.child(npm, "dash -c node");
            let node = case.child(sh, "node server.js");
            Self { case, shell, supervisor, npm, sh, node }
        }

        fn signal(&mut self, target: Pid, number: i32) {
            self.case.kill(self.supervisor, target, number);
        }

        fn stoppage(&self, pid: Pid) -> Option<Stoppage> {
            let model = self.case.analysis().model;
            follow(&model, model.processes.get(pid).unwrap())
        }

        fn stopped_at(&self, pid: Pid) -> Option<Pid> {
            self.stoppage(pid).map(|stoppage| stoppage.process.pid)
        }
    }

    #[test]
    fn a_forwarded_signal_stops_at_the_last_process_that_it_ended() {
        let mut job = Npm::start();
        job.case.handle(job.npm, SIGTERM);
        job.signal(job.npm, SIGTERM);
        job.case.kill(job.npm, job.sh, SIGTERM);
        let stoppage = job.stoppage(job.node).unwrap();
        assert_eq!((stoppage.process.pid, stoppage.signal), (job.sh, Signal::TERM));
        let first = stoppage.end.chain().last().and_then(|step| step.sent()?.actor.as_ref());
        assert_eq!(first.unwrap().pid, job.supervisor);
    }

    #[test]
    fn all_that_runs_below_the_place_is_left() {
        let mut job = Npm::start();
        let worker = job.case.child(job.node, "worker");
        job.case.setsid(worker);
        job.signal(job.npm, SIGKILL);
        for left in [job.sh, job.node, worker] {
            assert_eq!(job.stopped_at(left), Some(job.npm));
        }
    }

    #[test]
    fn a_signal_that_is_raised_again_is_the_one_that_came() {
        let mut job = Npm::start();
        job.case.handle(job.sh, SIGINT);
        job.signal(job.sh, SIGINT);
        job.case.restore_default(job.sh, SIGINT);
        job.case.kill(job.sh, job.sh, SIGINT);
        let arrival = job.stoppage(job.node).unwrap().arrival;
        assert_eq!(arrival.sent().and_then(|sent| sent.actor.as_ref()).unwrap().pid, job.supervisor);
    }

    #[test]
    fn a_handler_that_exits_counts_only_while_the_exit_is_put_down_to_it() {
        for (delay, is_stoppage) in [(TIDY_UP, true), (TIDY_UP + 1, false)] {
            let mut job = Npm::start();
            job.case.handle(job.sh, SIGTERM);
            job.signal(job.sh, SIGTERM);
            job.case.wait(delay);
            job.case.exit(job.sh, 0);
            assert_eq!(job.stoppage(job.node).is_some(), is_stoppage, "{delay}");
        }
    }

    #[test]
    fn a_daemon_was_left_by_no_signal() {
        let mut job = Npm::start();
        job.case.exit(job.sh, 0);
        assert_eq!(job.stopped_at(job.node), None);
        job.signal(job.npm, SIGKILL);
        assert_eq!(job.stopped_at(job.node), None);
    }

    #[test]
    fn a_process_that_was_sent_the_signal_had_its_chance() {
        for withstand in [Case::handle, Case::ignore, Case::block] {
            let mut job = Npm::start();
            withstand(&mut job.case, job.node, SIGTERM);
            let worker = job.case.child(job.node, "worker");
            job.signal(job.node, SIGTERM);
            job.signal(job.sh, SIGTERM);
            assert_eq!(job.stopped_at(job.node), None);
            assert_eq!(job.stopped_at(worker), None);
        }
    }

    #[test]
    fn an_earlier_request_is_another_matter() {
        for (delay, is_stoppage) in [(AT_ONCE, false), (AT_ONCE + 1, true)] {
            let mut job = Npm::start();
            job.case.ignore(job.node, SIGTERM);
            job.signal(job.node, SIGTERM);
            job.case.wait(delay);
            job.signal(job.sh, SIGKILL);
            assert_eq!(job.stoppage(job.node).is_some(), is_stoppage, "{delay}");
        }
    }

    #[test]
    fn a_close_makes_survivors_and_a_sighup_by_hand_does_not() {
        let mut job = Npm::start();
        job.case.close(job.shell);
        job.case.kill(job.shell, job.sh, SIGHUP);
        assert_eq!(job.stopped_at(job.node), None);

        let mut job = Npm::start();
        job.signal(job.shell, SIGKILL);
        assert_eq!(job.stopped_at(job.npm), None);

        let mut job = Npm::start();
        job.signal(job.sh, SIGHUP);
        assert_eq!(job.stopped_at(job.node), Some(job.sh));
    }

    #[test]
    fn a_terminal_that_a_leak_holds_is_another_job() {
        let mut job = Npm::start();
        let inner = job.case.on_new_terminal(job.node, "bash");
        let typed = job.case.background(inner, "sleep 600");
        job.signal(job.sh, SIGTERM);
        assert_eq!([job.node, inner, typed].map(|pid| job.stopped_at(pid)), [Some(job.sh), None, None]);
    }

    #[test]
    fn the_connections_of_an_ssh_server_are_meant_to_outlive_it() {
        let mut job = Npm::start();
        let server = job.case.daemon("sshd");
        let connection = job.case.child(server, "sshd");
        job.signal(server, SIGTERM);
        assert_eq!(job.stopped_at(connection), None);
    }

    #[test]
    fn a_loss_may_hide_that_it_was_passed_on() {
        let mut job = Npm::start();
        job.signal(job.sh, SIGTERM);
        job.case.wait(MILLISECOND);
        job.case.lose_events();
        assert_eq!(job.stopped_at(job.node), None);
    }
}
