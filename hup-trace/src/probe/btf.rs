//! Finds the offsets of struct members in the running kernel's BTF, since Rust has no CO-RE.

use std::ops::Index;

use foldhash::HashMap;
use hup_trace_common::field::{ABSENT, FIELD_COUNT, Field, OPTIONAL, PATHS};

use super::{
    hook::Hook,
    types::{MAGIC, Type, Types, kind},
};
use crate::failure::CannotTrace;

pub const PATH: &str = "/sys/kernel/btf/vmlinux";
pub const KERNEL_NEEDED: &str = "hup-trace needs Linux 5.10 or later, with cgroups and CONFIG_BPF_EVENTS=y.";
const MAX_NESTING: u8 = 8;

/// The number that this kernel has for each [`Field`].
#[derive(Clone)]
pub struct Offsets(pub [u32; FIELD_COUNT]);

impl Offsets {
    pub fn has(&self, field: Field) -> bool {
        self[field] != ABSENT
    }
}

impl Index<Field> for Offsets {
    type Output = u32;

    fn index(&self, field: Field) -> &u32 {
        &self.0[field as usize]
    }
}

pub fn unreadable(cause: impl std::fmt::Display) -> CannotTrace {
    CannotTrace::new(
        format!("cannot read the kernel's BTF at {PATH}: {cause}"),
        "Use Linux 5.10 or later, built with CONFIG_DEBUG_INFO_BTF=y; in a container, mount /sys.",
    )
}

/// What the probe needs besides fields, as the enumerator that shows it to be there.
const FEATURES: [(&str, &str); 3] = [
    ("BPF_FUNC_ringbuf_output", "BPF ring buffer (Linux 5.8)"),
    ("BPF_FUNC_ktime_get_boot_ns", "boot clock for BPF (Linux 5.8)"),
    ("BPF_FUNC_copy_from_user", "verifier as recent as that of Linux 5.10"),
];

/// All that the loader needs of the kernel's BTF.
pub struct KernelTypes {
    pub offsets: Offsets,
    pub hooks: HookIds,
}

/// The ids of the typedefs and functions that stand for hooks.
pub struct HookIds(Vec<(Hook, u32)>);

impl KernelTypes {
    pub fn read(hooks: &[Hook]) -> Result<Self, CannotTrace> {
        let types = Types::read(PATH).map_err(unreadable)?;
        let structs = PATHS.iter().copied().flatten().map(|path| (outermost(path), vec![])).collect();
        let mut named = Named { structs, enumerators: HashMap::default() };
        let mut ids = Vec::new();
        let symbols: Vec<_> = hooks.iter().map(|&hook| (hook, kind_of(hook), hook.symbol())).collect();
        for (id, one) in types.all() {
            match one.kind {
                kind::STRUCT => {
                    if let Some(found) = named.structs.get_mut(one.name()) {
                        found.push(one);
                    }
                }
                kind::TYPEDEF | kind::FUNCTION => {
                    let found = symbols.iter().filter(|(_, kind, symbol)| *kind == one.kind && one.is_named(symbol));
                    ids.extend(found.map(|&(hook, ..)| (hook, id)));
                }
                kind::ENUM if one.enumerators().next().is_some_and(|(first, _)| is_of_interest(first)) => {
                    named.enumerators.extend(one.enumerators());
                }
                _ => {}
            }
        }
        Ok(Self { offsets: named.offsets()?, hooks: HookIds(ids) })
    }
}

impl HookIds {
    pub fn require(&self, hooks: &[Hook]) -> Result<(), CannotTrace> {
        let absent = hooks.iter().find(|&hook| self.0.iter().all(|(found, _)| found != hook));
        absent.map_or(Ok(()), |hook| Err(missing(&hook.symbol())))
    }

