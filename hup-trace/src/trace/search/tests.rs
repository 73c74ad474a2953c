//! What is found must give the verdicts that the whole recording gives.

use std::{fs, io::Write, path::Path};

use proptest::prelude::*;

use super::*;
use crate::{
    analysis::Record,
    report::json::Line,
    testing::{RECORDINGS, analyse, config, mutation, read},
    trace::{
        Exec, Exit, Fork, Process,
        writer::{Destination, Writer},
    },
};

fn find(path: &Path, wanted: Wanted, limit: usize) -> Found {
    search(&[path.into()], &Query { wanted, since: None, limit })
}

fn facts_in(path: &Path, wanted: Wanted) -> Vec<Fact> {
    let mut found = find(path, wanted, 10);
    assert_eq!(found.unread.iter().map(Unread::to_string).collect::<Vec<_>>(), [""; 0]);
    found.runs.pop().map(|(_, facts)| facts).unwrap_or_default()
}

fn record(path: &Path, header: &Header, facts: &[Fact]) {
    let destination = Destination { path: path.into(), force: true, owner: None, rotation: None };
    let mut writer = Writer::create(destination, &Header { format: 2, ..header.clone() }).unwrap();
    facts.iter().try_for_each(|fact| writer.write(fact)).and_then(|()| writer.flush()).unwrap();
}

/// The records about a process, with the times of the signals behind each in place of their ids.
fn verdicts(header: &Header, facts: Vec<Fact>, pid: Pid) -> Vec<String> {
    let records = analyse(header, facts);
    let signals: Vec<_> = records.iter().filter_map(Record::as_signal).collect();
    let is_about = |line: &serde_json::Value| match line["type"].as_str() {
        Some("signal") => line["target"]["pid"] == pid,
        kind => matches!(kind, Some("exit" | "survivor")) && line["process"]["pid"] == pid,
    };
    let describe = |mut record: serde_json::Value| {
        let signal = |id| signals.iter().find(|signal| Some(signal.id) == id);
        let chain = std::iter::successors(signal(record["because"].as_u64()), |later| signal(later.because));
        record["because"] = chain.map(|signal| signal.time).collect();
        (record["id"], record["episode"]) = Default::default();
        record.to_string()
    };
    records
        .iter()
        .map(|record| serde_json::to_value(Line::from(record)).unwrap())
        .filter(is_about)
        .map(describe)
        .collect()
}

/// A short command that a member of the session runs, with a pid of its own or one used before.
fn command(parent: &Process, pid: Pid, start: u64, time: u64, words: &[&str]) -> [Fact; 3] {
    let child = Process { pid, ppid: parent.pid, start, leader: false, ..parent.clone() };
    let process = Process { comm: words[0].into(), exe: words[0].into(), ..child.clone() };
    let arguments = words.iter().map(|&word| word.into()).collect();
    [
        Fact::Fork(Fork { time, parent: parent.pid, child }),
        Fact::Exec(Exec { time, process: process.clone(), arguments, ..Exec::default() }),
        Fact::Exit(Box::new(Exit { time, process, ..Exit::default() })),
    ]
}

/// The sample of `watch`, with 300 short commands before each job that its shell starts.
fn busy() -> (Header, Vec<Fact>, Process) {
    let (header, facts) = read(RECORDINGS[0]);
    let close =
        facts.iter().position(|fact| matches!(fact, Fact::Generate(signal) if signal.terminal.is_some())).unwrap();
    let shell = facts[close].processes().last().unwrap().clone();
    let (mut all, mut count) = (Vec::new(), 0);
    for (index, fact) in facts.into_iter().enumerate() {
        let is_its_fork = matches!(&fact, Fact::Fork(fork) if fork.parent == shell.pid);
        for _ in 0..if is_its_fork && index < close { 300 } else { 0 } {
            count += 1;
            all.extend(command(
                &shell,
                5000 + count % 500,
                shell.start + u64::from(count),
                fact.time().unwrap(),
                &["cc"],
            ));
        }
        all.push(fact);
    }
    assert!(count >= 1000);
    (header, all, shell)
}

#[test]
fn each_process_of_each_sample_gets_the_same_verdicts_from_what_is_found() {
    let (file, mut compared) = (tempfile::NamedTempFile::new().unwrap(), 0);
    let (header, facts, _) = busy();
    for (header, facts) in RECORDINGS.map(read).into_iter().chain([(header, facts)]) {
        record(file.path(), &header, &facts);
        let signals = facts.iter().filter(|fact| matches!(fact, Fact::Generate(_) | Fact::Seen(_)));
        let pids: std::collections::BTreeSet<_> =
            signals.flat_map(Fact::processes).map(|process| process.pid).collect();
        for pid in pids {
            let found = facts_in(file.path(), Wanted::Pid(pid));
            assert!(!found.iter().flat_map(Fact::processes).any(|process| process.comm == "cc"));
            let whole = verdicts(&header, facts.clone(), pid);
            assert_eq!(verdicts(&header, found, pid), whole, "process {pid}");
            compared += whole.len();
        }
    }
    assert!(compared > 100, "{compared}");
}

