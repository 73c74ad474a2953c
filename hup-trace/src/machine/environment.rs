//! The variables that a process was started with. Their values may be secret.

use std::{ffi::OsString, io::Read, os::unix::ffi::OsStringExt};

use procfs::process::Process;

/// No exec takes more.
const MAX_BYTES: u64 = 6 << 20;

/// Of two with one name the first counts, as for getenv(3), so it is put last.
pub fn read(process: &Process) -> Option<Vec<(OsString, OsString)>> {
    let mut block = Vec::new();
    process.open_relative("environ").ok()?.take(MAX_BYTES).read_to_end(&mut block).ok()?;
    Some(parse(&block))
}

fn parse(block: &[u8]) -> Vec<(OsString, OsString)> {
    let split = |entry: &[u8]| {
        let equals = entry.iter().position(|&byte| byte == b'=').filter(|&place| place > 0)?;
        Some((OsString::from_vec(entry[..equals].into()), OsString::from_vec(entry[equals + 1..].into())))
    };
    block.rsplit(|&byte| byte == 0).filter_map(split).collect()
}

#[test]
fn the_first_of_two_comes_last_and_a_title_is_no_variable() {
    let expected = [("A", "2"), ("B", ""), ("A", "1=1")].map(|(name, value)| (name.into(), value.into()));
    assert_eq!(parse(b"A=1=1\0a title\0=x\0B=\0A=2\0"), expected);
}
