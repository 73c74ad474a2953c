//! How fast `why` answers from a history that is full, and from larger ones.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, BufWriter, Write},
    path::Path,
    process::Command,
};

use anyhow::{Result, ensure};

use super::{Bench, scale::time_and_memory};
use crate::host::Run;

const FULL: u64 = 256 << 20;

/// `unit_tests` is the program whose ignored test simulates a year, and fails if that loses a hangup.
pub fn history(bench: &Bench, unit_tests: &Path) -> Result<()> {
    let folder = bench.path("history")?;
    let year = Command::new(unit_tests).args(["--ignored", "a_busy_year"]).env("HISTORY", &folder).read()?;
    ensure!(year.contains("1 passed"), "the simulated year did not run: {year}");
    println!("\na simulated year of 1,500 ends a day kept each of its 122 hangups");

    // First as it is: about half of a full history is the users' own copies, which root does not read.
    for size in [0, FULL, 10 * FULL] {
        let bytes = add_users(&Path::new(&folder).join("all"), size)?;
        println!("{} MiB of answers for root to read", bytes >> 20);
        for (label, subject) in [("why NAME, of one", "train-0"), ("why NAME, of thousands", "sudo"), ("why", "")] {
            let arguments: Vec<&str> =
                ["why", "--from", &folder, subject].into_iter().filter(|it| !it.is_empty()).collect();
            let (seconds, peak) = time_and_memory(bench, &arguments, 5)?;
            println!("{label:>30}: {seconds:.2} s, {peak:.0} MiB at the peak");
        }
    }
    Ok(fs::remove_dir_all(folder)?)
}

/// Copies the users' files under new uids, until they have this size.
fn add_users(folder: &Path, size: u64) -> Result<u64> {
    let originals = fs::read_dir(folder)?.map(|file| Ok(file?.path())).collect::<Result<Vec<_>>>()?;
    let mut bytes = originals.iter().map(|path| Ok(path.metadata()?.len())).sum::<Result<u64>>()?;
    for (number, original) in originals.iter().cycle().enumerate() {
        if bytes >= size {
            break;
        }
        let uid = 100_000 + originals.len() + number;
        let old = format!(r#""uid":{},"#, original.file_stem().unwrap_or_default().display());
        let mut copy = BufWriter::new(File::create(folder.join(format!("{uid}.jsonl")))?);
        for line in BufReader::new(File::open(original)?).lines() {
            writeln!(copy, "{}", line?.replace(&old, &format!(r#""uid":{uid},"#)))?;
        }
        bytes += copy.into_inner()?.metadata()?.len();
    }
    Ok(bytes)
}