#[test]
fn a_close_is_found_with_all_whom_it_reached() {
    let (file, (header, facts, shell)) = (tempfile::NamedTempFile::new().unwrap(), busy());
    record(file.path(), &header, &facts);
    let found = facts_in(file.path(), Wanted::Closes);
    assert!(found.len() < 200, "{}", found.len());
    for pid in shell.pid..shell.pid + 30 {
        assert_eq!(verdicts(&header, found.clone(), pid), verdicts(&header, facts.clone(), pid));
    }
}

#[test]
fn the_newest_runs_of_a_script_are_found_among_its_editors_and_by_time() {
    let (file, shell) = (tempfile::NamedTempFile::new().unwrap(), Process { pid: 2, sid: 2, ..Process::default() });
    let words = |count| if count < 5 { ["python3", "jobs/träin.py"] } else { ["vim", "träin.py"] };
    let runs = (0..40).flat_map(|count| command(&shell, 7, count + 1, count * 1_000_000_000, &words(count)));
    record(file.path(), &Header::default(), &runs.collect::<Vec<_>>());
    let starts = |wanted, since: Option<&str>| {
        let query = Query { wanted, since: since.map(|text| text.parse().unwrap()), limit: 2 };
        let facts = search(&[file.path().into()], &query).runs.into_iter().flat_map(|(_, facts)| facts);
        facts
            .filter_map(|fact| if let Fact::Exit(exit) = fact { Some(exit.process.start) } else { None })
            .collect::<Vec<_>>()
    };
    let script = || Wanted::Name("träin.py".into());
    assert_eq!(starts(script(), None), [4, 5, 39, 40]);
    assert_eq!(starts(script(), Some("1970-01-01 00:00:04 UTC")), [5, 39, 40]);
    assert_eq!(starts(Wanted::Pid(7), None), [39, 40]);
    assert_eq!(starts(Wanted::Name("in.py".into()), None), [0; 0]);
    fs::write(&file, fs::read_to_string(&file).unwrap().replace('ä', "\\u00e4")).unwrap();
    assert_eq!(starts(script(), None), [4, 5, 39, 40]);
}

#[test]
fn it_finds_the_same_however_the_file_was_saved() {
    let (file, (header, facts, _)) = (tempfile::NamedTempFile::new().unwrap(), busy());
    record(file.path(), &header, &facts);
    let wanted = || Wanted::Name("plain".into());
    let about_it = |facts: Vec<Fact>| {
        let pid = facts.iter().flat_map(Fact::processes).find(|process| process.comm == "plain").unwrap().pid;
        verdicts(&header, facts, pid)
    };
    let (text, clean) = (fs::read_to_string(&file).unwrap(), about_it(facts_in(file.path(), wanted())));
    assert!(!clean.is_empty());
    let sorted = |line| serde_json::from_str::<serde_json::Value>(line).unwrap().to_string() + "\n";
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(text.as_bytes()).unwrap();
    for bytes in [
        format!("\u{feff}{}", text.replace('\n', "\r\n\r\n")).into_bytes(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.replace("\":", "\": ").replace(",\"", ", \"").into_bytes(),
        text.lines().map(sorted).collect::<String>().into_bytes(),
        gzip.finish().unwrap(),
    ] {
        fs::write(&file, bytes).unwrap();
        let found = facts_in(file.path(), wanted());
        assert!(!found.iter().any(|fact| matches!(fact, Fact::Lost { .. })));
        assert_eq!(about_it(found), clean);
    }
}

#[test]
fn lines_that_are_missing_or_damaged_anywhere_count_as_lost() {
    let (file, (header, facts, shell)) = (tempfile::NamedTempFile::new().unwrap(), busy());
    record(file.path(), &header, &facts);
    let text = fs::read_to_string(&file).unwrap();
    let mut lines: Vec<_> = text.lines().collect();
    lines.drain(900..1100);
    lines[2000] = "{\"exit\":{\"time";
    fs::write(&file, lines.join("\n")).unwrap();
    let found = find(file.path(), Wanted::Pid(shell.pid), 1);
    let lost = found.runs[0].1.iter().map(|fact| if let Fact::Lost { count, .. } = fact { *count } else { 0 });
    assert_eq!(lost.sum::<u64>(), 201);
    assert!(found.unread[0].to_string().contains("damaged lines"));
}

proptest! {
    #![proptest_config(config(150))]

    #[test]
    fn a_damaged_recording_yields_only_its_own_facts(bytes in mutation(RECORDINGS[0])) {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, &bytes).unwrap();
        let lines = bytes.split(|&byte| byte == b'\n');
        let own: Vec<Fact> = lines.filter_map(|line| serde_json::from_slice(line).ok()).collect();
        for (_, facts) in find(file.path(), Wanted::Closes, 3).runs {
            let is_gap = |fact: &Fact| matches!(fact, Fact::Lost { .. } | Fact::Continued { .. });
            prop_assert!(facts.iter().all(|fact| own.contains(fact) || is_gap(fact)));
        }
    }
}
