//! What stands above and below a remedy's line.

use super::{effect, name};
use crate::{
    analysis::{Goal, Lack, Obstacle, Party, Remedy},
    history::WordedRemedy,
};

pub fn goal(goal: Goal) -> &'static str {
    match goal {
        Goal::Keep => "to keep it next time",
        Goal::End => "to end it",
        Goal::Resume => "to resume it",
        Goal::Stop => "to have it stop when asked, next time",
        Goal::Release => "to avoid the wait next time",
    }
}

pub fn heading(remedy: &WordedRemedy) -> String {
    let goal = if remedy.now { "to keep it now" } else { goal(remedy.goal) };
    format!("{goal} ({}):", remedy.detail)
}

/// Where several processes are told of.
pub fn to_keep(process: &Party, remedy: &Remedy) -> String {
    format!("to keep {} {} ({}):", name(process), when(remedy), effect(remedy.detail))
}

fn when(remedy: &Remedy) -> &'static str {
    if remedy.now { "now" } else { "next time" }
}

pub fn remedy(remedy: &Remedy) -> WordedRemedy {
    let Remedy { goal, now, .. } = *remedy;
    let lacks = remedy.lacks.iter().map(lack).collect();
    WordedRemedy { goal, command: remedy.command.clone(), detail: effect(remedy.detail).into(), lacks, now }
}

/// Without what nobody acts on.
pub fn short_remedy(whole: &Remedy) -> WordedRemedy {
    let lacks = whole.lacks.iter().filter(|lack| **lack != Lack::Path).cloned().collect();
    remedy(&Remedy { lacks, ..whole.clone() })
}

pub fn lack(lack: &Lack) -> String {
    match lack {
        Lack::Launch => "Its folder, redirections and variables were not read: add any that it needs.".into(),
        Lack::Folder => "Its folder is not known: go there first.".into(),
        Lack::Input => "It read a pipe or a here-document, and this line gives it no input.".into(),
        Lack::Redirections => "Its redirections are not known: add any that it needs.".into(),
        Lack::Path => "The path of its program is not known, so PATH may find another.".into(),
        Lack::UnknownVariables => "Its variables are not known: set any that it needs.".into(),
        Lack::Variables(names, more) => {
            let more = if *more > 0 { format!(" and {more} more") } else { String::new() };
            format!("It also had these variables, whose values are not kept: {}{more}.", names.join(", "))
        }
        Lack::Container(container) => format!("It ran in the container {container}: type this there."),
        Lack::User(uid, name) => {
            let user = name.clone().unwrap_or(format!("uid {uid}"));
            format!("It ran as {user}, through sudo or su: type this into a shell of that user's.")
        }
        Lack::Descriptor(path) => {
            format!("{path} was open only for that run, as after <(…): put that back in its place.")
        }
        Lack::Secrets => "Secrets are not kept: put the value in the place of each [masked].".into(),
        Lack::RestOfList => "It was one command of a list or a loop, whose others are not known.".into(),
        Lack::MoreProcesses(count) => format!("This leaves {count} more of its processes: ask again."),
        Lack::JobNumber => "This is for the shell's current job: `jobs` shows the %number of another.".into(),
    }
}

pub fn obstacle(obstacle: Obstacle) -> &'static str {
    match obstacle {
        Obstacle::Unread => "There is no line to start it again: its arguments were not seen.",
        Obstacle::TooLong => "There is no line to start it again: only the start of its arguments was kept.",
        Obstacle::Rewritten => {
            "There is no line to start it again: it had rewritten its arguments before they were read."
        }
        Obstacle::Unprintable => "There is no line to start it again: an argument or a path cannot be shown as it is.",
        Obstacle::BrokenPipeline => {
            "There is no line to start it again: a part of its pipeline, or a here-document, is not known."
        }
        Obstacle::ChangesUser => {
            "There is no line to start it again: it ran partly as another user, and a detached job cannot \
                 ask for a password. Start it inside tmux."
        }
        Obstacle::InContainer => {
            "There is no line to start it again: it belongs to a container, and setsid does not take it out of that. \
             Start the container detached, as with `docker run -d`."
        }
        Obstacle::NeedsTerminal => {
            "There is no line to start it again: it is a client that needs a terminal. Attach or connect anew."
        }
    }
}
