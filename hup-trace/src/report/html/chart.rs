//! The chart of a story: a lane for the kernel and each process, with time running rightwards.

use std::io::{self, Write};

use foldhash::HashMap;

use crate::{
    analysis::{ExitRecord, Outcome, SignalRecord, Survivor, Who},
    printable::html as escape,
    report::{
        story::{Beat, Story, sending_process, tree},
        words::{self, name},
    },
    trace::{Pid, Time},
};

/// The chart has a cell for each lane and column. The list below it always tells everything.
const MAX_CELLS: usize = 100_000;
const KERNEL_ROW: usize = 0;

enum Lane<'a> {
    Kernel,
    Session(String),
    /// With the lines of the family tree that lead to it.
    Process(String, &'a Who),
}

/// One act's signals of one kind, drawn as one arrow with a head for each target.
struct Column<'a> {
    beat: usize,
    first: &'a SignalRecord,
    from: usize,
    targets: HashMap<usize, Vec<&'a SignalRecord>>,
    /// The first and last lane that the arrow touches.
    top: usize,
    bottom: usize,
}

pub fn draw(out: &mut impl Write, story: &Story) -> io::Result<()> {
    let sessions = story.sessions();
    let lanes = lanes(&sessions);
    let mut columns = columns(story, &lanes);
    let most = (MAX_CELLS / lanes.len()).max(8);
    let left_out = columns.len().saturating_sub(most);
    columns.truncate(most);
    let exits: HashMap<_, _> = story.exits.iter().map(|exit| (exit.process.identity(), exit)).collect();
    let survivors: HashMap<_, _> = story.survivors.iter().map(|one| (one.process.identity(), one)).collect();

    write!(out, "<div class=\"chart\"><table>\n<thead><tr><th></th><th></th>")?;
    for Column { beat, first, .. } in &columns {
        let title = escape(&words::occasion(first));
        let link = format!("<a href=\"#e{}-{beat}\">{}.</a>", story.episode.id, beat + 1);
        write!(out, "<th class=\"{}\" title=\"{title}\">", first.origin)?;
        write!(out, "{link}&nbsp;{}<br>{}</th>", first.signal, first.cause.value)?;
    }
    writeln!(out, "<th>in the end</th></tr></thead>")?;
    for (row, lane) in lanes.iter().enumerate() {
        write_label(out, lane)?;
        let mut until = Some(Time::MAX);
        let mut ending = String::new();
        match lane {
            Lane::Kernel => {}
            Lane::Session(_) => until = None,
            Lane::Process(_, who) => {
                if let Some(exit) = exits.get(&who.identity()) {
                    until = Some(exit.time);
                    ending = death(exit);
                } else if let Some(survivor) = survivors.get(&who.identity()) {
                    ending = survival(survivor);
                }
            }
        }
        for column in &columns {
            write_cell(out, column, row, until)?;
        }
        writeln!(out, "<td>{ending}</td></tr>")?;
    }
    writeln!(out, "</table></div>")?;
    if left_out > 0 {
        writeln!(out, "<p>The chart leaves out {left_out} later arrows, which the list includes.</p>")?;
    }
    Ok(())
}

