//! Counts the events for which the kernel did not run a program, because a run of it that had been
//! preempted was still under way on that CPU.

use std::{
    fs::File,
    os::{
        fd::{AsFd, AsRawFd},
        unix::fs::FileExt,
    },
};

use aya::Ebpf;

use super::hook::EVENTS;

pub struct Skips {
    /// Each program's file in /proc/self/fdinfo, which takes no capability to read, and its last total.
    programs: Vec<(File, u64)>,
}

impl Skips {
    /// A kernel that keeps no such count skips nothing.
    pub fn of(ebpf: &Ebpf) -> Self {
        let descriptors =
            EVENTS.iter().filter_map(|hook| Some(ebpf.program(hook.name())?.fd().ok()?.as_fd().as_raw_fd()));
        let files = descriptors.filter_map(|descriptor| File::open(format!("/proc/self/fdinfo/{descriptor}")).ok());
        Self { programs: files.filter(|file| total(file).is_some()).map(|file| (file, 0)).collect() }
    }

    /// How many there have been since the last call.
    pub fn new_ones(&mut self) -> u64 {
        let news = self.programs.iter_mut().map(|(file, told)| {
            let new = total(file).unwrap_or(0).saturating_sub(*told);
            *told += new;
            new
        });
        news.sum()
    }
}

fn total(fdinfo: &File) -> Option<u64> {
    let mut text = [0; 512];
    let length = fdinfo.read_at(&mut text, 0).ok()?;
    let mut lines = str::from_utf8(&text[..length]).ok()?.lines();
    lines.find_map(|line| line.strip_prefix("recursion_misses:"))?.trim().parse().ok()
}
