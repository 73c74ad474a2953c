//! Command lines, in which each argument ends in a NUL. An ellipsis marks one that is cut.
//!
//! Every command line enters hup-trace here, so here its secrets are masked.

use hup_trace_common::event::ARGUMENT_BYTES;

use crate::programs::{mask_cut_url, mask_secrets};

/// The line as exec was given it. It has `length` bytes, of which `bytes` starts with the first.
pub fn split_executed(bytes: &[u8], length: usize) -> Vec<String> {
    let kept = &bytes[..length.min(bytes.len()).min(ARGUMENT_BYTES)];
    let text = String::from_utf8_lossy(kept);
    if length <= ARGUMENT_BYTES {
        return split_whole(&text);
    }
    let mut arguments = split_whole(text.trim_end_matches('\0'));
    if let Some(last) = arguments.last_mut() {
        mask_cut_url(last);
        last.push('…');
    }
    arguments
}

pub fn split_whole(line: &str) -> Vec<String> {
    let mut arguments: Vec<String> = line.split_terminator('\0').map(String::from).collect();
    mask_secrets(&mut arguments);
    arguments
}

/// The line as /proc shows it. A program that has rewritten its own pads it with NULs.
pub fn split_shown(bytes: &[u8]) -> Vec<String> {
    let mut arguments = split_executed(bytes, bytes.len());
    while arguments.pop_if(|last| last.is_empty()).is_some() {}
    arguments
}

#[test]
fn an_empty_last_argument_is_kept_unless_it_may_be_padding() {
    let line = b"job\0\0--suffix\0\0";
    assert_eq!(split_executed(line, line.len()), ["job", "", "--suffix", ""]);
    assert_eq!(split_shown(line), ["job", "", "--suffix"]);
    assert_eq!(split_executed(b"job\0left over", 4), ["job"]);
    assert!(split_executed(line, 0).is_empty());
}

#[test]
fn a_line_is_marked_only_if_it_is_cut() {
    let word = "x".repeat(ARGUMENT_BYTES - 1);
    assert_eq!(split_shown(format!("{word}\0").as_bytes()), [word.as_str()]);
    assert_eq!(split_shown(format!("{word}\0y\0").as_bytes()), [format!("{word}…")]);
}

#[test]
fn a_line_that_is_cut_inside_a_secret_is_the_start_of_the_whole_line() {
    for start in ["--token=", "pg://u:"] {
        let line = format!("job\0{start}{}@host\0", "x".repeat(ARGUMENT_BYTES));
        assert_eq!(split_shown(line.as_bytes()), ["job".into(), format!("{start}[masked]…")]);
        assert!(split_whole(&line)[1].starts_with(&format!("{start}[masked]")));
    }
}
