//! Finds the offsets of struct members in the running kernel's BTF, since Rust has no CO-RE.

use btf_rs::{Backend, Btf, Struct, Type};
use hup_trace_common::field::{FIELD_COUNT, PATHS};

use crate::failure::CannotTrace;

pub const PATH: &str = "/sys/kernel/btf/vmlinux";

pub type Offsets = [u32; FIELD_COUNT];

pub fn unreadable(cause: impl std::fmt::Display) -> CannotTrace {
    CannotTrace::new(
        format!("cannot read the kernel's BTF at {PATH}: {cause}"),
        "Use a kernel built with CONFIG_DEBUG_INFO_BTF=y; in a container, mount /sys.",
    )
}

pub fn offsets() -> Result<Offsets, CannotTrace> {
    // Kernels before 6.16 cannot map the file.
    let btf = Btf::from_file_with_backend(PATH, Backend::Mmap).or_else(|_| Btf::from_file(PATH));
    let btf = btf.map_err(unreadable)?;
    let mut offsets = [0; FIELD_COUNT];
    for (offset, spellings) in offsets.iter_mut().zip(PATHS) {
        *offset = spellings.iter().find_map(|path| resolve(&btf, path)).ok_or_else(|| {
            CannotTrace::new(
                format!("this kernel's BTF has no field {}", spellings.join(" or ")),
                "hup-trace needs x86-64 Linux 5.15 or later, with cgroups. If this is one, please \
                 report the kernel's version.",
            )
        })?;
    }
    Ok(offsets)
}

fn resolve(btf: &Btf, path: &str) -> Option<u32> {
    let mut names = path.split('.');
    let mut candidates = btf.resolve_types_by_name(names.next()?).ok()?.into_iter();
    candidates.find_map(|candidate| {
        let Type::Struct(outer) = candidate else { return None };
        if !path.contains('.') {
            return u32::try_from(outer.size()).ok();
        }
        let (mut offset, mut inside) = (0, Some(outer));
        for name in names.clone() {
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
