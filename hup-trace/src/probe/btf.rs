//! Finds the offsets of struct members in the running kernel's BTF, since Rust has no CO-RE.

use std::{
    fs::{self, File},
    io::Write,
    ops::Index,
    os::fd::AsRawFd,
};

use btf_rs::{Backend, Btf, Struct, Type};
use foldhash::HashMap;
use hup_trace_common::field::{ABSENT, FIELD_COUNT, Field, OPTIONAL, PATHS};
use nix::sys::memfd::{MFdFlags, memfd_create};

use super::{hook::Hook, requirements::KERNEL_NEEDED};
use crate::failure::CannotTrace;

pub const PATH: &str = "/sys/kernel/btf/vmlinux";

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

pub struct KernelTypes {
    btf: Btf,
    /// The ids of the structs that the probe reads, by name.
    structs: HashMap<&'static str, Vec<u32>>,
    enumerators: HashMap<String, u32>,
    /// The ids of the typedefs and functions that stand for the hooks.
    hooks: Vec<(Hook, u32)>,
}

impl KernelTypes {
    pub fn read(hooks: &[Hook]) -> Result<Self, CannotTrace> {
        let btf = Btf::from_file_with_backend(PATH, Backend::Mmap).or_else(|_| map_a_copy());
        let btf = btf.map_err(unreadable)?;
        let mut structs: HashMap<_, _> =
            PATHS.iter().copied().flatten().map(|path| (outermost(path), vec![])).collect();
        let (mut enumerators, mut found) = (HashMap::default(), Vec::new());
        let symbols: Vec<_> = hooks.iter().map(|hook| hook.symbol()).collect();
        // One pass, where each search by name would make its own.
        for (id, kind) in (1..).map_while(|id| Some((id, btf.resolve_type_by_id(id).ok()?))) {
            let name = || kind.as_btf_type().and_then(|named| btf.resolve_name(named).ok()).unwrap_or_default();
            match &kind {
                Type::Struct(_) => structs.get_mut(name().as_str()).into_iter().for_each(|ids| ids.push(id)),
                Type::Typedef(_) | Type::Func(_) => {
                    let name = name();
                    found.extend(symbols.iter().position(|symbol| *symbol == name).map(|index| (hooks[index], id)));
                }
                Type::Enum(values) => {
                    let mut values =
                        values.members.iter().map(|one| (btf.resolve_name(one).unwrap_or_default(), one.val()));
                    if let Some(first) = values.next().filter(|(name, _)| is_of_interest(name)) {
                        enumerators.extend(values.chain([first]));
                    }
                }
                _ => {}
            }
        }
        Ok(Self { btf, structs, enumerators, hooks: found })
    }

    pub fn offsets(&self) -> Result<Offsets, CannotTrace> {
        if let Some((_, feature)) = FEATURES.iter().find(|(name, _)| !self.enumerators.contains_key(*name)) {
            return Err(CannotTrace::new(format!("this kernel is too old: it has no {feature}"), KERNEL_NEEDED));
        }
        let mut offsets = [0; FIELD_COUNT];
        for (offset, spellings) in offsets.iter_mut().zip(PATHS) {
            let found = spellings.iter().find_map(|path| self.resolve(path));
            *offset = found.ok_or_else(|| missing(&format!("field {}", spellings.join(" or "))))?;
        }
        Ok(Offsets(offsets))
    }

    pub fn require(&self, hook: Hook) -> Result<(), CannotTrace> {
        self.hooks.iter().any(|(found, _)| *found == hook).then_some(()).ok_or_else(|| missing(&hook.symbol()))
    }

    /// Just enough BTF for aya to find the hooks' ids in: all the other types are nameless.
    /// Having it parse the real thing would add half to the start-up time.
    pub fn hooks(&self) -> Result<aya::Btf, CannotTrace> {
        const TYPEDEF: u32 = 8 << 24;
        const FUNCTION: u32 = 12 << 24;
        let (mut types, mut names) = (Vec::<[u32; 3]>::new(), vec![0]);
        for &(hook, id) in &self.hooks {
            types.resize(types.len().max(id as usize), [0, TYPEDEF, 0]);
            let kind = if matches!(hook, Hook::Tracepoint(_)) { TYPEDEF } else { FUNCTION };
            types[id as usize - 1] = [names.len() as u32, kind, 0];
            names.extend(hook.symbol().bytes().chain([0]));
        }
        let types: &[u8] = bytemuck::cast_slice(&types);
        // The magic number with version 1, the header's size, and the two sections' places.
        let header = [0x0001_eb9f, 24, 0, types.len(), types.len(), names.len()].map(|word| word as u32);
        aya::Btf::parse(&[bytemuck::cast_slice(&header), types, &names].concat(), Default::default())
            .map_err(unreadable)
    }

