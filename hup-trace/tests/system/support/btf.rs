//! The kernel's BTF, edited so that to hup-trace it is another kernel.

use std::fs;

use super::Lab;

const PATH: &str = "/sys/kernel/btf/vmlinux";
const HEADER_WORDS: usize = 6;

pub struct Btf {
    /// The header and the types.
    words: Vec<u32>,
    names: Vec<u8>,
}

impl Btf {
    pub fn real() -> Self {
        let bytes = fs::read(PATH).unwrap();
        let [_, header, _, _, names, _]: [u32; HEADER_WORDS] = bytemuck::pod_read_unaligned(&bytes[..4 * HEADER_WORDS]);
        let (words, names) = bytes.split_at((header + names) as usize);
        Self { words: words.chunks_exact(4).map(bytemuck::pod_read_unaligned).collect(), names: names.into() }
    }

    /// Renames each member and enumerator that has the old name.
    pub fn rename(mut self, old: &str, new: &str) -> Self {
        for (name, _) in self.find(old) {
            self.words[name] = self.names.len() as u32;
        }
        self.names.extend(new.bytes().chain([0]));
        self
    }

    /// Changes a member's offset in bits, or an enumerator's value.
    pub fn change(mut self, name: &str, change: impl Fn(u32) -> u32) -> Self {
        for (_, value) in self.find(name) {
            self.words[value] = change(self.words[value]);
        }
        self
    }

    /// The start of a command line, the rest of which sees this in place of the real thing.
    pub fn in_place(mut self, lab: &Lab) -> String {
        let file = lab.fresh_name("btf");
        self.words[HEADER_WORDS - 1] = self.names.len() as u32;
        lab.write(&file, [bytemuck::cast_slice(&self.words), &self.names[..]].concat());
        format!(r#"unshare --mount sh -c 'mount --bind {file} {PATH} && exec "$@"' sh"#)
    }

    /// Where the name and the value of each such member or enumerator are.
    #[track_caller]
    fn find(&self, name: &str) -> Vec<(usize, usize)> {
        let (wanted, mut found) = (format!("{name}\0"), Vec::new());
        let mut at = (self.words[1] + self.words[2]) as usize / 4;
        let end = at + self.words[3] as usize / 4;
        while at < end {
            let (kind, count) = (self.words[at + 1] >> 24 & 0x1f, self.words[at + 1] as u16 as usize);
            // How many items follow a type of each kind, and how many words each has.
            let (count, size) = match kind {
                1 | 14 | 17 => (1, 1),
                3 => (1, 3),
                4 | 5 | 15 | 19 => (count, 3),
                6 | 13 => (count, 2),
                _ => (0, 0),
            };
            at += 3;
            for _ in 0..count {
                if matches!(kind, 4..=6) && self.names[self.words[at] as usize..].starts_with(wanted.as_bytes()) {
                    found.push((at, at + size - 1));
                }
                at += size;
            }
        }
        assert!(!found.is_empty(), "this kernel's BTF has no {name}");
        found
    }
}
