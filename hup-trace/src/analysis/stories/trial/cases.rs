//! A command is typed and ended: what is said of it.

use libc::{SIGHUP, SIGINT, SIGTERM, SIGTSTP};

use super::{End, Flaw, Round};
use crate::{
    analysis::{
        Clue, DeathCause, Fate, FateRecord, FindingKind, Leak, Outcome, Trail,
        cases::{Case, WORKER},
        windows::TIDY_UP,
    },
    signal::Signal,
    trace::{Fact, Handback, MILLISECOND, Mark, Modes, Pid, Scene, State, Status},
};

const HUNG_UP: Status = Status(SIGHUP as u32);
const COOKED: Modes = Modes { input: 0, output: 0, local: libc::ICANON | libc::ECHO, keys: [0; 6] };

/// `wrapper` has been typed into a shell, and has started `child`.
struct Typed {
    case: Case,
    stage: Pid,
    shell: Pid,
    wrapper: Pid,
    child: Pid,
}

impl Typed {
    fn that_should_survive() -> Self {
        Self::in_scene(Scene::default())
    }

    fn untraced(end: End) -> Self {
        Self::in_scene(Scene { untraced: true, end: Some(end.to_string().into()), ..Scene::default() })
    }

    fn in_scene(scene: Scene) -> Self {
        let mut case = Case::new();
        case.facts.push(Fact::Scene(scene));
        let stage = case.daemon("hup-trace");
        let shell = case.on_new_terminal(stage, "bash");
        for mark in [Mark::Begin, Mark::Command(shell)] {
            case.facts.push(Fact::Mark { time: case.now, mark });
        }
        let wrapper = case.foreground(shell, "wrapper");
        let child = case.child(wrapper, "child");
        Self { case, stage, shell, wrapper, child }
    }

    fn that_must_end() -> Self {
        let mut run = Self::that_should_survive();
        run.mark(Mark::MustEnd);
        run.mark(Mark::Given(COOKED));
        run
    }

    fn mark(&mut self, mark: Mark) {
        self.case.facts.push(Fact::Mark { time: self.case.now, mark });
        self.case.wait(MILLISECOND);
    }

    fn term(&mut self) {
        self.mark(Mark::Ending);
        self.case.kill(self.stage, self.wrapper, SIGTERM);
    }

    fn press(&mut self, number: i32, group: &[Pid]) {
        self.mark(Mark::Ending);
        for &member in group {
            self.case.send(self.case.by_kernel(WORKER, member, number));
        }
    }

    fn leave(&mut self, foreground: Pid, modes: Modes) {
        self.mark(Mark::Left(Handback { top: self.wrapper, stopped: false, group: self.wrapper, foreground, modes }));
    }

    fn look(&mut self, mark: Mark) {
        self.case.census();
        self.mark(mark);
    }

    /// It exits, and only /proc shows that.
    fn vanish(&mut self, pid: Pid, status: Option<Status>) {
        self.case.exit(pid, 0);
        self.case.facts.pop();
        self.mark(Mark::Exited { pid, status });
    }

    /// The terminal closes, and only /proc shows what follows.
    fn close_unseen(&mut self) {
        self.look(Mark::Ending);
        self.case.take_terminal(self.shell);
        self.vanish(self.shell, Some(HUNG_UP));
    }

    fn fate(&self, pid: Pid) -> FateRecord {
        self.round(End::Close).fates.into_iter().find(|fate| fate.process.pid == pid).unwrap()
    }

    fn round(&self, end: End) -> Round {
        Round { saw_terminal: true, ..Round::new(end, &self.case.records()) }
    }

    fn leak(&self, pid: Pid) -> Leak {
        let round = self.round(End::Term);
        let fate = round.fates.iter().find(|fate| fate.process.pid == pid).unwrap();
        assert!(fate.remedies.is_empty() && !fate.is_safe() && !round.is_safe() && !round.is_clean());
        fate.leak.clone().unwrap()
    }
}

