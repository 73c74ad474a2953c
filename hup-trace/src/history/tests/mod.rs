//! A history on a real file system, filled with made-up answers.

mod harm;
mod privacy;

use std::{
    env, fs,
    io::Write,
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::Path,
};

use libc::SIGHUP;

use super::*;
use crate::{
    analysis::{
        account::{Account, Label, Likeness, Topic, Weight},
        cases::Case,
    },
    trace::{Moment, SECOND},
};

const KIB: u64 = 1 << 10;
const DAY: u64 = 86_400 * SECOND;
const ONE_USER: u32 = 60_001;
const OTHER_USER: u32 = 60_002;

/// Released histories, which every later release must read as they are.
const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples");

struct Filler {
    pub history: History,
    template: Account,
    pub now: Moment,
    pub last_pid: u32,
}

impl Filler {
    pub fn open(folder: &Path, size: u64, now: Moment) -> Self {
        let span = Span { from: now, boot: "boot".into(), ..Span::default() };
        let history = History::open(folder, size, "host", span).unwrap();
        let mut case = Case::new();
        let shell = case.login("bash");
        let job = case.background(shell, "train --epochs 9");
        case.close(shell);
        case.kill(shell, job, SIGHUP);
        let exit = case.exit_record(job);
        let template =
            Account { job: exit.job, ..Account::of_death(&exit.process, exit.status, exit.death, exit.time) };
        Self { history, template, now, last_pid: 0 }
    }

    fn draft(&mut self, uid: u32, name: &str, weight: Weight) -> Answer {
        self.last_pid += 1;
        let mut answer = Answer::new(self.template.clone(), Moment(0), "boot");
        let (time, pid, likeness) = (self.now, self.last_pid, Likeness::of(name));
        answer.label = Label { weight, time, uid, pid, names: vec![name.into()], likeness, ..answer.label };
        answer
    }

    pub fn add(&mut self, uid: u32, name: &str, weight: Weight, pause: u64) {
        let answer = self.draft(uid, name, weight);
        self.history.add(answer).unwrap();
        self.now = self.now.plus(pause);
        self.history.flush(self.now).unwrap();
    }
}

/// The answers of all users, and the gaps in their files.
fn read(folder: &Path) -> (Vec<Answer>, Vec<Gap>) {
    let (mut all, mut gaps) = (Vec::new(), Vec::new());
    let Some(stored) = Stored::open(folder).unwrap() else { return (all, gaps) };
    for uid in stored.readable_users() {
        let mut file = stored.answers(uid);
        while let Some(label) = file.next_label() {
            all.extend(Answer::parse(label, file.line()));
        }
        gaps.extend(file.gaps());
    }
    (all, gaps)
}

fn answers(folder: &Path) -> Vec<Answer> {
    read(folder).0
}

fn deaths_called(name: &str, answers: &[Answer]) -> u64 {
    answers.iter().filter(|answer| answer.label.names[0] == name).map(|answer| answer.label.repeats()).sum()
}

fn size_of(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| size_of(&entry.unwrap().path())).sum(),
        Err(_) => path.metadata().unwrap().len(),
    }
}

fn gaps(folder: &Path) -> Vec<(u64, u64, GapKind)> {
    let spans = Stored::open(folder).unwrap().unwrap().spans;
    let coverage = Coverage::of(&spans, Period::ALWAYS, spans.last().unwrap().until);
    coverage.gaps.into_iter().map(|gap| (gap.period.from.0 / SECOND, gap.period.until.0 / SECOND, gap.kind)).collect()
}

fn new_folder() -> (tempfile::TempDir, std::path::PathBuf) {
    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("history");
    (parent, folder)
}

#[test]
fn the_sample_of_each_format_opens_whole() {
    for (sample, count) in [("history-1", 18), ("history-2", 39)] {
        let folder = Path::new(SAMPLES).join(sample);
        let (all, gaps) = read(&folder);
        assert_eq!((all.len(), gaps), (count, Vec::new()));
        let told: Vec<_> = all.iter().filter(|it| it.label.weight > Weight::Routine).map(Answer::cause).collect();
        for cause in ["hangup", "ignored", "kill", "orphaned", "handled"] {
            assert!(told.contains(&cause.into()), "no {cause} in {told:?}");
        }
        assert_eq!(Stored::open(&folder).unwrap().unwrap().spans.len(), 1);
    }
}