    /// Just enough BTF for aya to find the hooks' ids in: all the other types are zeros, which cost
    /// no memory. Having it parse the real thing would double the start-up time.
    pub fn for_aya(&self) -> Result<aya::Btf, CannotTrace> {
        const HEADER: usize = 24;
        const TYPE: usize = 12;
        let types = TYPE * self.0.iter().map(|&(_, id)| id as usize).max().unwrap_or(0);
        let names = 1 + self.0.iter().map(|(hook, _)| hook.symbol().len() + 1).sum::<usize>();
        let mut bytes = vec![0; HEADER + types + names];
        let mut put = |at: usize, part: &[u8]| bytes[at..][..part.len()].copy_from_slice(part);
        // After the magic number come the header's size, and the two sections' places.
        put(0, bytemuck::bytes_of(&[MAGIC as usize, HEADER, 0, types, types, names].map(|word| word as u32)));
        let mut name = 1;
        for &(hook, id) in &self.0 {
            put(HEADER + TYPE * (id as usize - 1), bytemuck::bytes_of(&[name as u32, kind_of(hook) << 24]));
            put(HEADER + types + name, hook.symbol().as_bytes());
            name += hook.symbol().len() + 1;
        }
        aya::Btf::parse(&bytes, Default::default()).map_err(unreadable)
    }
}

fn kind_of(hook: Hook) -> u32 {
    if matches!(hook, Hook::Tracepoint(_)) { kind::TYPEDEF } else { kind::FUNCTION }
}

/// What the paths of the fields draw on.
struct Named<'a> {
    structs: HashMap<&'a [u8], Vec<Type<'a>>>,
    enumerators: HashMap<&'a [u8], u32>,
}

impl Named<'_> {
    fn offsets(&self) -> Result<Offsets, CannotTrace> {
        if let Some((_, feature)) = FEATURES.iter().find(|(name, _)| self.number(name).is_none()) {
            return Err(CannotTrace::new(format!("this kernel is too old: it has no {feature}"), KERNEL_NEEDED));
        }
        let mut offsets = [0; FIELD_COUNT];
        for (offset, spellings) in offsets.iter_mut().zip(PATHS) {
            let found = spellings.iter().find_map(|path| self.resolve(path));
            *offset = found.ok_or_else(|| missing(&format!("field {}", spellings.join(" or "))))?;
        }
        Ok(Offsets(offsets))
    }

    fn resolve(&self, path: &str) -> Option<u32> {
        if path == OPTIONAL {
            return Some(ABSENT);
        }
        self.number(path).or_else(|| self.structs[outermost(path)].iter().find_map(|&one| self.resolve_in(one, path)))
    }

    fn number(&self, text: &str) -> Option<u32> {
        text.parse().ok().or_else(|| self.enumerators.get(text.as_bytes()).copied())
    }

    fn resolve_in(&self, mut kind: Type, path: &str) -> Option<u32> {
        if !path.contains('.') {
            return kind.size();
        }
        let mut offset: u32 = 0;
        for step in path.split('.').skip(1) {
            let (name, index) = step.split_once('[').map_or((step, None), |(name, index)| (name, Some(index)));
            let (inner, found) = member(kind, name, MAX_NESTING)?;
            offset = offset.checked_add(inner)?;
            kind = found;
            if let Some(index) = index {
                kind = kind.element()?;
                offset = self.number(index.strip_suffix(']')?)?.checked_mul(kind.size()?)?.checked_add(offset)?;
            }
        }
        Some(offset)
    }
}

/// A member's offset and type, looking inside anonymous structs and unions as C does.
/// One that has become a bit field would read as garbage, so it is not found.
fn member<'a>(outer: Type<'a>, name: &str, nesting: u8) -> Option<(u32, Type<'a>)> {
    outer.members().find_map(|candidate| {
        let offset = candidate.offset?;
        let kind = candidate.kind?;
        match candidate.name {
            [] => member(kind, name, nesting.checked_sub(1)?).map(|(inner, kind)| (offset + inner, kind)),
            found if found == name.as_bytes() => Some((offset, kind)),
            _ => None,
        }
    })
}

/// Whether an enum is one of those that the paths draw on, by its first enumerator.
fn is_of_interest(first: &[u8]) -> bool {
    ["BPF_FUNC_", "PIDTYPE_", "TRACE_SIGNAL_", "TTY_", "MEMCG_"]
        .iter()
        .any(|prefix| first.starts_with(prefix.as_bytes()))
        || first.ends_with(b"_cgrp_id")
}

fn outermost(path: &str) -> &[u8] {
    path.split_once('.').map_or(path, |(name, _)| name).as_bytes()
}

fn missing(what: &str) -> CannotTrace {
    CannotTrace::new(
        format!("this kernel's BTF has no {what}"),
        format!("{KERNEL_NEEDED} If this is one, please report the kernel's version."),
    )
}
