//! Command lines, in which each argument ends in a NUL. An ellipsis marks one that is cut.

use hup_trace_common::event::ARGUMENT_BYTES;

/// The line as exec was given it. It has `length` bytes, of which `bytes` starts with the first.
pub fn split_executed(bytes: &[u8], length: usize) -> Vec<String> {
    let kept = &bytes[..length.min(bytes.len()).min(ARGUMENT_BYTES)];
    let mut text = String::from_utf8_lossy(kept).into_owned();
    if length > ARGUMENT_BYTES {
        text.truncate(text.trim_end_matches('\0').len());
        if !text.is_empty() {
            text.push('…');
        }
    }
    text.split_terminator('\0').map(String::from).collect()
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
