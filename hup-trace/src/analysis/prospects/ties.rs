//! What still ties a process that has no terminal to one, or to a login: where its output goes.

use crate::{
    analysis::{
        Clue, DeathCause, Risk,
        model::{Entry, Model},
    },
    programs::Role,
};

const TO_TERMINAL: Risk = Risk { kind: DeathCause::DeadTerminal, detail: Clue::WritesToOthersTerminal };
const TO_SSH: Risk = Risk { kind: DeathCause::BrokenPipe, detail: Clue::WritesToSsh };
const TO_JOB_ON_TERMINAL: Risk = Risk { kind: DeathCause::BrokenPipe, detail: Clue::ReaderHasTerminal };

/// The model has every process on the machine. A reader that this user cannot look into is not found.
pub fn risks(model: &Model, entry: &Entry) -> Vec<Risk> {
    let is_output = |descriptor: u32| matches!(descriptor, 1 | 2);
    let mut risks = Vec::new();
    if entry.open_terminals().iter().any(|open| is_output(open.descriptor) && !open.master && !open.deleted) {
        risks.push(TO_TERMINAL);
    }
    let outputs = entry.open_pipes().iter().filter(|pipe| is_output(pipe.descriptor) && pipe.writes);
    for risk in outputs.filter_map(|output| risk_of_pipe(model, entry, output.inode)) {
        if !risks.contains(&risk) {
            risks.push(risk);
        }
    }
    risks
}

/// `None` if any reader would stay.
fn risk_of_pipe(model: &Model, writer: &Entry, inode: u64) -> Option<Risk> {
    let mut risk = None;
    for reader in model.processes.living().filter(|other| other.reads_pipe(inode) && other.who.pid != writer.who.pid) {
        if reader.who.role() == Some(Role::SshServer) {
            risk = Some(TO_SSH);
        } else if reader.is_attached() {
            risk = risk.or(Some(TO_JOB_ON_TERMINAL));
        } else {
            return None;
        }
    }
    risk
}
