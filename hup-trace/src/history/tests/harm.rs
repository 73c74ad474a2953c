//! Whatever is done to a history, each death is either answered or inside a gap.

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
};

use flate2::{Compression, write::GzEncoder};
use proptest::prelude::*;

use super::{DAY, Filler, KIB, ONE_USER, OTHER_USER, new_folder, read};
use crate::{
    analysis::account::Weight,
    history::{Coverage, GapKind, Period, Stored, folder},
    testing::config,
    trace::{Moment, Pid, SECOND},
};

const USERS: [u32; 3] = [0, ONE_USER, OTHER_USER];

fn files_in(path: &Path) -> Vec<PathBuf> {
    let mut all = vec![path.to_owned()];
    let mut inside: Vec<PathBuf> =
        fs::read_dir(path).into_iter().flatten().map(|entry| entry.unwrap().path()).collect();
    inside.sort();
    all.extend(inside.iter().flat_map(|path| files_in(path)));
    all
}

fn gzip(path: &Path, bytes: &[u8], keep: impl Fn(usize) -> usize) {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    let compressed = encoder.finish().unwrap();
    let _ = fs::write(path.with_added_extension("gz"), &compressed[..keep(compressed.len())]);
    let _ = fs::remove_file(path);
}

fn harm(folder: &Path, kind: u8, pick: usize) {
    let files = files_in(folder);
    let path = &files[pick % files.len()];
    let Ok(bytes) = fs::read(path) else {
        let _ = match kind % 2 {
            0 => fs::remove_dir_all(path),
            _ => fs::rename(path, path.with_added_extension(format!("old{pick}"))),
        };
        return;
    };
    let place = pick % (bytes.len() + 1);
    let mut lines: Vec<&[u8]> = bytes.split_inclusive(|&byte| byte == b'\n').collect();
    match kind {
        0 => fs::remove_file(path).unwrap(),
        1 => fs::write(path, "").unwrap(),
        2 => fs::write(path, &bytes[..place]).unwrap(),
        3 => fs::rename(path, path.with_added_extension("1")).unwrap_or(()),
        4 => gzip(path, &bytes, |length| length),
        5 => gzip(path, &bytes, |length| pick % length),
        6 if !lines.is_empty() => {
            lines.remove(pick % lines.len());
            fs::write(path, lines.concat()).unwrap();
        }
        7 => {
            let mut zeroed = bytes.clone();
            zeroed[place..bytes.len().min(place + 4096)].fill(0);
            fs::write(path, zeroed).unwrap();
        }
        // Even root cannot write to a folder that stands in a file's place.
        _ if path.extension().is_some_and(|it| it == "jsonl") && path.parent() != Some(folder) => {
            fs::remove_file(path).unwrap();
            fs::create_dir(path).unwrap();
        }
        _ => {}
    }
}

/// The deaths that `why` would deny.
fn denied(folder: &Path, deaths: &[(u32, Pid, Moment)], now: Moment) -> Vec<Pid> {
    let Some(stored) = Stored::open(folder).unwrap() else { return Vec::new() };
    let (answers, gaps) = read(folder);
    let uncovered = Coverage::of(&stored.spans, Period::ALWAYS, now).uncovered(Period::ALWAYS);
    let is_denied = |&&(uid, pid, time): &&(u32, Pid, Moment)| {
        !answers.iter().any(|answer| answer.label.identities().any(|it| it.0 == pid))
            && !uncovered.iter().any(|period| period.holds(time))
            && !gaps.iter().any(|gap| gap.uid == Some(uid) && gap.period.holds(time))
    };
    deaths.iter().filter(is_denied).map(|&(_, pid, _)| pid).collect()
}

