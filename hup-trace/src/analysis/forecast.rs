//! For `inspect`: a session as it is now, and who would die if its terminal closed.

use foldhash::{HashMap, HashSet};
use serde::Serialize;
use smol_str::SmolStr;

use super::{
    Finding, Reason, Who, findings,
    party::{Forwarding, Program},
    table::{Entry, Sighting, Table},
};
use crate::trace::{Action, Fact, Pid, State};

#[derive(Clone, Copy, PartialEq, Serialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Prospect {
    Dies,
    Survives,
    Unknown,
}

#[derive(Clone, Copy, Serialize)]
pub struct Forecast {
    #[serde(rename = "forecast")]
    pub prospect: Prospect,
    pub reason: Option<Reason>,
    pub detail: &'static str,
    /// What would prove it wrong, and cannot be seen from outside.
    pub unless: Option<&'static str>,
}

#[derive(Serialize)]
pub struct Member {
    pub process: Who,
    pub state: State,
    pub foreground: bool,
    pub sighup_blocked: bool,
    #[serde(flatten)]
    pub forecast: Forecast,
}

#[derive(Serialize)]
pub struct Session {
    pub sid: Pid,
    pub tty: Option<SmolStr>,
    pub leader: Option<Who>,
    pub foreground: Option<Pid>,
    pub master_holders: Vec<Who>,
    /// Its processes, then those descended from them that have left it.
    #[serde(skip)]
    pub members: Vec<Member>,
    #[serde(skip)]
    pub findings: Vec<Finding>,
}

/// `facts` describes every process on the machine, parents first.
pub fn inspect(facts: Vec<Fact>, sid: Pid) -> Session {
    let mut table = Table::default();
    for fact in facts {
        match fact {
            Fact::User { uid, name } => table.names.add_user(uid, name),
            Fact::Cgroup { id, path, .. } => table.names.add_cgroup(id, &path),
            Fact::Seen(seen) => {
                let entry = table.observe(&seen.process, Program::new(&seen.arguments), seen.time);
                entry.sighting = Some(Box::new(Sighting::from(*seen)));
            }
            _ => {}
        }
    }
    let mut all: Vec<&Entry> = table.living().collect();
    all.sort_by_key(|entry| (entry.who.sid != sid, entry.who.start, entry.who.pid));
    let family: Vec<&Entry> =
        all.iter().copied().filter(|entry| entry.lineage.iter().any(|past| past.sid == sid)).collect();
    let members = || family.iter().copied().filter(|entry| entry.who.sid == sid);

    let leader = table.get(sid).filter(|leader| leader.who.sid == sid);
    let controlling = leader.filter(|leader| leader.who.has_terminal());
    let tty = controlling.map(|leader| leader.who.tty.clone());
    let slaves = members().flat_map(Entry::open_terminals).filter(|open| !open.master);
    let devpts = slaves.filter(|open| Some(&open.name) == tty.as_ref()).map(|open| open.devpts).next();
    let holds_master = |entry: &&Entry| {
        let mut masters = entry.open_terminals().iter().filter(|open| open.master);
        masters.any(|open| Some(&open.name) == tty.as_ref() && devpts.is_none_or(|own| own == open.devpts))
    };

    let mut found = Vec::new();
    for entry in &family {
        let dead = entry.open_terminals().iter().any(|open| open.deleted).then_some(findings::DEAD_TERMINAL_OPEN);
        let accidental = findings::accidental_terminal(entry, findings::descriptors_of_terminal(entry));
        let kinds = [findings::nohup_undone(entry), accidental, findings::master_leaked(entry), dead];
        let finding = |kind| Finding { time: 0, episode: None, kind, process: entry.who.clone() };
        found.extend(kinds.into_iter().flatten().map(finding));
    }

    let leaked = members().any(|entry| findings::master_leaked(entry).is_some());
    let foreground = controlling.map(|leader| leader.who.foreground).filter(|&group| group != 0);
    let mut forecasts = match controlling {
        Some(leader) if !leaked => follow_hangup(leader, &members().collect::<Vec<_>>()),
        _ => HashMap::default(),
    };
    let untouched = |entry: &Entry| match () {
        _ if entry.who.sid != sid => survives(Some(Reason::OtherSession), "it has left the session"),
        _ if leaked => survives(None, "no hangup can come while the session holds its own master"),
        _ => survives(None, "the session has no terminal to lose"),
    };
    let member = |entry: &&Entry| Member {
        process: entry.who.clone(),
        state: state(entry),
        foreground: Some(entry.who.pgid) == foreground,
        sighup_blocked: entry.who.hup_blocked,
        forecast: forecasts.remove(&entry.who.pid).unwrap_or_else(|| untouched(entry)),
    };
    Session {
        sid,
        leader: leader.map(|leader| leader.who.clone()),
        foreground,
        master_holders: all.iter().copied().filter(holds_master).map(|entry| entry.who.clone()).collect(),
        members: family.iter().map(member).collect(),
        findings: found,
        tty,
    }
}

