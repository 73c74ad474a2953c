//! Counts the events for which the kernel ran neither a program nor its spare, because runs of them
//! that had been preempted were still under way on that CPU.

use std::{
    fs::File,
    mem,
    os::{
        fd::{AsFd, AsRawFd},
        unix::fs::FileExt,
    },
    thread,
    time::Duration,
};

use anyhow::{Result, bail};
use aya::{Ebpf, maps::Map};
use nix::sys::mman::ProtFlags;

use super::{hook::EVENTS, mapping::Mapping};

/// A spare runs right after the skip. One that is held up for longer than this is taken for a loss.
const SPARE_IS_DUE: Duration = Duration::from_millis(10);

pub struct Skips {
    /// Each program's file in /proc/self/fdinfo, which takes no capability to read.
    programs: Vec<File>,
    /// How many skips the spares have made up for.
    covered: Mapping,
    told: u64,
}

impl Skips {
    /// A kernel that keeps no such count skips nothing.
    pub fn of(ebpf: &Ebpf) -> Result<Self> {
        let Some(Map::Array(covered)) = ebpf.map("COVERED") else { bail!("no counter") };
        let descriptors =
            EVENTS.iter().filter_map(|hook| Some(ebpf.program(hook.name())?.fd().ok()?.as_fd().as_raw_fd()));
        let files = descriptors.filter_map(|descriptor| File::open(format!("/proc/self/fdinfo/{descriptor}")).ok());
        Ok(Self {
            programs: files.filter(|file| total(file).is_some()).collect(),
            covered: Mapping::new(covered, 0, size_of::<u64>(), ProtFlags::PROT_READ)?,
            told: 0,
        })
    }

    /// How many there have been since the last call.
    pub fn new_ones(&mut self) -> u64 {
        let mut uncovered = self.uncovered();
        if uncovered > self.told {
            thread::sleep(SPARE_IS_DUE);
            uncovered = self.uncovered();
        }
        uncovered.saturating_sub(mem::replace(&mut self.told, uncovered))
    }

    /// Never too few, as a skip is counted before it is covered, and they are read the other way round.
    fn uncovered(&self) -> u64 {
        let covered = self.covered.load_u64(0);
        self.programs.iter().filter_map(total).sum::<u64>().saturating_add_signed((covered as i64).wrapping_neg())
    }
}

fn total(fdinfo: &File) -> Option<u64> {
    let mut text = [0; 512];
    let length = fdinfo.read_at(&mut text, 0).ok()?;
    let mut lines = str::from_utf8(&text[..length]).ok()?.lines();
    lines.find_map(|line| line.strip_prefix("recursion_misses:"))?.trim().parse().ok()
}