#[test]
fn a_history_of_format_1_is_upgraded_in_place_and_loses_nothing() {
    let (_parent, folder) = new_folder();
    let sample = Path::new(SAMPLES).join("history-1");
    for file in ["coverage.jsonl", "all/0.jsonl", "all/65534.jsonl", "65534/own.jsonl"] {
        folder::create_parent(&folder.join(file)).unwrap();
        fs::write(folder.join(file), fs::read(sample.join(file)).unwrap()).unwrap();
    }
    let before = answers(&folder);
    let mut filler = Filler::open(&folder, 512 * KIB, Moment::now());
    filler.add(65_534, "train", Weight::Lost, SECOND);
    let (mut after, gaps) = read(&folder);
    assert!(after.pop().unwrap().account().is_some());
    assert_eq!((after, gaps), (before, Vec::new()));
    assert_eq!(Stored::open(&folder).unwrap().unwrap().spans.len(), 2);
    assert!(fs::read_to_string(folder::own_file(&folder, 65_534)).unwrap().starts_with(r#"{"history":{"format":2"#));
}

#[test]
fn a_day_of_chatter_is_counted_exactly_in_under_a_megabyte() {
    let (_parent, folder) = new_folder();
    let mut filler = Filler::open(&folder, 256 * KIB * KIB, Moment(DAY));
    let rounds = DAY / (4 * SECOND);
    for _ in 0..rounds {
        for pid in [7, 8] {
            let mut count = filler.draft(ONE_USER, "player", Weight::Routine);
            count.label = Label { topic: Topic::Event, pid, earlier: 999, first: Some(filler.now), ..count.label };
            filler.history.add(count).unwrap();
        }
        filler.now = filler.now.plus(4 * SECOND);
        filler.history.flush(filler.now).unwrap();
    }
    filler.history.close(filler.now);
    assert_eq!(deaths_called("player", &answers(&folder)), rounds * 2000);
    let size = size_of(&folder) - size_of(&folder.join(folder::LEDGER));
    assert!(size < 1_000_000, "{size}");
}

#[test]
fn an_idle_watcher_is_woken_once_a_minute() {
    let (_parent, folder) = new_folder();
    let mut history = Filler::open(&folder, 128 * KIB, Moment(DAY)).history;
    for minute in 1..4 {
        assert_eq!(history.deadline(), Moment(DAY + minute * 60 * SECOND));
        history.flush(history.deadline()).unwrap();
    }
}

#[test]
fn a_crash_loop_is_counted_and_pushes_out_nothing() {
    let (_parent, folder) = new_folder();
    let mut filler = Filler::open(&folder, 512 * KIB, Moment(DAY));
    filler.add(ONE_USER, "train", Weight::Lost, SECOND);
    filler.add(ONE_USER, "backup", Weight::Routine, SECOND);
    for _ in 0..2000 {
        filler.add(ONE_USER, "crasher", Weight::Crashed, SECOND / 10);
    }
    filler.history.close(filler.now);
    let all = answers(&folder);
    assert_eq!(["train", "backup", "crasher"].map(|name| deaths_called(name, &all)), [1, 1, 2000]);
    assert!(size_of(&folder) <= 512 * KIB);
}

#[test]
fn one_users_noise_costs_no_other_and_what_it_costs_them_is_noted() {
    let (_parent, folder) = new_folder();
    let mut filler = Filler::open(&folder, 256 * KIB, Moment(DAY));
    filler.add(ONE_USER, "backup", Weight::Routine, SECOND);
    filler.add(OTHER_USER, "train", Weight::Lost, SECOND);
    for number in 0..300 {
        filler.add(OTHER_USER, &format!("noise-{number}"), Weight::Killed, SECOND);
        assert!(size_of(&folder) <= 256 * KIB);
    }
    let all = answers(&folder);
    assert_eq!(["backup", "train", "noise-0", "noise-299"].map(|name| deaths_called(name, &all)), [1, 1, 0, 1]);
    let noted = read(&folder).1.into_iter().map(|gap| (gap.uid, gap.kind));
    assert_eq!(Vec::from_iter(noted), [(Some(OTHER_USER), GapKind::Dropped(Weight::Killed))]);
}

#[test]
fn what_was_said_of_a_living_process_goes_before_its_end_does() {
    let (_parent, folder) = new_folder();
    let mut filler = Filler::open(&folder, 128 * KIB, Moment(DAY));
    for _ in 0..100 {
        let end = filler.draft(0, "build", Weight::Routine);
        let mut running = end.clone();
        running.label.topic = Topic::Survival;
        running.label.weight = Weight::Killed;
        filler.history.add(running).unwrap();
        filler.history.add(end).unwrap();
    }
    let all = answers(&folder);
    for running in all.iter().filter(|answer| !answer.is_dead()) {
        assert!(all.iter().any(|end| end.is_dead() && end.label.pid == running.label.pid));
    }
}

#[test]
fn the_first_answer_after_the_folder_is_moved_goes_into_a_new_one() {
    let (_parent, folder) = new_folder();
    let mut filler = Filler::open(&folder, KIB * KIB, Moment(DAY));
    filler.add(ONE_USER, "before", Weight::Killed, SECOND);
    fs::rename(&folder, folder.with_file_name("moved")).unwrap();
    filler.add(ONE_USER, "after", Weight::Killed, SECOND);
    let (answers, gaps) = read(&folder);
    assert_eq!(["before", "after"].map(|name| deaths_called(name, &answers)), [0, 1]);
    assert!(gaps.iter().any(|gap| gap.kind == GapKind::Missing));
}

#[test]
fn a_watcher_writes_nothing_more_once_another_has_taken_its_folder() {
    let (_parent, folder) = new_folder();
    let mut first = Filler::open(&folder, KIB * KIB, Moment(DAY));
    // With the old lock still open, the new one cannot get its inode.
    fs::remove_file(folder.join("lock")).unwrap();
    let mut second = Filler::open(&folder, KIB * KIB, Moment(2 * DAY));
    second.add(ONE_USER, "job", Weight::Killed, SECOND);
    let ledger = fs::read(folder.join("coverage.jsonl")).unwrap();

    let refusal = first.history.flush(Moment(3 * DAY)).unwrap_err();
    assert!(format!("{refusal:#}").ends_with("another hup-trace is keeping it"), "{refusal:#}");
    first.history.close(Moment(3 * DAY));
    assert_eq!(fs::read(folder.join("coverage.jsonl")).unwrap(), ledger);
}

#[test]
fn no_file_is_open_to_all() {
    let (_parent, folder) = new_folder();
    let mut filler = Filler::open(&folder, 128 * KIB, Moment(DAY));
    // Enough for the copy to be written anew, too.
    for number in 0..40 {
        filler.add(ONE_USER, &format!("job-{number}"), Weight::Killed, SECOND);
    }
    let mode = |name: &str| folder.join(name).metadata().unwrap().mode() & 0o777;
    let names = ["", "coverage.jsonl", "lock", "all", "all/60001.jsonl", "60001", "60001/own.jsonl"];
    // Where there is an access control list, the middle digit is what the one user on it may do.
    assert_eq!(names.map(mode), [0o711, 0o644, 0o600, 0o700, 0o600, 0o750, 0o640]);
}

#[test]
fn each_time_that_was_not_watched_is_a_gap_with_its_reason() {
    let (_parent, folder) = new_folder();
    let at = |seconds| Moment(seconds * SECOND);
    let mut first = Filler::open(&folder, 128 * KIB, at(100)).history;
    first.note_loss(at(110), at(111));
    first.note_loss(at(120), at(121));
    first.note_clock_step(at(200), at(300));
    first.close(at(400));
    let mut killed = Filler::open(&folder, 128 * KIB, at(500)).history;
    killed.flush(at(601)).unwrap();
    drop(killed);
    Filler::open(&folder, 128 * KIB, at(700)).history.close(at(800));
    let expected = [
        (110, 121, GapKind::EventsLost),
        (200, 300, GapKind::ClockStepped),
        (400, 500, GapKind::NotWatching),
        (600, 700, GapKind::BrokenOff),
    ];
    assert_eq!(gaps(&folder), expected);
}

#[test]
fn a_span_from_a_clock_that_ran_ahead_covers_nothing_before_its_time() {
    let at = |seconds| Moment(seconds * SECOND);
    let span = |from, until, ended_by| Span { from: at(from), until: at(until), ended_by, ..Span::default() };
    let spans = [span(9000, 9100, Break::ClockStepped), span(100, 200, Break::Stopped)];
    let coverage = Coverage::of(&spans, Period::ALWAYS, at(300));
    assert_eq!(coverage.period, Some(Period { from: at(100), until: at(200) }));
    assert_eq!(Vec::from_iter(coverage.gaps.iter().map(|gap| gap.period)), [Period { from: at(200), until: at(300) }]);

    // When all are ahead, as in a copy from another machine, it may be the reader's clock that is wrong.
    assert_eq!(Coverage::of(&spans, Period::ALWAYS, at(50)).period, Some(Period { from: at(100), until: at(9100) }));
}

#[test]
fn the_oldest_spans_give_way_and_are_then_not_claimed() {
    let (_parent, folder) = new_folder();
    for day in 1..=40 {
        Filler::open(&folder, 64 * KIB, Moment(day * DAY)).history.close(Moment(day * DAY + SECOND));
    }
    let spans = Stored::open(&folder).unwrap().unwrap().spans;
    assert_eq!(Vec::from_iter(spans.iter().map(|span| span.from.0 / DAY)), Vec::from_iter(26..=40));
}

#[test]
fn half_a_line_is_passed_over_and_then_removed() {
    let (_parent, folder) = new_folder();
    Filler::open(&folder, 128 * KIB, Moment(DAY)).add(0, "before", Weight::Lost, SECOND);
    let ledger = fs::read(folder.join(folder::LEDGER)).unwrap();
    let path = folder::full_file(&folder, 0);
    let whole = fs::read(&path).unwrap();
    let last_line = whole.split_inclusive(|&byte| byte == b'\n').next_back().unwrap();
    // Each cut that leaves a closing brace last looks most like a whole line.
    for cut in (1..last_line.len() - 1).filter(|&cut| last_line[cut - 1] == b'}' || cut % 97 == 0) {
        fs::write(&path, &whole).unwrap();
        fs::write(folder.join(folder::LEDGER), &ledger).unwrap();
        fs::OpenOptions::new().append(true).open(&path).unwrap().write_all(&last_line[..cut]).unwrap();
        assert_eq!(answers(&folder).len(), 1);
        Filler::open(&folder, 128 * KIB, Moment(2 * DAY)).add(0, "after", Weight::Lost, 0);
        let (all, gaps) = read(&folder);
        assert_eq!((all.len(), gaps), (2, Vec::new()));
    }
}

#[test]
fn a_file_that_was_saved_on_windows_reads_like_the_original() {
    let (_parent, folder) = new_folder();
    Filler::open(&folder, 128 * KIB, Moment(DAY)).add(0, "tr\u{e4}in", Weight::Lost, 0);
    let original = answers(&folder);
    for path in [folder::full_file(&folder, 0), folder.join(folder::LEDGER)] {
        let text = format!("\u{feff}{}", fs::read_to_string(&path).unwrap().replace('\n', "\r\n"));
        fs::write(path, Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes))).unwrap();
    }
    assert_eq!(answers(&folder), original);
    assert_eq!(Stored::open(&folder).unwrap().unwrap().spans.len(), 1);
}