fn lanes<'a>(sessions: &'a [(Pid, Vec<&'a Who>)]) -> Vec<Lane<'a>> {
    let mut lanes = vec![Lane::Kernel];
    for (sid, members) in sessions {
        let place = members.iter().find(|who| who.has_terminal()).map(|who| format!(" on {}", who.tty));
        lanes.push(Lane::Session(format!("session {sid}{}", place.unwrap_or_default())));
        lanes.extend(tree(members, |who| who).into_iter().map(|(branch, who)| Lane::Process(branch, who)));
    }
    lanes
}

fn columns<'a>(story: &'a Story, lanes: &[Lane]) -> Vec<Column<'a>> {
    let mut rows = HashMap::default();
    for (row, lane) in lanes.iter().enumerate() {
        if let Lane::Process(_, who) = lane {
            rows.insert(who.identity(), row);
        }
    }
    let row = |who: &Who| rows.get(&who.identity()).copied().unwrap_or(KERNEL_ROW);
    let mut columns: Vec<Column> = Vec::new();
    for (beat, act) in story.beats.iter().enumerate() {
        let Beat::Signals(signals) = act else { continue };
        let start = columns.len();
        for signal in signals {
            let existing = columns[start..].iter().position(|column| column.first.signal == signal.signal);
            let index = existing.map_or(columns.len(), |offset| start + offset);
            if existing.is_none() {
                let from = sending_process(signal).map_or(KERNEL_ROW, row);
                columns.push(Column {
                    beat,
                    first: signal,
                    from,
                    targets: HashMap::default(),
                    top: from,
                    bottom: from,
                });
            }
            let column = &mut columns[index];
            let target = row(&signal.target);
            column.targets.entry(target).or_default().push(signal);
            column.top = column.top.min(target);
            column.bottom = column.bottom.max(target);
        }
    }
    columns
}

fn write_label(out: &mut impl Write, lane: &Lane) -> io::Result<()> {
    match lane {
        Lane::Kernel => write!(out, "<tr><th class=\"kernel\"><b>kernel</b></th><td></td>"),
        Lane::Session(title) => write!(out, "<tr class=\"session\"><th colspan=\"2\">{}</th>", escape(title)),
        Lane::Process(branch, who) => {
            let command = escape(&who.quoted_command().unwrap_or_default());
            let label = escape(&name(*who));
            let front = if who.has_terminal() && who.foreground == who.pgid { ", foreground" } else { "" };
            write!(out, "<tr><th title=\"{command}\"><span class=\"faint\">{branch}</span>{label}</th>")?;
            write!(out, "<td class=\"group faint\">group&nbsp;{}{front}</td>", who.pgid)
        }
    }
}

fn death(exit: &ExitRecord) -> String {
    format!("<span class=\"dead\">✝ {} ({})</span>", words::ended(exit.status), exit.death.cause.value)
}

fn survival(survivor: &Survivor) -> String {
    let why = escape(&words::survival(survivor));
    format!("<span class=\"alive\" title=\"{why}\">✓ survives: {}</span>", survivor.reason)
}

/// The lane is drawn `until` that time, if at all.
fn write_cell(out: &mut impl Write, column: &Column, row: usize, until: Option<Time>) -> io::Result<()> {
    let signals = column.targets.get(&row);
    let classes = [
        ("lane", until.is_some_and(|until| column.first.time <= until)),
        ("above", column.top < row && row <= column.bottom),
        ("below", column.top <= row && row < column.bottom),
        ("from", row == column.from),
        ("to", signals.is_some()),
        ("up", row < column.from),
    ];
    let classes: Vec<&str> = classes.into_iter().filter(|(_, applies)| *applies).map(|(class, _)| class).collect();
    write!(out, "<td class=\"step {} {}\">", column.first.origin, classes.join(" "))?;
    if let Some(signals) = signals {
        let main = signals.iter().find(|signal| signal.outcome.value == Outcome::Killed).unwrap_or(&signals[0]);
        let class = match main.outcome.value {
            Outcome::Killed => "dead",
            Outcome::NoEffect | Outcome::AlreadyExiting | Outcome::Merged => "faint",
            _ => "",
        };
        let times = if signals.len() > 1 { format!(" ({} sent)", signals.len()) } else { String::new() };
        let title = escape(&evidence(main));
        write!(out, "<span class=\"{class}\" title=\"{title}\">{}{times}</span>", words::outcome(main.outcome.value))?;
    }
    write!(out, "</td>")
}

pub fn evidence(signal: &SignalRecord) -> String {
    format!(
        "{} from {} to {}. Cause {} ({}): {}. Outcome {} ({}): {}.",
        signal.signal,
        words::sender(signal),
        name(&signal.target),
        signal.cause.value,
        signal.cause.basis,
        words::clue(signal.cause.evidence),
        signal.outcome.value,
        signal.outcome.basis,
        words::clue(signal.outcome.evidence)
    )
}
