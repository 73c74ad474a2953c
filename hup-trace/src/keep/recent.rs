//! The job's latest output, for a client that has just come or has fallen behind.

use std::collections::VecDeque;

const CAPACITY: usize = 256 << 10;
/// About two screens.
const REPLAYED: usize = 8 << 10;
const ESCAPE: u8 = 0x1b;
const BELL: u8 = 0x07;

/// A position counts bytes from the start of all the output.
#[derive(Default)]
pub(super) struct Recent {
    bytes: VecDeque<u8>,
    start: u64,
}

impl Recent {
    pub fn push(&mut self, output: &[u8]) {
        let excess = (self.bytes.len() + output.len()).saturating_sub(CAPACITY).min(self.bytes.len());
        self.bytes.drain(..excess);
        self.start += excess as u64;
        self.bytes.extend(output);
    }

    /// The position of the oldest byte that is still here.
    pub fn start(&self) -> u64 {
        self.start
    }

    pub fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    /// Up to `most` bytes from a position between the start and the end.
    pub fn after(&self, position: u64, most: usize) -> Vec<u8> {
        self.bytes.range((position - self.start) as usize..).take(most).copied().collect()
    }

    /// The last lines, for a new client.
    pub fn replay(&self) -> Vec<u8> {
        let from = self.end().saturating_sub(REPLAYED as u64);
        let last = self.after(from, REPLAYED);
        let first_whole_line = memchr::memchr(b'\n', &last).filter(|_| from > 0).map_or(0, |end| end + 1);
        without_questions(&last[first_whole_line..])
    }
}

/// A terminal answers some escape sequences, and its late answer to an old one would be typed into the job.
fn without_questions(mut output: &[u8]) -> Vec<u8> {
    let mut kept = Vec::new();
    while let Some(start) = memchr::memchr(ESCAPE, output) {
        kept.extend(&output[..start]);
        let sequence = &output[start..];
        let end_at = |is_last: fn(u8) -> bool| sequence[2..].iter().position(|&byte| is_last(byte)).map(|at| at + 3);
        let (length, may_ask) = match sequence.get(1) {
            Some(b'[') => match end_at(|byte| byte >= b'@') {
                Some(length) => (length, b"cnpqtux".contains(&sequence[length - 1])),
                None => (1, false),
            },
            // A string, which ends in a bell or in an escape sequence of its own.
            Some(b']' | b'P' | b'_') => match end_at(|byte| byte == BELL || byte == ESCAPE) {
                Some(length) => (length - usize::from(sequence[length - 1] == ESCAPE), true),
                None => (1, false),
            },
            Some(b'\\' | b'Z') => (2, true),
            _ => (1, false),
        };
        if !may_ask {
            kept.extend(&sequence[..length]);
        }
        output = &sequence[length..];
    }
    kept.extend(output);
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_replay_has_the_last_whole_lines_and_the_prompt() {
        let mut recent = Recent::default();
        recent.push(b"first\nsure? ");
        assert_eq!(recent.replay(), b"first\nsure? ");
        (0..CAPACITY / 4).for_each(|_| recent.push(b"a line\n"));
        recent.push(b"sure? ");
        let replay = recent.replay();
        assert!(replay.starts_with(b"a line\n") && replay.ends_with(b"\nsure? ") && replay.len() <= REPLAYED);
        assert_eq!(recent.end() - recent.start(), CAPACITY as u64);
        assert_eq!(recent.after(recent.end() - 6, 4), b"sure");
    }

    #[test]
    fn the_replay_asks_the_terminal_nothing() {
        for (output, replayed) in [
            ("a^[6nb^[>cc^Zd", "abcd"),
            ("a^]11;?\x07b^]10;?^\\c^P+q544e^\\", "abc"),
            ("^[1;31mred^[0m^[2J^(B", "^[1;31mred^[0m^[2J^(B"),
            ("cut^[1;3", "cut^[1;3"),
            ("cut^", "cut^"),
        ] {
            let bytes = |text: &str| text.replace('^', "\x1b").into_bytes();
            assert_eq!(without_questions(&bytes(output)), bytes(replayed), "{output}");
        }
    }
}
