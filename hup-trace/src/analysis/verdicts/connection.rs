//! Whether a broken pipe was the output of an ssh connection with no pty.
//!
//! sshd closes its pipes before it exits, so its exit names none. The command that it started shows which they were.

use super::evidence::{Provenance, Situation};
use crate::{
    analysis::{
        model::{Detail, Entry},
        windows::SHORT_LIVED,
    },
    programs::Role,
};

/// For the kernel's SIGPIPE.
pub fn explain_broken_pipe(situation: &Situation, provenance: &mut Provenance) {
    let Some(server) = server_of_pipe(situation) else { return };
    // A command can have pointed its output at a reader of its own.
    if provenance.because.as_ref().is_some_and(|reader| reader.subject().identity() != server.who.identity()) {
        return;
    }
    let born = situation.target.born;
    if let Some(end) = server.end.as_ref().filter(|end| end.time <= situation.event.time) {
        provenance.because = Some(end.clone());
        provenance.detail = Some(Detail::ConnectionEnded);
    } else if born == 0 || situation.since(born) >= SHORT_LIVED {
        // A younger writer is most likely that of `ssh host yes | head`.
        provenance.detail = Some(Detail::ChannelClosed);
    }
}

/// The ssh server that gave this pipe to the writer, or to a process above it, as its output.
fn server_of_pipe<'a>(situation: &Situation<'a>) -> Option<&'a Entry> {
    let Situation { event, model, target, .. } = *situation;
    let pipe = event.running_state.file.as_ref().map(|file| file.pipe).filter(|&pipe| pipe != 0)?;
    let mut command = target;
    for above in model.processes.ancestors(target) {
        if above.who.role() == Some(Role::SshServer) {
            let is_output = command.streams.pipes[1..].contains(&pipe) && !command.who.has_terminal();
            return if is_output { Some(above) } else { None };
        }
        command = above;
    }
    None
}
