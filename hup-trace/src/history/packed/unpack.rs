//! From the stored form back to an account. Each function returns `None` for a place that its table lacks.

use std::{cell::Cell, rc::Rc};

use super::{Condition, Event, Index, Judged, Note, Packed, Process, Step};
use crate::{
    analysis::{
        self, Cgroup, Clue, Death, Instigator, Link, Party, Program, Risk, Sent, Who,
        account::{self, Account, Label, Stop},
        leaks::Stoppage,
    },
    arch::Call,
    trace::{self, Time},
};

#[derive(Default)]
struct Tables {
    processes: Vec<Who>,
    instigators: Vec<Rc<Instigator>>,
    steps: Vec<Link>,
}

impl Packed {
    /// The times of the account count from 1970.
    pub fn unpack(&self, label: &Label) -> Option<Account> {
        let time = label.time.0;
        let mut tables = Tables::default();
        for process in &self.processes {
            tables.processes.push(party(process, tables.processes.last()));
        }
        for instigator in &self.instigators {
            let (&first, above) = instigator.line.split_first()?;
            tables.instigators.push(Rc::new(Instigator {
                process: at(&tables.processes, first)?,
                lineage: tables.processes_at(above)?,
                through: tables.processes_at(&instigator.through)?,
                login: instigator.login.clone(),
            }));
        }
        for step in &self.steps {
            tables.steps.push(tables.step(step, time)?);
        }
        let actor = maybe(&tables.processes, self.actor)?;
        let chain = maybe(&tables.steps, self.chain)?;
        Some(Account {
            process: at(&tables.processes, 0)?,
            condition: tables.condition(&self.condition, actor.clone(), chain.clone())?,
            time,
            age: self.age,
            actor,
            chain,
            notes: self.notes.iter().map(|note| tables.note(note)).collect::<Option<_>>()?,
            job: self.job.clone().filter(analysis::Job::is_sound),
            repeats: None,
        })
    }
}

impl Tables {
    fn processes_at(&self, places: &[Index]) -> Option<Vec<Who>> {
        places.iter().map(|&place| at(&self.processes, place)).collect()
    }

    fn condition(&self, condition: &Condition, actor: Option<Who>, chain: Option<Link>) -> Option<account::Condition> {
        use account::Condition::*;
        Some(match condition {
            Condition::Dead { status, cause, instigator, aim, detail } => {
                let mut death = Death::new(judged(cause), actor, chain);
                death.instigator = maybe(&self.instigators, *instigator)?;
                death.aimed_at = *aim;
                death.detail = detail.clone();
                Dead(*status, death)
            }
            Condition::Stopped { cause, signal, touch } => {
                let member = maybe(&self.processes, touch.map(|(member, _)| member))?;
                let touch = member.zip(touch.map(|(_, touch)| touch));
                Stopped(Stop { cause: judged(cause), signal: *signal, actor, touch })
            }
            Condition::Survived(why) => Survived(*why),
            Condition::Orphaned { arrival } => {
                let arrival = at(&self.steps, *arrival)?;
                Orphaned(Stoppage { process: actor?, end: chain?, signal: arrival.sent()?.signal, arrival })
            }
            Condition::Signalled(outcome, basis) => Signalled(*outcome, *basis),
            Condition::ParentEnded => ParentEnded,
            Condition::ChildEnded => ChildEnded,
            Condition::Found(finding) => Found(judged(finding)),
            Condition::AtWork => AtWork,
        })
    }

