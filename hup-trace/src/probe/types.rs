//! Reads BTF in place.
//!
//! The libraries allocate for each of a kernel's 100,000 types, which would be a third of the start-up time.

use std::{
    fs::File,
    io::{self, Read},
    ops::{Deref, Range},
};

use memmap2::MmapOptions;

/// The magic number, with version 1 and no flags.
pub const MAGIC: u32 = 0x0001_eb9f;
const HEAD_BYTES: usize = 12;
/// A header this long says where the layout section is.
const HEADER_WITH_LAYOUTS: u32 = 32;
/// How many members a type has. Older kernels use 16 of these bits, and leave the rest zero.
const COUNT_MASK: u32 = 0xff_ffff;
const UNKNOWN_KIND: &str = "it has a kind of type that this hup-trace does not know, and does not give its layout";

pub mod kind {
    pub const INT: u32 = 1;
    pub const POINTER: u32 = 2;
    pub const ARRAY: u32 = 3;
    pub const STRUCT: u32 = 4;
    pub const UNION: u32 = 5;
    pub const ENUM: u32 = 6;
    pub const TYPEDEF: u32 = 8;
    pub const VOLATILE: u32 = 9;
    pub const CONST: u32 = 10;
    pub const FUNCTION: u32 = 12;
    pub const PROTOTYPE: u32 = 13;
    pub const VARIABLE: u32 = 14;
    pub const SECTION: u32 = 15;
    pub const DECLARATION_TAG: u32 = 17;
    pub const TYPE_TAG: u32 = 18;
    pub const ENUM_64: u32 = 19;
}

pub struct Types {
    bytes: Box<dyn Deref<Target = [u8]>>,
    /// Where each type lies. The first has id 1.
    starts: Vec<u32>,
    names: Range<usize>,
}

#[derive(Clone, Copy)]
pub struct Type<'a> {
    all: &'a Types,
    at: usize,
    pub kind: u32,
}

pub struct StructMember<'a> {
    pub name: &'a [u8],
    pub kind: Option<Type<'a>>,
    /// `None` for a bit field.
    pub offset: Option<u32>,
}

/// Whatever lies beyond the end reads as 0.
fn word(bytes: &[u8], at: usize) -> u32 {
    match bytes.get(at..) {
        Some(&[a, b, c, d, ..]) => u32::from_ne_bytes([a, b, c, d]),
        _ => 0,
    }
}

/// How many bytes follow the head of a type of this kind: once, and for each of its members.
fn trailer(kind: u32, layouts: &[u8]) -> Option<(usize, usize)> {
    Some(match kind {
        kind::INT | kind::VARIABLE | kind::DECLARATION_TAG => (4, 0),
        kind::ARRAY => (12, 0),
        kind::STRUCT | kind::UNION | kind::SECTION | kind::ENUM_64 => (0, 12),
        kind::ENUM | kind::PROTOTYPE => (0, 8),
        1..kind::ENUM_64 => (0, 0),
        _ => {
            // A `btf_layout` for each kind: those two sizes, and flags.
            let &[fixed, each, _, _] = layouts.as_chunks().0.get(kind as usize)?;
            (fixed.into(), each.into())
        }
    })
}

impl Types {
    pub fn read(path: &str) -> io::Result<Self> {
        let mut file = File::open(path)?;
        // SAFETY: the kernel's own types never change. Before 6.16 they cannot be mapped.
        let bytes: Box<dyn Deref<Target = [u8]>> = match unsafe { MmapOptions::new().map_copy_read_only(&file) } {
            Ok(mapped) => Box::new(mapped),
            Err(_) => {
                let mut copy = Vec::new();
                file.read_to_end(&mut copy)?;
                Box::new(copy)
            }
        };
        Self::index(bytes).map_err(io::Error::other)
    }

    fn index(owned: Box<dyn Deref<Target = [u8]>>) -> Result<Self, &'static str> {
        let bytes: &[u8] = &owned;
        let section = |at| {
            let start = word(bytes, 4) as usize + word(bytes, at) as usize;
            start..start + word(bytes, at + 4) as usize
        };
        let types = section(8);
        let names = section(16);
        let layouts = if word(bytes, 4) >= HEADER_WITH_LAYOUTS { section(24) } else { 0..0 };
        if word(bytes, 0) != MAGIC {
            return Err("it is not BTF of version 1");
        }
        if types.end.max(names.end).max(layouts.end) > bytes.len() {
            return Err("it is cut short");
        }
        let layouts = &bytes[layouts];
        let mut at = types.start;
        let mut starts = Vec::with_capacity(types.len() / HEAD_BYTES);
        while at < types.end {
            starts.push(at as u32);
            let info = word(bytes, at + 4);
            let (fixed, each) = trailer(info >> 24 & 0x7f, layouts).ok_or(UNKNOWN_KIND)?;
            at += HEAD_BYTES + fixed + each * (info & COUNT_MASK) as usize;
        }
        if at == types.end { Ok(Self { bytes: owned, starts, names }) } else { Err("its last type is cut short") }
    }

    /// Each with its id.
    pub fn all(&self) -> impl Iterator<Item = (u32, Type<'_>)> {
        (1..).map_while(|id| Some((id, self.get(id)?)))
    }

    fn get(&self, id: u32) -> Option<Type<'_>> {
        let at = *self.starts.get((id as usize).checked_sub(1)?)? as usize;
        Some(Type { all: self, at, kind: self.word(at + 4) >> 24 & 0x7f })
    }

    fn word(&self, at: usize) -> u32 {
        word(&self.bytes, at)
    }

    /// The name to which the word at `at` points, and all that follows it.
    fn text_from(&self, at: usize) -> &[u8] {
        self.bytes.get(self.names.start + self.word(at) as usize..self.names.end).unwrap_or_default()
    }

    fn name(&self, at: usize) -> &[u8] {
        let text = self.text_from(at);
        &text[..memchr::memchr(0, text).unwrap_or(0)]
    }
}

