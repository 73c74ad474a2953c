//! From an account to its stored form, with no more than its reader may see.

use std::rc::Rc;

use super::{Condition, Event, Index, Instigator, Judged, Note, Packed, Process, Step};
use crate::{
    analysis::{
        self, Cause, Link, Party, Who,
        account::{self, Account},
    },
    trace::Time,
};

struct Packer {
    /// `None` for root, who may see all.
    reader: Option<u32>,
    time: Time,
    packed: Packed,
    /// What the entries of the tables were made from.
    processes: Vec<Who>,
    steps: Vec<Link>,
}

impl Packed {
    pub fn of(account: &Account, reader: Option<u32>) -> Self {
        let mut packer =
            Packer { reader, time: account.time, packed: Self::default(), processes: Vec::new(), steps: Vec::new() };
        packer.process(&account.process);
        let chain = account.chain.as_ref().map(|last| packer.step(last));
        let actor = account.actor.as_ref().map(|actor| packer.process(actor));
        let condition = packer.condition(&account.condition);
        let notes = account.notes.iter().map(|note| packer.note(note)).collect();
        let job = account.job.clone().filter(|_| packer.may_see(&account.process));
        Self { condition, chain, actor, age: account.age, notes, job, ..packer.packed }
    }
}

impl Packer {
    fn may_see(&self, process: &Party) -> bool {
        self.reader.is_none_or(|reader| process.shows_arguments_to(reader))
    }

    fn condition(&mut self, condition: &account::Condition) -> Condition {
        use account::Condition::*;
        match condition {
            Dead(status, death) => Condition::Dead {
                status: *status,
                cause: judged(death.cause),
                instigator: death.instigator.as_deref().map(|instigator| self.instigator(instigator)),
                aim: death.aimed_at,
                detail: death.detail.clone(),
            },
            Stopped(stop) => Condition::Stopped {
                cause: judged(stop.cause),
                signal: stop.signal,
                touch: stop.touch.as_ref().map(|(member, touch)| (self.process(member), *touch)),
            },
            Survived(why) => Condition::Survived(*why),
            Orphaned(stoppage) => Condition::Orphaned { arrival: self.step(&stoppage.arrival) },
            Signalled(outcome, basis) => Condition::Signalled(*outcome, *basis),
            ParentEnded => Condition::ParentEnded,
            ChildEnded => Condition::ChildEnded,
            Found(finding) => Condition::Found(judged(*finding)),
            // What /proc shows is read anew for each question.
            AtWork | Running(_) => Condition::AtWork,
        }
    }

    fn note(&mut self, note: &account::Note) -> Note {
        use account::Note::*;
        match note {
            Unstarted => Note::Unstarted,
            Undisturbed => Note::Undisturbed,
            UnderDaemon => Note::UnderDaemon,
            ForegroundTakenBy(child) => Note::ForegroundTakenBy(self.process(child)),
            IgnoreInherited(source) => Note::IgnoreInherited(self.process(source)),
            IgnoreFromNohup => Note::IgnoreFromNohup,
            HangupStoppedAt(above) => Note::HangupStoppedAt(self.process(above)),
            Risk(risk) => Note::Risk(risk.kind, risk.detail),
            Blocks => Note::Blocks,
            FromSiblings => Note::FromSiblings,
            SenderHadJust(step) => Note::SenderHadJust(self.step(step)),
            KeptLog(log) => Note::KeptLog(log.clone()),
            StoppedAtInit(request, outcome) => Note::StoppedAtInit(self.step(request), *outcome),
        }
    }

    fn process(&mut self, party: &Who) -> Index {
        if let Some(index) = self.processes.iter().position(|known| is_shown_alike(known, party)) {
            return index;
        }
        let mut process = Process {
            ids: (party.pid, party.ppid, party.pgid, party.sid, party.start),
            comm: party.comm.clone(),
            exe: Some(party.exe.clone()).filter(|exe| *exe != party.comm),
            ns_pid: party.ns_pid,
            forked_by: Some(party.first_parent).filter(|&parent| parent != party.ppid),
            hup: party.hup,
            fork: party.is_fork,
            ..Process::default()
        };
        match party.program.as_ref().filter(|_| self.may_see(party)) {
            Some(program) => {
                process.args = program.arguments().map(String::from).collect();
                process.started_as = program.started_as.clone();
                process.owner = Some(program.owner).filter(|&owner| owner != party.uid);
            }
            None => process.outline = party.outline(),
        }
        let before = self.processes.last();
        if before.is_none_or(|before| (before.uid, &before.user) != (party.uid, &party.user)) {
            process.user = Some((party.uid, party.user.clone()));
        }
        if before.and_then(|before| before.cgroup_path()) != party.cgroup_path() {
            process.cgroup = Some(party.cgroup_path().unwrap_or_default().into());
            process.container = party.cgroup.as_ref().and_then(|cgroup| cgroup.container.clone());
        }
        if before.map_or("", |before| &before.tty) != party.tty {
            process.tty = Some(party.tty.clone());
        }
        self.processes.push(party.clone());
        self.packed.processes.push(process);
        self.processes.len() - 1
    }

    fn instigator(&mut self, instigator: &analysis::Instigator) -> Index {
        let line = [&instigator.process].into_iter().chain(&instigator.lineage);
        let packed = Instigator {
            line: line.map(|process| self.process(process)).collect(),
            through: instigator.through.iter().map(|tool| self.process(tool)).collect(),
            login: instigator.login.clone(),
        };
        let table = &mut self.packed.instigators;
        table.iter().position(|known| *known == packed).unwrap_or_else(|| {
            table.push(packed);
            table.len() - 1
        })
    }

    fn step(&mut self, step: &Link) -> Index {
        if let Some(index) = self.steps.iter().position(|known| Rc::ptr_eq(known, step)) {
            return index;
        }
        let after = step.because.as_ref().map(|earlier| self.step(earlier));
        let (actor, event) = match &step.event {
            analysis::Event::Signal(sent) => (&sent.actor, self.signal(sent)),
            analysis::Event::Exit { status, cause, actor, .. } => (actor, Event::Exit { exit: (*status, *cause) }),
        };
        let packed = Step {
            ago: self.time.saturating_sub(step.time),
            to: self.process(step.subject()),
            by: actor.as_ref().map(|actor| self.process(actor)),
            after,
            instigator: step.instigator.as_deref().map(|instigator| self.instigator(instigator)),
            event,
        };
        self.steps.push(step.clone());
        self.packed.steps.push(packed);
        self.steps.len() - 1
    }

    fn signal(&mut self, sent: &analysis::Sent) -> Event {
        let cause = sent.cause();
        Event::Signal {
            signal: (sent.signal, sent.origin, cause.value, cause.basis),
            clue: (cause.value == Cause::Unknown || sent.is_parting_kill()).then_some(cause.evidence),
            how: sent.how,
            via: sent.via.map(Into::into),
            exiting: sent.actor_status,
            aim: sent.aimed_at,
            detail: sent.detail.clone(),
            asked_by: sent.asked_by.as_ref().map(|command| self.process(command)),
        }
    }
}

/// Two sightings of a process can differ in ways that are not stored.
fn is_shown_alike(one: &Party, other: &Party) -> bool {
    let ids = |it: &Party| (it.identity(), it.ppid, it.pgid, it.sid, it.uid, it.hup, it.is_fork);
    ids(one) == ids(other) && (&one.comm, &one.tty, &one.program) == (&other.comm, &other.tty, &other.program)
}

fn judged<T>(judged: analysis::Judged<T>) -> Judged<T> {
    (judged.value, judged.basis, judged.evidence)
}