    fn note(&self, note: &Note) -> Option<account::Note> {
        use account::Note as Unpacked;
        let process = |place: &Index| at(&self.processes, *place);
        Some(match note {
            Note::Unstarted => Unpacked::Unstarted,
            Note::Undisturbed => Unpacked::Undisturbed,
            Note::UnderDaemon => Unpacked::UnderDaemon,
            Note::ForegroundTakenBy(child) => Unpacked::ForegroundTakenBy(process(child)?),
            Note::IgnoreInherited(source) => Unpacked::IgnoreInherited(process(source)?),
            Note::IgnoreFromNohup => Unpacked::IgnoreFromNohup,
            Note::HangupStoppedAt(above) => Unpacked::HangupStoppedAt(process(above)?),
            Note::Risk(kind, detail) => Unpacked::Risk(Risk { kind: *kind, detail: *detail }),
            Note::Blocks => Unpacked::Blocks,
            Note::FromSiblings => Unpacked::FromSiblings,
            Note::SenderHadJust(step) => Unpacked::SenderHadJust(at(&self.steps, *step)?),
            Note::KeptLog(log) => Unpacked::KeptLog(log.clone()),
            Note::StoppedAtInit(request, outcome) => Unpacked::StoppedAtInit(at(&self.steps, *request)?, *outcome),
        })
    }

    fn step(&self, step: &Step, time: Time) -> Option<Link> {
        let process = at(&self.processes, step.to)?;
        let actor = maybe(&self.processes, step.by)?;
        let event = match &step.event {
            &Event::Exit { exit: (status, cause) } => analysis::Event::Exit { process, status, cause, actor },
            Event::Signal { signal, clue, how, via, exiting, aim, detail, asked_by } => {
                let &(signal, origin, cause, basis) = signal;
                analysis::Event::Signal(Sent {
                    id: None,
                    serial: None,
                    earlier: None,
                    within_job: false,
                    signal,
                    origin,
                    cause: Cell::new(Some(judged(&(cause, basis, clue.unwrap_or(Clue::NotKept))))),
                    how: *how,
                    via: via.as_ref().map(|name| name.parse().unwrap_or(Call::Kill).into()),
                    call: None,
                    actor,
                    actor_status: *exiting,
                    target: process,
                    aimed_at: *aim,
                    detail: detail.clone(),
                    asked_by: maybe(&self.processes, *asked_by)?,
                })
            }
        };
        let because = maybe(&self.steps, step.after)?;
        Some(analysis::Step::new(
            time.saturating_sub(step.ago),
            event,
            because,
            maybe(&self.instigators, step.instigator)?,
        ))
    }
}

fn party(packed: &Process, before: Option<&Who>) -> Who {
    let (pid, ppid, pgid, sid, start) = packed.ids;
    let (uid, user) =
        packed.user.clone().or(before.map(|before| (before.uid, before.user.clone()))).unwrap_or_default();
    let cgroup = match packed.cgroup.as_deref() {
        None => before.and_then(|before| before.cgroup.clone()),
        Some("") => None,
        Some(path) => Some(Rc::new(Cgroup { path: path.into(), container: packed.container.clone() })),
    };
    let process = trace::Process {
        pid,
        ns_pid: packed.ns_pid,
        ppid,
        pgid,
        sid,
        uid,
        start,
        comm: packed.comm.clone(),
        exe: packed.exe.as_ref().unwrap_or(&packed.comm).clone(),
        tty: packed.tty.clone().or(before.map(|before| before.tty.clone())).unwrap_or_default(),
        leader: pid != 0 && pid == sid,
        hup: packed.hup,
        ..trace::Process::default()
    };
    Rc::new(Party {
        process,
        first_parent: packed.forked_by.unwrap_or(ppid),
        program: Program::new(&packed.args, packed.owner.unwrap_or(uid), packed.started_as.clone()),
        is_fork: packed.fork,
        user,
        cgroup,
        outline: Some(Box::new(packed.outline.clone())),
        memo: Default::default(),
    })
}

fn at<T: Clone>(table: &[T], place: Index) -> Option<T> {
    table.get(place).cloned()
}

fn maybe<T: Clone>(table: &[T], place: Option<Index>) -> Option<Option<T>> {
    match place {
        Some(place) => at(table, place).map(Some),
        None => Some(None),
    }
}

fn judged<T: Copy>((value, basis, evidence): &Judged<T>) -> analysis::Judged<T> {
    analysis::Judged { value: *value, basis: *basis, evidence: *evidence }
}
