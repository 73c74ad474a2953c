//! How a set of living processes are tied to each other.

use std::hash::Hash;

use foldhash::HashMap;
use smol_str::SmolStr;

use crate::{analysis::model::Entry, trace::Pid};

pub struct Index<'a, K>(HashMap<K, Vec<&'a Entry>>);

impl<'a, K: Eq + Hash> Index<'a, K> {
    fn new<I: IntoIterator<Item = K>>(all: &[&'a Entry], keys: impl Fn(&'a Entry) -> I) -> Self {
        let mut index: HashMap<K, Vec<&Entry>> = HashMap::default();
        for &entry in all {
            for key in keys(entry) {
                let listed = index.entry(key).or_default();
                if listed.last().is_none_or(|last| last.who.pid != entry.who.pid) {
                    listed.push(entry);
                }
            }
        }
        Self(index)
    }

    pub fn get(&self, key: &K) -> &[&'a Entry] {
        self.0.get(key).map_or(&[], Vec::as_slice)
    }
}

pub struct Neighbours<'a> {
    pub children: Index<'a, Pid>,
    pub groups: Index<'a, Pid>,
    /// By the pipe's inode.
    pub readers: Index<'a, u64>,
    pub writers: Index<'a, u64>,
    /// By the terminal's name, so with those of other devpts instances among them.
    pub holders: Index<'a, SmolStr>,
    pub leaders: Index<'a, SmolStr>,
}

impl<'a> Neighbours<'a> {
    pub fn new(all: &[&'a Entry]) -> Self {
        let pipes = |entry: &'a Entry| entry.open_pipes().iter();
        Self {
            children: Index::new(all, |entry| [entry.who.ppid]),
            groups: Index::new(all, |entry| [entry.who.pgid]),
            readers: Index::new(all, |entry| pipes(entry).filter(|pipe| pipe.reads).map(|pipe| pipe.inode)),
            writers: Index::new(all, |entry| pipes(entry).filter(|pipe| pipe.writes).map(|pipe| pipe.inode)),
            holders: Index::new(all, |entry| entry.open_terminals().iter().map(|open| open.name.clone())),
            leaders: Index::new(all, controlled_terminal),
        }
    }

    pub fn descendants(&self, top: &'a Entry) -> Vec<&'a Entry> {
        let mut found = Vec::new();
        let mut parents = vec![top];
        while let Some(parent) = parents.pop() {
            // Each has one parent, so the only loop that reused pids can make is through the top.
            for &child in self.children.get(&parent.who.pid).iter().filter(|child| child.who.pid != top.who.pid) {
                found.push(child);
                parents.push(child);
            }
        }
        found
    }
}

fn controlled_terminal(entry: &Entry) -> Option<SmolStr> {
    if entry.who.leader && entry.is_attached() { Some(entry.who.tty.clone()) } else { None }
}
