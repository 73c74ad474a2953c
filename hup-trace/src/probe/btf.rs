//! Finds the offsets of struct members in the running kernel's BTF, since Rust has no CO-RE.

use std::{
    fs::{self, File},
    io::Write,
    os::fd::AsRawFd,
};

use btf_rs::{Backend, Btf, Struct, Type};
use foldhash::HashMap;
use hup_trace_common::field::{FIELD_COUNT, PATHS};
use nix::sys::memfd::{MFdFlags, memfd_create};

use super::TRACEPOINTS;
use crate::failure::CannotTrace;

pub const PATH: &str = "/sys/kernel/btf/vmlinux";

pub type Offsets = [u32; FIELD_COUNT];

pub fn unreadable(cause: impl std::fmt::Display) -> CannotTrace {
    CannotTrace::new(
        format!("cannot read the kernel's BTF at {PATH}: {cause}"),
        "Use a kernel built with CONFIG_DEBUG_INFO_BTF=y; in a container, mount /sys.",
    )
}

pub struct KernelTypes {
    btf: Btf,
    /// The ids of the structs that the probe reads and of the tracepoints' typedefs, by name.
    wanted: HashMap<String, Vec<u32>>,
}

impl KernelTypes {
    pub fn read() -> Result<Self, CannotTrace> {
        let btf = Btf::from_file_with_backend(PATH, Backend::Mmap).or_else(|_| map_a_copy());
        let btf = btf.map_err(unreadable)?;
        let structs = PATHS.iter().copied().flatten().map(|path| outermost(path).to_owned());
        let mut wanted: HashMap<_, _> = structs.chain(TRACEPOINTS.map(typedef)).map(|name| (name, vec![])).collect();
        // One pass, where each search by name would make its own.
        for (id, kind) in (1..).map_while(|id| Some((id, btf.resolve_type_by_id(id).ok()?))) {
            if let (Type::Struct(_) | Type::Typedef(_), Some(named)) = (&kind, kind.as_btf_type())
                && let Some(ids) = btf.resolve_name(named).ok().and_then(|name| wanted.get_mut(&name))
            {
                ids.push(id);
            }
        }
        Ok(Self { btf, wanted })
    }

    pub fn offsets(&self) -> Result<Offsets, CannotTrace> {
        let mut offsets = [0; FIELD_COUNT];
        for (offset, spellings) in offsets.iter_mut().zip(PATHS) {
            let found = spellings.iter().find_map(|path| resolve(&self.btf, &self.wanted[outermost(path)], path));
            *offset = found.ok_or_else(|| missing(&format!("field {}", spellings.join(" or "))))?;
        }
        Ok(offsets)
    }

    /// Just enough BTF for aya to find the tracepoints' ids in: typedefs, of which all the others
    /// are nameless. Having it parse the real thing would add half to the start-up time.
    pub fn tracepoints(&self) -> Result<aya::Btf, CannotTrace> {
        const TYPEDEF: u32 = 8 << 24;
        let (mut types, mut names) = (Vec::<[u32; 3]>::new(), vec![0]);
        for tracepoint in TRACEPOINTS {
            let name = typedef(tracepoint);
            let id = *self.wanted[&name].first().ok_or_else(|| missing(&format!("tracepoint {tracepoint}")))? as usize;
            types.resize(types.len().max(id), [0, TYPEDEF, 0]);
            types[id - 1][0] = names.len() as u32;
            names.extend(name.bytes().chain([0]));
        }
        let types: &[u8] = bytemuck::cast_slice(&types);
        // The magic number with version 1, the header's size, and the two sections' places.
        let header = [0x0001_eb9f, 24, 0, types.len(), types.len(), names.len()].map(|word| word as u32);
        aya::Btf::parse(&[bytemuck::cast_slice(&header), types, &names].concat(), Default::default())
            .map_err(unreadable)
    }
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

fn typedef(tracepoint: &str) -> String {
    format!("btf_trace_{tracepoint}")
}

fn missing(what: &str) -> CannotTrace {
    CannotTrace::new(
        format!("this kernel's BTF has no {what}"),
        "hup-trace needs x86-64 Linux 5.17 or later, with cgroups and CONFIG_BPF_EVENTS=y. If this is one, please \
         report the kernel's version.",
    )
}

fn resolve(btf: &Btf, candidates: &[u32], path: &str) -> Option<u32> {
    candidates.iter().find_map(|&id| {
        let Ok(Type::Struct(outer)) = btf.resolve_type_by_id(id) else { return None };
        if !path.contains('.') {
            return u32::try_from(outer.size()).ok();
        }
        let (mut offset, mut inside) = (0, Some(outer));
        for name in path.split('.').skip(1) {
            let (step, kind) = member(btf, &inside?, name)?;
            (offset, inside) = (offset + step, aggregate(btf, kind));
        }
        Some(offset)
    })
}

/// A member's offset and type, looking inside anonymous structs and unions as C does.
fn member(btf: &Btf, outer: &Struct, name: &str) -> Option<(u32, Type)> {
    outer.members.iter().find_map(|candidate| {
        let offset = candidate.bit_offset() / 8;
        match btf.resolve_name(candidate).unwrap_or_default().as_str() {
            "" => {
                let anonymous = aggregate(btf, btf.resolve_chained_type(candidate).ok()?)?;
                member(btf, &anonymous, name).map(|(inner, kind)| (offset + inner, kind))
            }
            found if found == name => Some((offset, btf.resolve_chained_type(candidate).ok()?)),
            _ => None,
        }
    })
}

fn aggregate(btf: &Btf, mut kind: Type) -> Option<Struct> {
    loop {
        kind = match kind {
            Type::Struct(found) | Type::Union(found) => return Some(found),
            Type::Typedef(_) | Type::Const(_) | Type::Volatile(_) | Type::TypeTag(_) => {
                btf.resolve_chained_type(kind.as_btf_type()?).ok()?
            }
            _ => return None,
        }
    }
}