impl<'a> Type<'a> {
    pub fn name(self) -> &'a [u8] {
        self.all.name(self.at)
    }

    pub fn is_named(self, name: &str) -> bool {
        matches!(self.all.text_from(self.at).strip_prefix(name.as_bytes()), Some([0, ..]))
    }

    /// Without typedefs and qualifiers.
    pub fn bare(self) -> Option<Self> {
        const MAX_WRAPPERS: usize = 32;
        let inner = |outer: &Self| self.all.get(self.all.word(outer.at + 8));
        let is_bare = |one: &Self| !matches!(one.kind, kind::TYPEDEF | kind::VOLATILE | kind::CONST | kind::TYPE_TAG);
        std::iter::successors(Some(self), inner).take(MAX_WRAPPERS).find(is_bare)
    }

    pub fn size(self) -> Option<u32> {
        let bare = self.bare()?;
        match bare.kind {
            kind::INT | kind::STRUCT | kind::UNION => Some(self.all.word(bare.at + 8)),
            kind::POINTER => Some(size_of::<u64>() as u32),
            _ => None,
        }
    }

    /// The type of an array's elements.
    pub fn element(self) -> Option<Self> {
        let array = self.bare().filter(|bare| bare.kind == kind::ARRAY)?;
        self.all.get(self.all.word(array.at + HEAD_BYTES))
    }

    /// None, unless this is a struct or a union.
    pub fn members(self) -> impl Iterator<Item = StructMember<'a>> {
        let all = self.all;
        let aggregate = self.bare().filter(|bare| matches!(bare.kind, kind::STRUCT | kind::UNION));
        aggregate.into_iter().flat_map(|aggregate| aggregate.items(12)).map(move |at| {
            // A bit field has its width above its offset.
            let bits = all.word(at + 8);
            StructMember {
                name: all.name(at),
                kind: all.get(all.word(at + 4)),
                offset: if bits >> 24 == 0 { Some(bits / 8) } else { None },
            }
        })
    }

    /// For an enum, its names and values.
    pub fn enumerators(self) -> impl Iterator<Item = (&'a [u8], u32)> {
        self.items(8).map(move |at| (self.all.name(at), self.all.word(at + 4)))
    }

    fn items(self, bytes: usize) -> impl Iterator<Item = usize> {
        (0..(self.all.word(self.at + 4) & COUNT_MASK) as usize).map(move |index| self.at + HEAD_BYTES + index * bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAMES: &[u8; 8] = b"\0last\0\0\0";
    const NEW_KIND: u32 = 21;

    /// These types, and then an integer called `last`.
    fn btf(types: &[u32], layouts: &[[u8; 4]]) -> Result<Types, &'static str> {
        let types = [types, &[1, kind::INT << 24, 4, 32]].concat();
        let types: &[u8] = bytemuck::cast_slice(&types);
        let layouts = layouts.as_flattened();
        let names_start = types.len() + layouts.len();
        let places = [0, types.len(), names_start, NAMES.len(), types.len(), layouts.len()].map(|place| place as u32);
        let start = [MAGIC, HEADER_WITH_LAYOUTS];
        Types::index(Box::new(
            [bytemuck::bytes_of(&start), bytemuck::bytes_of(&places), types, layouts, NAMES].concat(),
        ))
    }

    #[test]
    fn a_new_kind_is_stepped_over_if_its_layout_is_given() {
        let new = [0, NEW_KIND << 24 | 2, 0, 7, 7, 7, 7, 7];
        let mut layouts = [[0; 4]; NEW_KIND as usize + 1];
        layouts[NEW_KIND as usize] = [4, 8, 0, 0];
        assert!(btf(&new, &layouts).unwrap().get(2).unwrap().is_named("last"));
        assert_eq!(btf(&new, &layouts[..NEW_KIND as usize]).err(), Some(UNKNOWN_KIND));
        assert_eq!(btf(&new, &[]).err(), Some(UNKNOWN_KIND));
    }

    #[test]
    fn a_struct_can_have_more_members_than_16_bits_count() {
        let mut large = vec![0, kind::STRUCT << 24 | 70_000, 280_000];
        large.extend((0..70_000).flat_map(|index| [1, 2, index * 32]));
        let types = btf(&large, &[]).unwrap();
        assert_eq!(types.get(1).unwrap().members().last().unwrap().offset, Some(4 * 69_999));
        assert!(types.get(2).unwrap().is_named("last"));
    }
}
