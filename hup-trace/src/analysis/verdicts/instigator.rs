//! Whose own decision a signal goes back to, past every tool and relay.

use std::rc::Rc;

use super::evidence::{Provenance, Situation};
use crate::{
    analysis::{
        Cause,
        model::{Entry, Instigator, Login, Model, Party, Who},
        windows::TOOL_AGE,
    },
    programs::Role,
};

/// `None` if no process decided on it, or if the one that did was not seen.
pub fn of_signal(situation: &Situation, provenance: &Provenance) -> Option<Rc<Instigator>> {
    if let Some(asked) = &provenance.asked {
        return Some(asked.instigator.clone());
    }
    if let Some(earlier) = &provenance.because
        && !earlier.is_own_exit()
    {
        return earlier.instigator.clone();
    }
    let sender = situation.running?;
    // These act on requests that go through a socket.
    if !provenance.has_actor || matches!(sender.who.role(), Some(Role::ServiceManager | Role::ContainerRuntime)) {
        return None;
    }
    let model = situation.model;
    match provenance.cause.map_or(Cause::Kill, |cause| cause.value) {
        Cause::Kill | Cause::Logout | Cause::CgroupKill => Some(of_sender(situation, sender)),
        Cause::TerminalHangup
        | Cause::LeaderExit
        | Cause::TerminalDetach
        | Cause::OrphanedGroup
        | Cause::ParentDeath
        | Cause::NamespaceExit
        | Cause::Tracer => Some(describe(model, sender, Vec::new())),
        _ => None,
    }
}

fn of_sender(situation: &Situation, sender: &Entry) -> Rc<Instigator> {
    let model = situation.model;
    if is_tool(situation, sender) { of_command(model, sender) } else { describe(model, sender, Vec::new()) }
}

/// For a command that only does what it was started to do.
pub fn of_command(model: &Model, command: &Entry) -> Rc<Instigator> {
    let (decider, through) = climb(model, command);
    describe(model, decider, through)
}

/// The process that had this signal sent, which may be the sender itself.
pub(super) fn decider<'a>(situation: &Situation<'a>, sender: &'a Entry) -> &'a Entry {
    if is_tool(situation, sender) { climb(situation.model, sender).0 } else { sender }
}

fn is_tool(situation: &Situation, sender: &Entry) -> bool {
    // A relay that is the sender, such as timeout, acts for a reason of its own.
    (passes_on_orders(&sender.who) && sender.who.role() != Some(Role::Relay)) || was_run_to_send(situation, sender)
}

/// Whether it is a command such as `pg_ctl reload` or `nginx -s stop`, which signals a stranger as soon as it starts.
fn was_run_to_send(situation: &Situation, sender: &Entry) -> bool {
    if !situation.model.source.has_tool_rule || sender.who.pid == situation.target.who.pid {
        return false;
    }
    let who = &sender.who;
    let has_just_started = sender.born > 0 && !who.is_fork && situation.since(sender.born) <= TOOL_AGE;
    // A script is the one to name, and a program with a role has reasons that are known.
    if !has_just_started || who.shell().is_some() || who.script().is_some() || who.role().is_some() {
        return false;
    }
    let is_below = |lower: &Entry, upper: &Entry| {
        let mut line = [lower].into_iter().chain(situation.model.processes.ancestors(lower));
        line.any(|member| member.who.identity() == upper.who.identity())
    };
    !is_below(situation.target, sender) && !is_below(sender, situation.target)
}

/// The first process above a command that is no mere tool, and the tools below it.
fn climb<'a>(model: &'a Model, command: &'a Entry) -> (&'a Entry, Vec<Who>) {
    let mut decider = command;
    let mut through = Vec::new();
    for parent in ancestors(model, command) {
        if runs_commands_for_others(&parent.who) {
            break;
        }
        if !decider.who.is_fork {
            through.insert(0, decider.who.clone());
        }
        decider = parent;
        if !passes_on_orders(&decider.who) {
            break;
        }
    }
    (decider, through)
}

fn passes_on_orders(process: &Party) -> bool {
    let is_subshell = process.is_fork && process.shell().is_some();
    let is_one_command = process.command_string().is_some_and(|line| !line.trim().contains([';', '&', '|', '\n']));
    process.only_carries_out_orders() || is_subshell || is_one_command
}

/// sshd and cron start what they are told to, so the decision lies below them.
fn runs_commands_for_others(process: &Party) -> bool {
    use Role::{ContainerRuntime, Emulator, Getty, Multiplexer, Scheduler, ServiceManager, SshServer};
    let is_init = process.is_namespace_init() && process.shell().is_none();
    let serves = matches!(
        process.role(),
        Some(SshServer | Scheduler | ServiceManager | Multiplexer | Getty | ContainerRuntime | Emulator)
    );
    is_init || serves || process.kernel_thread
}

/// It ends below one whose exit was lost, since a lean recording cannot hold that.
fn ancestors<'a>(model: &'a Model, entry: &'a Entry) -> impl Iterator<Item = &'a Entry> {
    model.processes.ancestors(entry).take_while(|above| above.alive || above.status.is_some())
}

fn describe(model: &Model, decider: &Entry, through: Vec<Who>) -> Rc<Instigator> {
    let process = decider.who.clone();
    let lineage: Vec<Who> = ancestors(model, decider).map(|above| above.who.clone()).collect();
    let uid = process
        .login_uid
        .or_else(|| through.iter().find_map(|tool| tool.login_uid))
        .or_else(|| user_at_terminal(&process, &lineage))
        .or_else(|| account_behind_sudo(model, decider, &through));
    let login = uid.map(|uid| Login { uid, user: model.processes.names.user(uid) });
    Rc::new(Instigator { process, lineage, through, login })
}

/// With no login and no terminal: the outermost account, other than root, that ran sudo or su on the way to the signal.
fn account_behind_sudo(model: &Model, decider: &Entry, through: &[Who]) -> Option<u32> {
    let tools = through.iter().rev().filter_map(|tool| model.processes.find(tool));
    let above = ancestors(model, decider).take_while(|above| !runs_commands_for_others(&above.who));
    let changers = tools.chain([decider]).chain(above).filter(|entry| entry.who.changes_user() && !entry.who.is_fork);
    // sudo soon makes itself root. If it is older than the trace, its parent shows who ran it.
    let caller = |sudo: &Entry| sudo.uid_at_exec.or_else(|| Some(ancestors(model, sudo).next()?.who.uid));
    changers.filter_map(caller).filter(|&uid| uid != 0).last()
}

/// Where the kernel keeps no login: the user of the outermost process on its terminal, through sudo and su.
fn user_at_terminal(process: &Party, lineage: &[Who]) -> Option<u32> {
    if !process.has_terminal() {
        return None;
    }
    let mut uid = process.uid;
    let mut terminal = &process.tty;
    for above in lineage {
        if above.changes_user() {
            // It may have made the terminal below it.
            terminal = &above.tty;
        } else if above.has_terminal() && above.tty == *terminal && above.role() != Some(Role::Getty) {
            uid = above.uid;
        } else {
            break;
        }
    }
    Some(uid)
}