fn state(entry: &Entry) -> State {
    entry.sighting.as_ref().map(|seen| seen.state).unwrap_or_default()
}

const fn survives(reason: Option<Reason>, detail: &'static str) -> Forecast {
    Forecast { prospect: Prospect::Survives, reason, detail, unless: None }
}

const fn unknown(detail: &'static str) -> Forecast {
    Forecast { prospect: Prospect::Unknown, reason: None, detail, unless: None }
}

/// A way in which SIGHUP would reach a process.
#[derive(Clone, Copy)]
struct Route {
    detail: &'static str,
    unless: Option<&'static str>,
}

const fn route(detail: &'static str) -> Route {
    Route { detail, unless: None }
}

/// What SIGHUP would do to a process that it reached.
fn if_signalled(entry: &Entry, route: Route) -> Forecast {
    let dies = Forecast { prospect: Prospect::Dies, reason: None, detail: route.detail, unless: route.unless };
    let at_prompt = entry.who.forwarding().is_some() && entry.who.foreground == entry.who.pgid;
    match entry.who.hup {
        Action::Ignore if at_prompt => {
            Forecast { detail: "it ignores SIGHUP, but exits at the end of its input", ..dies }
        }
        Action::Ignore => survives(Some(Reason::Ignored), "it ignores SIGHUP"),
        Action::Handler if entry.who.forwarding().is_some() => {
            Forecast { unless: route.unless.or(Some("it has a trap on SIGHUP")), ..dies }
        }
        Action::Handler => unknown("it would get SIGHUP, and its handler decides whether it exits"),
        Action::Default if entry.who.hup_blocked => Forecast {
            unless: Some("it unblocks or reads the signal, and exits"),
            ..survives(Some(Reason::Blocked), "it blocks SIGHUP")
        },
        Action::Default if entry.who.ns_pid == Some(1) => {
            survives(Some(Reason::Ignored), "the init of a pid namespace is not killed by SIGHUP")
        }
        Action::Default => dies,
    }
}

/// Follows a hangup from the leader down, as the kernel and the shells would pass it.
fn follow_hangup(leader: &Entry, members: &[&Entry]) -> HashMap<Pid, Forecast> {
    let mut groups: HashMap<Pid, Vec<&Entry>> = HashMap::default();
    let mut children: HashMap<Pid, Vec<&Entry>> = HashMap::default();
    for &member in members {
        groups.entry(member.who.pgid).or_default().push(member);
        children.entry(member.who.ppid).or_default().push(member);
    }
    let foreground = leader.who.foreground;
    let own = if_signalled(leader, route("the kernel hangs up the session leader"));
    let mut forecasts = HashMap::from_iter([(leader.who.pid, own)]);
    let mut dying = Vec::from_iter((own.prospect == Prospect::Dies).then_some(leader));
    let mut reached = HashSet::default();

    while let Some(parent) = dying.pop() {
        let mut routes = Vec::new();
        if parent.who.pid == leader.who.pid {
            let detail = "its group is in the foreground, which is hung up when the leader goes";
            routes.push((foreground, route(detail)));
        }
        for child in children.get(&parent.who.pid).into_iter().flatten() {
            let group = child.who.pgid;
            let may_signal = parent.who.uid == 0 || parent.who.uid == child.who.uid;
            let forwards = parent.who.hup == Action::Handler && may_signal;
            if group == parent.who.pgid || reached.contains(&group) {
                continue;
            } else if groups[&group].iter().any(|member| state(member) == State::Stopped) {
                routes.push((group, route("its group has a stopped member, and is hung up once orphaned")));
            } else if forwards && parent.who.forwarding() == Some(Forwarding::AllJobs) {
                let unless = Some("it was disowned: a shell's job table cannot be read from outside");
                routes.push((group, Route { detail: "its shell passes the hangup to its jobs", unless }));
            }
        }
        for (group, route) in routes.into_iter().filter(|(group, _)| reached.insert(*group)) {
            for &member in groups.get(&group).into_iter().flatten() {
                let forecast = *forecasts.entry(member.who.pid).or_insert_with(|| if_signalled(member, route));
                if forecast.prospect == Prospect::Dies && member.who.pid != leader.who.pid {
                    dying.push(member);
                }
            }
        }
    }

    for member in members {
        let above = forecasts.get(&member.who.ppid).map(|parent| parent.prospect);
        let in_front = member.who.pgid == foreground;
        let forecast = match member.who.hup {
            Action::Ignore => survives(Some(Reason::Ignored), "it ignores SIGHUP"),
            _ if in_front && own.prospect == Prospect::Survives => Forecast {
                unless: Some("the leader exits later"),
                ..survives(Some(Reason::LeaderAlive), "the leader would live, which shields the foreground")
            },
            _ if in_front || above == Some(Prospect::Unknown) => {
                unknown("it depends on what the handler of a process above it does")
            }
            _ => survives(Some(Reason::Background), "it is in the background, and nothing would pass the hangup on"),
        };
        forecasts.entry(member.who.pid).or_insert(forecast);
    }
    forecasts
}
