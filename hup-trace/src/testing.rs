//! Shared by the property tests.

use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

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