    fn resolve(&self, path: &str) -> Option<u32> {
        if path == OPTIONAL {
            return Some(ABSENT);
        }
        self.number(path).or_else(|| self.structs[outermost(path)].iter().find_map(|&id| self.resolve_in(id, path)))
    }

    fn number(&self, text: &str) -> Option<u32> {
        text.parse().ok().or_else(|| self.enumerators.get(text).copied())
    }

    fn resolve_in(&self, id: u32, path: &str) -> Option<u32> {
        let (mut offset, mut kind) = (0, self.btf.resolve_type_by_id(id).ok()?);
        if !path.contains('.') {
            return self.size(kind);
        }
        for step in path.split('.').skip(1) {
            let (name, index) = step.split_once('[').map_or((step, None), |(name, index)| (name, Some(index)));
            let (inner, member) = self.member(&self.aggregate(kind)?, name)?;
            (offset, kind) = (offset + inner, member);
            if let Some(index) = index {
                let Type::Array(array) = self.bare(kind)? else { return None };
                kind = self.btf.resolve_chained_type(&array).ok()?;
                offset += self.number(index.strip_suffix(']')?)? * self.size(kind.clone())?;
            }
        }
        Some(offset)
    }

    /// A member's offset and type, looking inside anonymous structs and unions as C does.
    fn member(&self, outer: &Struct, name: &str) -> Option<(u32, Type)> {
        outer.members.iter().find_map(|candidate| {
            let (offset, kind) = (candidate.bit_offset() / 8, || self.btf.resolve_chained_type(candidate).ok());
            match self.btf.resolve_name(candidate).unwrap_or_default().as_str() {
                "" => self.member(&self.aggregate(kind()?)?, name).map(|(inner, kind)| (offset + inner, kind)),
                // A member that has become a bit field would read as garbage.
                found if found == name && candidate.bitfield_size().unwrap_or(0) == 0 => Some((offset, kind()?)),
                _ => None,
            }
        })
    }

    fn aggregate(&self, kind: Type) -> Option<Struct> {
        match self.bare(kind)? {
            Type::Struct(found) | Type::Union(found) => Some(found),
            _ => None,
        }
    }

    fn size(&self, kind: Type) -> Option<u32> {
        let bytes = match self.bare(kind)? {
            Type::Struct(found) | Type::Union(found) => found.size(),
            Type::Int(found) => found.size(),
            Type::Ptr(_) => size_of::<u64>(),
            _ => return None,
        };
        bytes.try_into().ok()
    }

    fn bare(&self, mut kind: Type) -> Option<Type> {
        while let Type::Typedef(_) | Type::Const(_) | Type::Volatile(_) | Type::TypeTag(_) = kind {
            kind = self.btf.resolve_chained_type(kind.as_btf_type()?).ok()?;
        }
        Some(kind)
    }
}

/// Whether an enum is one of those that the paths draw on, by its first enumerator.
fn is_of_interest(first: &str) -> bool {
    ["BPF_FUNC_", "PIDTYPE_", "TRACE_SIGNAL_", "TTY_"].iter().any(|prefix| first.starts_with(prefix))
}

/// Kernels before 6.16 cannot map the file, and the library's other way to read it is far slower.
fn map_a_copy() -> anyhow::Result<Btf> {
    let mut copy = File::from(memfd_create("btf", MFdFlags::MFD_CLOEXEC)?);
    copy.write_all(&fs::read(PATH)?)?;
    Ok(Btf::from_file_with_backend(format!("/proc/self/fd/{}", copy.as_raw_fd()), Backend::Mmap)?)
}

fn outermost(path: &str) -> &str {
    path.split_once('.').map_or(path, |(name, _)| name)
}

fn missing(what: &str) -> CannotTrace {
    CannotTrace::new(
        format!("this kernel's BTF has no {what}"),
        format!("{KERNEL_NEEDED} If this is one, please report the kernel's version."),
    )
}
