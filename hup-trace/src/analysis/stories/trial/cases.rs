//! A command is typed and ended: what is said of it.

use libc::{SIGINT, SIGTERM, SIGTSTP};

use super::{End, Flaw, Leak, Round};
use crate::{
    analysis::{
        DeathCause, FindingKind, Outcome,
        cases::{Case, WORKER},
    },
    signal::Signal,
    trace::{Fact, Handback, MILLISECOND, Mark, Modes, Pid, State},
};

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
        let mut case = Case::new();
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
    assert_eq!(run.round(End::CtrlC).doubt_of_clean(), Some("events were lost"));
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