#[test]
fn a_wrapper_that_forwards_is_clean_and_one_that_dies_is_not() {
    let mut run = Typed::that_must_end();
    run.case.handle(run.wrapper, SIGTERM);
    run.term();
    run.case.kill(run.wrapper, run.child, SIGTERM);
    run.case.exit(run.wrapper, 0);
    assert!(run.round(End::Term).is_clean());

    let mut run = Typed::that_must_end();
    run.term();
    assert!(matches!(run.leak(run.child), Leak::StoppedAt(place) if place.process.pid == run.wrapper));
    assert_eq!(run.round(End::Term).flaws(), [Flaw::Leaked]);
}

#[test]
fn a_wrapper_that_lives_on_holds_the_signal() {
    let mut run = Typed::that_must_end();
    run.case.ignore(run.wrapper, SIGTERM);
    run.term();
    assert_eq!(run.leak(run.wrapper), Leak::Withstood { signal: Signal::TERM, outcome: Outcome::Ignored });
    assert!(matches!(run.leak(run.child), Leak::HeldBy { process, .. } if process.pid == run.wrapper));
}

#[test]
fn no_wrapper_is_blamed_for_what_was_never_below_it() {
    let mut run = Typed::that_must_end();
    let daemon = run.case.child(run.child, "daemon");
    run.case.exit(run.child, 0);
    let beside = run.case.background(run.shell, "beside");
    run.term();
    let later = run.case.foreground(run.shell, "later");
    assert!(matches!(run.leak(daemon), Leak::Detached { parent } if parent.pid == run.child));
    assert_eq!(run.leak(beside), Leak::Bypassed);
    assert_eq!(run.leak(later), Leak::StartedLater);
}

#[test]
fn a_key_that_sent_nothing_is_told_from_a_loss() {
    let mut run = Typed::that_must_end();
    run.press(SIGINT, &[]);
    assert_eq!(run.leak(run.child), Leak::NoSignal);
    run.case.lose_events();
    assert_eq!(run.leak(run.child), Leak::EventsLost);
}

#[test]
fn a_wrapper_that_reads_the_key_and_quits_has_made_no_daemon() {
    let mut run = Typed::that_must_end();
    run.press(SIGINT, &[]);
    run.case.exit(run.wrapper, 0);
    assert!(matches!(run.leak(run.child), Leak::Abandoned { parent } if parent.pid == run.wrapper));
}

#[test]
fn a_run_that_was_not_seen_whole_is_not_clean() {
    let mut run = Typed::that_must_end();
    run.press(SIGINT, &[run.child, run.wrapper]);
    assert!(run.round(End::CtrlC).is_clean());
    assert!(!Round { saw_terminal: false, ..run.round(End::CtrlC) }.is_clean());
    run.case.lose_events();
    assert_eq!(run.round(End::CtrlC).doubt_of_clean(), Some(Clue::TrialLostEvents));
}

#[test]
fn the_terminal_must_be_left_as_it_was_given() {
    let quiet = Modes { local: libc::ICANON, ..COOKED };
    let other_keys = Modes { keys: [1; 6], ..COOKED };
    let Typed { shell, wrapper, child, .. } = Typed::that_must_end();
    for (foreground, modes, flaws) in [
        (wrapper, COOKED, &[][..]),
        (shell, COOKED, &[]),
        (child, COOKED, &[Flaw::ForegroundNotReturned]),
        (wrapper, quiet, &[Flaw::ModesNotRestored]),
        (wrapper, other_keys, &[Flaw::ModesNotRestored]),
    ] {
        let mut run = Typed::that_must_end();
        run.press(SIGINT, &[child, wrapper]);
        run.leave(foreground, modes);
        assert_eq!(run.round(End::CtrlC).flaws(), flaws);
    }
}

