//! The job that a process belongs to, and what it would take to start that again.
//!
//! The serde form of these types is part of the history's format.

mod command;
mod members;
mod terminal;

pub use command::{JobCommand, Obstacle, is_showable};
pub use members::{pipeline_of, top};

use serde::{Deserialize, Serialize};

use crate::{
    analysis::{
        model::{Entry, Model, Party},
        verdicts::logind,
    },
    programs::{Family, Role},
    trace::{Launch, Redirection, is_default},
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    pub restart: Result<Restart, Obstacle>,
    /// The kind of shell that its user types into.
    pub shell: Family,
    /// The kind of shell that started it, if that was running a script.
    #[serde(default, skip_serializing_if = "is_default")]
    pub script: Option<Family>,
    /// It never got to exec, so the command is its parent's.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_fork: bool,
    /// It runs under a user's service manager, as the panes of tmux 3.4 do.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_under_user_manager: bool,
    /// It was seen to read its terminal, or to be set up to draw on it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub uses_terminal: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Restart {
    /// One command, or those of a pipeline in their order.
    pub commands: Vec<JobCommand>,
    pub folder: Option<String>,
    /// For output that went to no file.
    pub log: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub lacks: Vec<Lack>,
}

/// Something that a remedy's line does not do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Lack {
    /// The job's folder, redirections and variables were not read.
    Launch,
    Folder,
    Input,
    Redirections,
    Path,
    UnknownVariables,
    /// The names of variables whose values are not kept, and how many more there were.
    Variables(Vec<String>, usize),
    Container(String),
    /// The job ran as this user, through sudo or su.
    User(u32, Option<String>),
    RestOfList,
    Secrets,
    /// An argument that names one of the job's own descriptors.
    Descriptor(String),
    /// The line leaves this many of the job's processes alive.
    MoreProcesses(usize),
    /// The line acts on the shell's current job.
    JobNumber,
}

impl Job {
    /// A history may have been edited.
    pub fn is_sound(&self) -> bool {
        self.restart.as_ref().map_or(true, |restart| {
            !restart.commands.is_empty() && restart.log.chars().all(|c| c.is_ascii_alphanumeric() || "-.".contains(c))
        })
    }

    /// `None` for what nobody would start again: a shell at its prompt, or the sshd of a login.
    pub fn of(model: &Model, process: &Party) -> Option<Self> {
        let entry = model.processes.find(process)?;
        let top = top(model, entry);
        let who = &top.who;
        let is_prompt = who.is_interactive_shell() && who.command_string().is_none();
        if is_prompt || who.role() == Some(Role::SshServer) {
            return None;
        }
        let shells = || model.processes.ancestors(top).map(|above| &above.who).filter(|it| it.shell().is_some());
        let typed_into = shells().find(|shell| shell.is_interactive_shell()).or(shells().next());
        let parent = model.processes.ancestors(top).next();
        let script = parent.filter(|parent| !parent.who.is_interactive_shell());
        Some(Self {
            restart: restart(model, top),
            shell: typed_into.and_then(|shell| shell.shell()).unwrap_or(Family::Other),
            script: script.and_then(|script| script.who.shell()),
            is_fork: who.is_fork,
            is_under_user_manager: logind::is_under_user_manager(who),
            uses_terminal: terminal::is_used(model, entry, top),
        })
    }
}

fn restart(model: &Model, top: &Entry) -> Result<Restart, Obstacle> {
    if belongs_to_container(model, top) {
        return Err(Obstacle::InContainer);
    }
    let members = members::pipeline(model, top).ok_or(Obstacle::BrokenPipeline)?;
    // A user reads their own history, which must show nothing of anyone else's.
    if members.iter().any(|member| member.who.uid != top.who.uid) {
        return Err(Obstacle::ChangesUser);
    }
    let origins = members.iter().map(|member| origin(model, member)).collect::<Result<Vec<_>, _>>()?;
    let commands = origins.iter().map(|origin| JobCommand::of(origin)).collect::<Result<Vec<_>, _>>()?;
    let folder = origins.iter().find_map(|origin| launch_of(origin)?.folder.clone());
    let folder = folder.filter(|folder| is_showable(folder));

    let mut lacks = lacks_of_launches(&origins);
    if folder.is_none() && origins.iter().any(|origin| launch_of(origin).is_some()) {
        lacks.push(Lack::Folder);
    }
    if commands[0].redirections[0] == Redirection::Nameless {
        lacks.push(Lack::Input);
    }
    if commands.iter().any(|command| command.redirections.contains(&Redirection::Uncertain)) {
        lacks.push(Lack::Redirections);
    }
    let words = || commands.iter().flat_map(|command| &command.words);
    if words().any(|word| crate::programs::holds_mask(word)) {
        lacks.push(Lack::Secrets);
    }
    lacks.extend(words().filter_map(|word| own_descriptor(word)).map(|path| Lack::Descriptor(path.into())));
    lacks.extend(lacks_of_surroundings(model, top));
    let log = log_name(&origins[0].who, &commands);
    Ok(Restart { commands, folder, log, lacks })
}