proptest! {
    #![proptest_config(config(60))]

    #[test]
    fn each_death_is_answered_or_inside_a_gap(acts in prop::collection::vec((0..30_u8, 0..100_000_usize), 10..50)) {
        let (_parent, folder) = new_folder();
        let mut filler = Filler::open(&folder, 64 * KIB, Moment(DAY));
        let mut deaths = Vec::new();
        for (kind, pick) in acts {
            match kind {
                0..9 => harm(&folder, kind, pick),
                9..12 => {
                    // The harm is done while nothing watches.
                    let Filler { history, now, last_pid, .. } = filler;
                    if kind == 9 { drop(history) } else { history.close(now) }
                    harm(&folder, (pick % 9) as u8, pick);
                    prop_assert_eq!(denied(&folder, &deaths, now), [0; 0]);
                    filler = Filler { last_pid, ..Filler::open(&folder, 64 * KIB, now.plus(SECOND)) };
                }
                _ => {
                    let uid = USERS[pick % 3];
                    filler.now = filler.now.plus(SECOND);
                    deaths.push((uid, filler.last_pid + 1, filler.now));
                    filler.add(uid, &format!("job-{pick}"), Weight::Killed, [2, 70][pick % 2] * SECOND);
                }
            }
            prop_assert_eq!(denied(&folder, &deaths, filler.now), [0; 0]);
        }
    }
}

#[test]
fn a_gap_is_for_the_user_whose_answers_are_lost_and_ends_when_the_file_is_mended() {
    type Harm = fn(&Path, &Path);
    let cases: [(Harm, Option<GapKind>); 5] = [
        (|full, own| [full, own].into_iter().for_each(|path| fs::write(path, "").unwrap()), Some(GapKind::Missing)),
        (|full, own| [full, own].into_iter().for_each(|path| fs::remove_file(path).unwrap()), Some(GapKind::Missing)),
        // One whole copy is enough.
        (|full, _| fs::write(full, "").unwrap(), None),
        (|_, own| fs::remove_file(own).unwrap(), None),
        (|full, own| [full, own].into_iter().for_each(|it| gzip(it, &fs::read(it).unwrap(), |all| all)), None),
    ];
    for (index, (harm, expected)) in cases.into_iter().enumerate() {
        let (_parent, folder) = new_folder();
        let mut filler = Filler::open(&folder, 512 * KIB, Moment(DAY));
        filler.add(ONE_USER, "before", Weight::Killed, SECOND);
        harm(&folder::full_file(&folder, ONE_USER), &folder::own_file(&folder, ONE_USER));
        let mended = filler.now;
        filler.add(ONE_USER, "after", Weight::Killed, SECOND);
        filler.add(OTHER_USER, "other", Weight::Killed, SECOND);
        let (answers, gaps) = read(&folder);
        let gaps: Vec<_> = gaps.iter().map(|gap| (gap.uid, gap.kind, gap.period.until)).collect();
        assert_eq!(gaps, Vec::from_iter(expected.map(|kind| (Some(ONE_USER), kind, mended))), "case {index}");
        assert_eq!(answers.len(), if expected.is_some() { 2 } else { 3 }, "case {index}");
    }
}

#[test]
fn a_file_that_cannot_be_written_stops_no_other_user() {
    let (_parent, folder) = new_folder();
    let mut filler = Filler::open(&folder, 64 * KIB, Moment(DAY));
    let obstacle = folder::replacement_of(&folder::full_file(&folder, ONE_USER));
    fs::create_dir_all(&obstacle).unwrap();
    for number in 0..40 {
        filler.add(ONE_USER, "unwritten", Weight::Killed, SECOND);
        filler.add(OTHER_USER, &format!("job-{number}"), Weight::Killed, SECOND);
    }
    fs::remove_dir(obstacle).unwrap();
    filler.add(OTHER_USER, "last", Weight::Killed, SECOND);
    filler.add(ONE_USER, "written", Weight::Killed, SECOND);
    let (answers, gaps) = read(&folder);
    for name in ["job-39", "written"] {
        assert!(answers.iter().any(|answer| answer.label.names[0] == name), "{name}");
    }
    let own: Vec<_> = gaps.iter().filter(|gap| gap.uid == Some(ONE_USER)).collect();
    assert!(matches!(own[..], [gap] if gap.kind == GapKind::WriteFailed && gap.period.until < filler.now), "{own:?}");
}