#[test]
fn all_must_stop_and_then_resume() {
    let Typed { wrapper, child, .. } = Typed::that_must_end();
    for (stopped, resumed, flaws) in [
        (&[wrapper, child][..], &[wrapper, child][..], &[][..]),
        (&[wrapper], &[wrapper], &[Flaw::NotStopped]),
        (&[wrapper, child], &[wrapper], &[Flaw::NotResumed]),
    ] {
        let mut run = Typed::that_must_end();
        run.press(SIGTSTP, stopped);
        run.look(Mark::Suspended);
        for &pid in resumed {
            run.case.task(pid).seen.state = State::Asleep;
        }
        run.look(Mark::Resumed);
        run.case.exit(child, 0);
        run.case.exit(wrapper, 0);
        assert_eq!(run.round(End::CtrlZ).flaws(), flaws);
    }
}

#[test]
fn a_command_that_ctrl_z_ends_has_not_stopped() {
    let mut run = Typed::that_must_end();
    run.press(SIGTSTP, &[]);
    run.case.exit(run.child, 0);
    run.case.exit(run.wrapper, 0);
    run.look(Mark::Suspended);
    assert_eq!(run.round(End::CtrlZ).flaws(), [Flaw::NotStopped]);
}

#[test]
fn a_second_sigint_counts_only_for_a_child_that_notices_both() {
    let Typed { wrapper, child, .. } = Typed::that_must_end();
    let handle: fn(&mut Case, Pid, i32) = Case::handle;
    for (disposition, in_front, is_doubled) in [
        (handle, &[child, wrapper][..], true),
        (Case::block, &[child, wrapper], true),
        (Case::ignore, &[child, wrapper], false),
        (handle, &[wrapper], false),
    ] {
        let mut run = Typed::that_must_end();
        run.case.handle(wrapper, SIGINT);
        disposition(&mut run.case, child, SIGINT);
        run.press(SIGINT, in_front);
        run.case.kill(wrapper, child, SIGINT);
        assert_eq!(run.round(End::CtrlC).has_finding(FindingKind::SignalDoubled), is_doubled);
    }
}

#[test]
fn a_child_is_not_called_safe_if_its_parent_death_signal_could_not_be_read() {
    for (mark, dangers) in [(Mark::Ending, &[][..]), (Mark::ParentDeathUnread, &[DeathCause::Unknown])] {
        let mut run = Typed::that_should_survive();
        run.case.setsid(run.child);
        run.case.redirect(run.child, &[0, 1, 2]);
        run.mark(Mark::Ending);
        run.case.close(run.shell);
        run.mark(mark);
        let round = run.round(End::Close);
        assert_eq!(round.fates.iter().find(|fate| fate.process.pid == run.child).unwrap().dangers(), dangers);
    }
}

#[test]
fn a_second_sighup_counts_only_for_a_process_that_notices_both_and_runs_on() {
    let handle: fn(&mut Case, Pid, i32) = Case::handle;
    for (disposition, times, exits, is_doubled) in [
        (handle, 2, false, true),
        (handle, 1, false, false),
        (handle, 2, true, false),
        (Case::ignore, 2, false, false),
        (Case::block, 2, false, false),
    ] {
        let mut run = Typed::that_must_end();
        disposition(&mut run.case, run.child, SIGHUP);
        run.mark(Mark::Ending);
        (0..times).for_each(|_| run.case.kill(run.shell, run.child, SIGHUP));
        if exits {
            run.case.exit(run.child, 0);
        }
        assert_eq!(run.round(End::Close).has_finding(FindingKind::SignalDoubled), is_doubled, "{times} {exits}");
    }
}

#[test]
fn the_time_to_exit_counts_from_the_last_key() {
    for (suspends, took) in [(false, 6), (true, 1)] {
        let mut run = Typed::that_must_end();
        run.mark(Mark::Ending);
        run.case.wait(4 * MILLISECOND);
        run.mark(if suspends { Mark::Resumed } else { Mark::MustEnd });
        run.case.exit(run.child, 0);
        assert_eq!((run.fate(run.child).took, run.fate(run.wrapper).took), (Some(took * MILLISECOND), None));
    }
}

