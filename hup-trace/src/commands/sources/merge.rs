//! Reads the files of all users side by side.

use std::{cmp::Reverse, collections::BinaryHeap};

use anyhow::Result;

use super::Sink;
use crate::history::Answers;

/// Each file's answers keep their order. Returns the files, read to their ends.
pub fn in_time_order(mut files: Vec<Answers>, sink: Sink) -> Result<Vec<Answers>> {
    let mut heads: Vec<_> = files.iter_mut().map(Answers::next_label).collect();
    let times = heads.iter().enumerate().filter_map(|(index, head)| Some(Reverse((head.as_ref()?.time, index))));
    let mut order: BinaryHeap<_> = times.collect();
    while let Some(Reverse((_, index))) = order.pop() {
        let file = &mut files[index];
        if let Some(label) = heads[index].take() {
            sink(label, &|| file.line().to_vec())?;
        }
        heads[index] = file.next_label();
        order.extend(heads[index].as_ref().map(|label| Reverse((label.time, index))));
    }
    Ok(files)
}
