//! Who was behind a signal.

use crate::{
    analysis::{Detail, Instigator, Login, Origin, Party, Step, Who},
    programs::Role,
    report::words::name,
};

/// Such as "user ann, from bash[12] on pts/3" or "cleanup.sh[411], a cron job of user ann".
pub fn behind(instigator: &Instigator) -> String {
    let process = &instigator.process;
    let title = name(process);
    let over_ssh = over_ssh(instigator);
    let user = instigator.login.as_ref().map(person);

    if let Some(user) = user_at_prompt(instigator) {
        return format!("{user}, from {title} on {}{over_ssh}", process.tty);
    }
    if let Some(scheduler) = above(instigator, Role::Scheduler) {
        let job = if scheduler.exe == "atd" { "an at job" } else { "a cron job" };
        let owner = user.unwrap_or_else(|| person(&Login { uid: process.uid, user: process.user.clone() }));
        return format!("{title}, {job} of {owner}");
    }
    let service = process.unit().filter(|unit| unit.ends_with(".service"));
    let container = process.cgroup.as_ref().and_then(|cgroup| cgroup.container.as_deref()).or(process.container());
    match (user, container, service) {
        (Some(user), _, Some(service)) if over_ssh.is_empty() => format!("{title}, run by {user} in {service}"),
        (Some(user), ..) if process.only_carries_out_orders() || process.runs_command_string() => {
            format!("{user}, with {title}{over_ssh}")
        }
        (Some(user), ..) => format!("{title}, run by {user}{over_ssh}"),
        (None, Some(container), _) => format!("{title}, in container {container}"),
        (None, None, Some(service)) => format!("{title}, of {service}"),
        (None, None, None) => title,
    }
}

fn above(instigator: &Instigator, role: Role) -> Option<&Who> {
    instigator.lineage.iter().find(|ancestor| ancestor.role() == Some(role))
}

fn over_ssh(instigator: &Instigator) -> &'static str {
    if above(instigator, Role::SshServer).is_some() { " over ssh" } else { "" }
}

/// The person who typed it, if the instigator is a shell at a terminal.
fn user_at_prompt(instigator: &Instigator) -> Option<String> {
    if !instigator.process.is_interactive_shell() || !instigator.process.has_terminal() {
        return None;
    }
    instigator.login.as_ref().map(person)
}

/// What follows "SIGTERM from": whoever decided on it, or else its sender.
pub fn sent_by(signal: &Step) -> String {
    let Some(sent) = signal.sent() else { return name(signal.subject()) };
    if sent.origin == Origin::Kernel {
        return "the kernel".into();
    }
    match (&signal.instigator, &sent.actor) {
        (Some(instigator), _) if signal.was_ordered() && signal.unlike_prompt().is_none() => behind(instigator),
        (_, Some(actor)) => name(actor),
        (_, None) => "an unknown sender".into(),
    }
}

fn person(login: &Login) -> String {
    match &login.user {
        Some(user) => format!("user {user}"),
        None => format!("uid {}", login.uid),
    }
}

/// What follows a sender's act, if there is more to say of who decided on it than the sender's name.
pub fn on_behalf_of(instigator: Option<&Instigator>, actor: Option<&Party>, detail: Option<&Detail>) -> String {
    if detail == Some(&Detail::TimeLimit) {
        return ", as its time limit had run out".into();
    }
    let (Some(instigator), Some(actor)) = (instigator, actor) else { return String::new() };
    let behind = behind(instigator);
    if instigator.process.identity() != actor.identity() {
        format!(", for {behind}")
    } else if let Some(user) = user_at_prompt(instigator) {
        // The shell has just been named.
        format!(" ({user}, on {}{})", instigator.process.tty, over_ssh(instigator))
    } else if behind != name(actor) {
        format!(" ({behind})")
    } else {
        String::new()
    }
}