#[test]
fn without_a_trace_only_a_signal_in_the_status_is_a_death() {
    for (status, fate, survival_in_doubt, safety_in_doubt) in [
        (Some(HUNG_UP), Fate::Died, false, false),
        (Some(Status(1 << 8)), Fate::Ended, false, true),
        (Some(Status(0)), Fate::Ended, true, true),
        (None, Fate::Ended, true, true),
    ] {
        let mut run = Typed::untraced(End::Close);
        run.vanish(run.child, None);
        run.close_unseen();
        run.vanish(run.wrapper, status);
        assert_eq!([run.child, run.wrapper].map(|pid| run.fate(pid).fate), [Fate::Finished, fate]);
        let round = run.round(End::Close);
        assert!(round.was_running() && !round.has_survivor() && !round.is_safe());
        assert_eq!(round.doubt_of_survival().is_some(), survival_in_doubt, "{status:?}");
        assert_eq!(round.doubt_of_safety().is_some(), safety_in_doubt, "{status:?}");
        assert!(round.dangers().iter().all(|&cause| cause == DeathCause::Unknown));
    }
}

#[test]
fn without_a_trace_a_survivor_is_safe_only_if_no_signal_could_change_that() {
    // Whether its streams are redirected, and how long ago it may have begun to handle a signal.
    for (is_away, handled, is_safe, in_doubt) in [
        (true, None, true, false),
        (false, None, false, false),
        (true, Some(TIDY_UP), false, true),
        (true, Some(TIDY_UP + 1), true, false),
    ] {
        let mut run = Typed::untraced(End::Close);
        run.vanish(run.child, None);
        run.case.redirect(run.wrapper, if is_away { &[0, 1, 2] } else { &[] });
        run.close_unseen();
        if let Some(ago) = handled {
            run.mark(Mark::MayHaveHandled(run.wrapper));
            run.case.wait(ago - MILLISECOND);
        }
        let round = run.round(End::Close);
        assert_eq!((round.is_safe(), round.doubt_of_safety().is_some()), (is_safe, in_doubt), "{is_away} {handled:?}");
    }
}

#[test]
fn without_a_trace_a_pipe_to_a_process_that_ended_is_a_doubt() {
    for is_piped in [true, false] {
        let mut run = Typed::untraced(End::Close);
        run.case.redirect(run.wrapper, &[0, 1, 2]);
        if is_piped {
            run.case.pipe(run.wrapper, run.child);
        }
        run.close_unseen();
        run.vanish(run.child, Some(HUNG_UP));
        assert_eq!(run.fate(run.wrapper).is_undecided(), is_piped);
    }
}

#[test]
fn without_a_trace_a_leak_is_told_by_what_ended_above_it() {
    let mut run = Typed::untraced(End::Term);
    run.mark(Mark::MustEnd);
    let parent = run.case.child(run.wrapper, "parent");
    let daemon = run.case.child(parent, "daemon");
    let deaf = run.case.child(run.wrapper, "deaf");
    run.case.ignore(deaf, SIGTERM);
    let beside = run.case.background(run.shell, "beside");
    run.vanish(parent, None);
    run.mark(Mark::Ending);
    run.vanish(run.wrapper, Some(Status(SIGTERM as u32)));
    let later = run.case.foreground(run.shell, "later");
    assert!(matches!(run.leak(run.child), Leak::Untraced(Trail::LeftBy(above)) if above.pid == run.wrapper));
    for (pid, trail) in [
        (daemon, Trail::Detached),
        (deaf, Trail::Ignores(Signal::TERM)),
        (beside, Trail::RunsOn),
        (later, Trail::StartedLater),
    ] {
        assert_eq!(run.leak(pid), Leak::Untraced(trail));
    }
}
