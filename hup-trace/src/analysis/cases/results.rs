//! What the analysis makes of a case. Verdicts come as the words of `--json`.

use super::{Case, processes::signal};
use crate::{
    analysis::{ExitRecord, Record, SignalRecord, Survivor, session::Member},
    testing::analyse,
    trace::{Fact, Pid},
};

impl Case {
    /// The records, if the trace ended now with a last census.
    pub fn records(&self) -> Vec<Record> {
        let mut ended = self.clone();
        ended.census();
        if let Some(Fact::Census(census)) = ended.facts.last_mut() {
            census.last = true;
        }
        analyse(&ended.header, ended.facts)
    }

    /// The last signal of this kind to this target.
    #[track_caller]
    pub fn signal_record(&self, target: Pid, number: i32) -> SignalRecord {
        let records = self.records();
        let signals = records.iter().filter_map(Record::as_signal);
        let fitting = signals.filter(|record| record.target.pid == target && record.signal == signal(number));
        fitting.max_by_key(|record| record.id).expect("no such signal was recorded").clone()
    }

    /// Its origin and cause, such as `kernel terminal-hangup`.
    #[track_caller]
    pub fn cause(&self, target: Pid, number: i32) -> String {
        let record = self.signal_record(target, number);
        format!("{} {}", record.origin, record.cause.value)
    }

    #[track_caller]
    pub fn outcome(&self, target: Pid, number: i32) -> String {
        self.signal_record(target, number).outcome.value.to_string()
    }

    /// The trace is made to name the process, so that even an exit that is no news has a record.
    #[track_caller]
    pub fn exit_record(&self, pid: Pid) -> ExitRecord {
        let find = |case: &Self| {
            let records = case.records();
            records.iter().filter_map(Record::as_exit).find(|exit| exit.process.pid == pid).cloned()
        };
        let mut naming = self.clone();
        naming.header.filter.pid.push(pid);
        find(self).or_else(|| find(&naming)).expect("it has not exited")
    }

    #[track_caller]
    pub fn death(&self, pid: Pid) -> String {
        self.exit_record(pid).death.cause.value.to_string()
    }

    #[track_caller]
    pub fn survivor(&self, pid: Pid) -> Survivor {
        let records = self.records();
        let mut survivors = records.iter().filter_map(Record::as_survivor);
        survivors.find(|survivor| survivor.process.pid == pid).expect("it is no survivor").clone()
    }

    /// The kinds of finding about it.
    pub fn findings(&self, pid: Pid) -> Vec<String> {
        let records = self.records();
        let own = records.iter().filter_map(Record::as_finding).filter(|finding| finding.process.pid == pid);
        own.map(|finding| finding.kind.value.to_string()).collect()
    }

    /// What `inspect` of the session of `leader` would say of it now.
    #[track_caller]
    pub fn forecast(&self, leader: Pid, pid: Pid) -> Member {
        let mut now = self.clone();
        now.census();
        let members = now.analysis().inspect(leader, true).members;
        members.into_iter().find(|member| member.process.pid == pid).expect("it has no part in that session")
    }
}