/// The path in `/dev/fd/63` or `--input=/proc/self/fd/11`. The standard streams are there in any run.
fn own_descriptor(word: &str) -> Option<&str> {
    let path = word.rsplit('=').next()?;
    let number = path.strip_prefix("/dev/fd/").or_else(|| path.strip_prefix("/proc/self/fd/"))?;
    number.parse::<u32>().is_ok_and(|number| number > 2).then_some(path)
}

/// A container that has logins of its own is a machine like any other.
fn belongs_to_container(model: &Model, top: &Entry) -> bool {
    let Some(container) = top.who.container().filter(|_| top.who.ns_pid.is_some()) else { return false };
    let mut inside = model.processes.ancestors(top).filter(|above| above.who.container() == Some(container));
    !inside.any(|above| matches!(above.who.role(), Some(Role::SshServer | Role::Multiplexer | Role::Getty)))
}

/// The process whose exec gave this one its command line.
fn origin<'a>(model: &'a Model, entry: &'a Entry) -> Result<&'a Entry, Obstacle> {
    let mut origin = entry;
    for above in model.processes.ancestors(entry) {
        if !origin.who.is_fork || above.who.exe != entry.who.exe {
            break;
        }
        if above.who.uid != entry.who.uid {
            return Err(Obstacle::ChangesUser);
        }
        origin = above;
    }
    Ok(origin)
}

fn launch_of(entry: &Entry) -> Option<&Launch> {
    entry.sighting.as_ref()?.launch.as_deref()
}

fn lacks_of_launches(members: &[&Entry]) -> Vec<Lack> {
    let Some(launches) = members.iter().map(|member| launch_of(member)).collect::<Option<Vec<_>>>() else {
        return vec![Lack::Launch];
    };
    let mut lacks = Vec::new();
    if launches.iter().any(|launch| launch.file.is_none()) {
        lacks.push(Lack::Path);
    }
    if launches.iter().any(|launch| launch.variables.is_none()) {
        lacks.push(Lack::UnknownVariables);
    }
    let mut names: Vec<&str> =
        launches.iter().flat_map(|launch| launch.variables.iter().flatten()).map(String::as_str).collect();
    names.sort_unstable();
    names.dedup();
    if !names.is_empty() {
        let more = launches.iter().map(|launch| launch.more_variables).max().unwrap_or(0);
        lacks.push(Lack::Variables(names.into_iter().map(String::from).collect(), more));
    }
    lacks
}

fn lacks_of_surroundings(model: &Model, top: &Entry) -> Vec<Lack> {
    let mut lacks = Vec::new();
    if let Some(container) = top.who.container() {
        lacks.push(Lack::Container(container.into()));
    }
    let Some(parent) = model.processes.ancestors(top).next() else { return lacks };
    if parent.who.changes_user() {
        lacks.push(Lack::User(top.who.uid, top.who.user.as_deref().map(String::from)));
    }
    // As after `cat job.sh | bash`.
    let reads_script = parent.streams.pipes[0] != 0;
    if parent.who.is_interactive_shell() && (parent.who.is_fork || reads_script) {
        lacks.push(Lack::RestOfList);
    }
    lacks
}

pub fn log_name(process: &Party, commands: &[JobCommand]) -> String {
    let name = process.name().split('.').next().unwrap_or_default();
    let stem: String = name.chars().filter(char::is_ascii_alphanumeric).collect();
    let mut named: Vec<&str> = Vec::new();
    for command in commands {
        named.extend(command.words.iter().map(String::as_str));
        for redirection in &command.redirections {
            if let Redirection::File(path) = redirection {
                named.push(path);
            }
        }
    }
    unused_log(if stem.is_empty() { "out" } else { &stem }, &named.join(" "))
}

/// A log that `line` does not name. After `| tee job.log`, that file would get all the output twice.
pub fn unused_log(stem: &str, line: &str) -> String {
    let mut name = format!("{stem}.log");
    let mut number = 1;
    while line.contains(&name) {
        number += 1;
        name = format!("{stem}-{number}.log");
    }
    name
}
