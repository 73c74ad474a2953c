//! Shared by the unit and property tests.

use std::sync::LazyLock;

use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

use crate::{
    analysis::{Analysis, Record},
    arch::Arch,
    trace::{Fact, Header, reader::Reader},
};

/// Real recordings of format 1, which every later release must read as they are.
pub const RECORDINGS: [&str; 3] = [
    include_str!("../tests/samples/recording-1-watch.jsonl"),
    include_str!("../tests/samples/recording-1-catalogue.jsonl"),
    include_str!("../tests/samples/recording-1-try.jsonl"),
];

/// How the kernel's release starts, its architecture, and what `cargo xtask test-vm --samples` recorded on it.
pub const SAMPLES: [(&str, Arch, &str); 5] = [
    ("5.10.", Arch::X86_64, include_str!("../tests/samples/recording-2-5.10.jsonl")),
    ("6.1.", Arch::X86_64, include_str!("../tests/samples/recording-2-6.1.jsonl")),
    ("6.12.", Arch::X86_64, include_str!("../tests/samples/recording-2-6.12.jsonl")),
    ("7.3.", Arch::X86_64, include_str!("../tests/samples/recording-2-7.3.jsonl")),
    ("6.1.", Arch::Arm64, include_str!("../tests/samples/recording-2-arm64.jsonl")),
];

pub fn read(recording: impl Into<Vec<u8>>) -> (Header, Vec<Fact>) {
    let (header, mut reader) = Reader::open(std::io::Cursor::new(recording.into())).unwrap();
    (header, std::iter::from_fn(|| reader.next_fact().unwrap()).collect())
}

pub type Sample = (Header, Vec<Fact>);

fn scenes_of(recording: &str) -> Vec<Sample> {
    let (header, facts) = read(recording);
    facts.chunk_by(|_, next| !matches!(next, Fact::Scene(_))).map(|part| (header.clone(), part.to_vec())).collect()
}

/// The recordings of format 1, with each scenario as one of its own. The second is `disc`.
pub fn scenes() -> &'static [Sample] {
    static SCENES: LazyLock<Vec<Sample>> = LazyLock::new(|| RECORDINGS.into_iter().flat_map(scenes_of).collect());
    &SCENES
}

/// Those, and the scenarios as each kernel ran them.
pub fn all_scenes() -> &'static [Sample] {
    static SCENES: LazyLock<Vec<Sample>> = LazyLock::new(|| {
        scenes().iter().cloned().chain(SAMPLES.into_iter().flat_map(|(.., recording)| scenes_of(recording))).collect()
    });
    &SCENES
}

pub fn analyse(header: &Header, facts: Vec<Fact>) -> Vec<Record> {
    let mut analysis = Analysis::new(header);
    facts.into_iter().for_each(|fact| analysis.feed(fact));
    analysis.finish();
    std::iter::from_fn(|| analysis.next_record()).collect()
}

/// Seeded, so that every run tries the same cases.
pub fn config(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

/// `text` with a few stretches overwritten, removed, repeated or made into extreme numbers.
pub fn mutation(text: &'static str) -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec((any::<Index>(), 0..5_u8, any::<u8>()), 1..5).prop_map(|edits| {
        let mut bytes = text.as_bytes().to_vec();
        for (place, kind, byte) in edits {
            let start = place.index(bytes.len() + 1);
            let end = (start + usize::from(byte)).min(bytes.len());
            let digits = bytes[start..].iter().position(u8::is_ascii_digit).map(|offset| {
                let first = start + offset;
                first..first + bytes[first..].iter().take_while(|byte| byte.is_ascii_digit()).count()
            });
            let (range, replacement) = match (kind, digits) {
                (0, _) => (start..end, Vec::new()),
                (1, _) => (start..start, bytes[start..end].to_vec()),
                (2, Some(digits)) => (digits, u64::MAX.to_string().into_bytes()),
                (3, Some(digits)) => (digits, b"0".to_vec()),
                _ => (start..(start + 1).min(bytes.len()), vec![byte]),
            };
            bytes.splice(range, replacement);
        }
        bytes
    })
}
