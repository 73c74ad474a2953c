//! Reads the files of all users side by side. Parsing is most of the work, so each core takes some of the files.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, VecDeque},
    mem,
    num::NonZero,
    ops::Range,
    sync::mpsc::{self, Receiver, SendError, SyncSender},
    thread::{self, Scope},
};

use anyhow::Result;

use super::Sink;
use crate::{analysis::account::Label, history::Answers, trace::Moment};

const MAX_THREADS: usize = 4;
const BATCH_BYTES: usize = 256 << 10;
const BATCHES_AHEAD: usize = 3;

/// Each file's answers keep their order. The files are read to their ends.
pub fn in_time_order(files: &mut [Answers], sink: Sink) -> Result<()> {
    let cores = thread::available_parallelism().map_or(1, NonZero::get).min(MAX_THREADS);
    let files_each = files.len().div_ceil(cores).max(1);
    thread::scope(|threads| {
        let mut parts: Vec<_> = files.chunks_mut(files_each).map(|files| Part::start(files, threads)).collect();
        let mut all = Merged::new(&mut parts);
        while let Some(label) = all.next_label() {
            sink(label, &|| all.line().to_vec())?;
        }
        Ok(())
    })
}

trait Stream {
    /// Moves on to the next answer.
    fn next_label(&mut self) -> Option<Label>;
    fn line(&self) -> &[u8];
}

impl Stream for Answers {
    fn next_label(&mut self) -> Option<Label> {
        self.next_label()
    }

    fn line(&self) -> &[u8] {
        self.line()
    }
}

/// Several streams as one, the earliest answer first.
struct Merged<'a, S> {
    streams: &'a mut [S],
    heads: Vec<Option<Label>>,
    order: BinaryHeap<Reverse<(Moment, usize)>>,
    /// The stream of the current answer.
    current: Option<usize>,
}

impl<'a, S: Stream> Merged<'a, S> {
    fn new(streams: &'a mut [S]) -> Self {
        let mut merged = Self { heads: vec![None; streams.len()], streams, order: BinaryHeap::new(), current: None };
        (0..merged.streams.len()).for_each(|index| merged.read_head(index));
        merged
    }

    fn read_head(&mut self, index: usize) {
        self.heads[index] = self.streams[index].next_label();
        if let Some(label) = &self.heads[index] {
            self.order.push(Reverse((label.time, index)));
        }
    }

    fn next_label(&mut self) -> Option<Label> {
        if let Some(index) = self.current.take() {
            self.read_head(index);
        }
        let Reverse((_, index)) = self.order.pop()?;
        self.current = Some(index);
        self.heads[index].take()
    }

    fn line(&self) -> &[u8] {
        self.current.map_or(&[], |index| self.streams[index].line())
    }
}

/// Some of the files, merged.
enum Part<'a> {
    OnItsOwnThread {
        batches: Receiver<Batch>,
        batch: Batch,
        line: Range<usize>,
    },
    /// At the limit on processes.
    OnThisThread(Merged<'a, Answers>),
}

#[derive(Default)]
struct Batch {
    /// Each with the place of its line.
    labels: VecDeque<(Label, Range<usize>)>,
    lines: Vec<u8>,
}

impl<'a> Part<'a> {
    fn start(files: &'a mut [Answers], threads: &'a Scope<'a, '_>) -> Self {
        let (sender, batches) = mpsc::sync_channel(BATCHES_AHEAD);
        // The files go by a channel, which gives them back if the thread could not be started.
        let (hand_over, work) = mpsc::channel();
        let _ = thread::Builder::new().spawn_scoped(threads, move || send_batches(work.recv().ok()?, &sender));
        match hand_over.send(Merged::new(files)) {
            Ok(()) => Self::OnItsOwnThread { batches, batch: Batch::default(), line: 0..0 },
            Err(SendError(files)) => Self::OnThisThread(files),
        }
    }
}

/// `None` if nobody wants the rest.
fn send_batches(mut files: Merged<Answers>, batches: &SyncSender<Batch>) -> Option<()> {
    let mut batch = Batch::default();
    while let Some(label) = files.next_label() {
        if batch.lines.len() + files.line().len() > BATCH_BYTES {
            let labels = VecDeque::with_capacity(batch.labels.len());
            let next = Batch { labels, lines: Vec::with_capacity(BATCH_BYTES) };
            batches.send(mem::replace(&mut batch, next)).ok()?;
        }
        let start = batch.lines.len();
        batch.lines.extend_from_slice(files.line());
        batch.labels.push_back((label, start..batch.lines.len()));
    }
    batches.send(batch).ok()
}

impl Stream for Part<'_> {
    fn next_label(&mut self) -> Option<Label> {
        match self {
            Self::OnItsOwnThread { batches, batch, line } => {
                while batch.labels.is_empty() {
                    *batch = batches.recv().ok()?;
                }
                let (label, place) = batch.labels.pop_front()?;
                *line = place;
                Some(label)
            }
            Self::OnThisThread(files) => files.next_label(),
        }
    }

    fn line(&self) -> &[u8] {
        match self {
            Self::OnItsOwnThread { batch, line, .. } => &batch.lines[line.clone()],
            Self::OnThisThread(files) => files.line(),
        }
    }
}