#[test]
fn a_folder_is_refused_if_others_can_change_it_or_it_is_in_use_or_newer() {
    let (_parent, folder) = new_folder();
    let refusal = || format!("{:#}", History::open(&folder, 128 * KIB, "host", Span::default()).err().unwrap());
    let first = Filler::open(&folder, 128 * KIB, Moment(DAY));
    assert!(refusal().contains("another hup-trace"));
    drop(first);
    fs::write(folder.join(folder::LEDGER), "{\"history\":{\"format\":3}}\n").unwrap();
    assert!(refusal().contains("upgrade hup-trace"));
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
    assert!(refusal().contains("another user can change"));
}

/// A year of a server with 20 users. `busyness` is how many of each kind of event a day has.
/// Returns how many hangups were planted, and how many of them are still there.
fn simulate_year(folder: &Path, size: u64, busyness: u64) -> (u64, u64) {
    let mut filler = Filler::open(folder, size, Moment::now().minus(365 * DAY));
    let pause = DAY / (6 * busyness);
    let mut planted = 0;
    for day in 0..365 {
        let user = |round: u64| ONE_USER + ((day + round) % 20) as u32;
        if day % 3 == 0 {
            filler.add(user(0), &format!("train-{day}"), Weight::Lost, 0);
            planted += 1;
        }
        for round in 0..busyness {
            filler.add(user(round), "bash", Weight::Routine, pause);
            filler.add(0, "sudo", Weight::Routine, pause);
            filler.add(0, &format!("cron-job-{}", round % 50), Weight::Routine, pause);
            filler.add(user(round), &format!("test-{day}-{round}"), Weight::Routine, pause);
            filler.add(user(round), &format!("build-{day}-{round}"), Weight::Failed, pause);
            filler.add(ONE_USER, "crasher", Weight::Crashed, pause);
        }
    }
    filler.history.close(filler.now);
    assert!(size_of(folder) <= size);
    let kept = answers(folder).iter().filter(|answer| answer.label.weight == Weight::Lost).count() as u64;
    (planted, kept)
}

#[test]
fn a_year_keeps_every_hangup_in_a_history_that_is_far_too_small_for_the_rest() {
    let (_parent, folder) = new_folder();
    assert_eq!(simulate_year(&folder, 2048 * KIB, 1), (122, 122));
}

#[test]
#[ignore = "`cargo xtask bench history` runs it, and then asks the history"]
fn a_busy_year_keeps_every_hangup() {
    let folder = env::var("HISTORY").expect("HISTORY names a folder to fill");
    assert_eq!(simulate_year(Path::new(&folder), 256 * KIB * KIB, 250), (122, 122));
}
