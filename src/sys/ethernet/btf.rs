//! Finds a kernel function's number in the kernel's BTF, by which a BPF program calls it.

const KIND_FUNC: u32 = 12;

/// `None` if the kernel has no BTF, or no such function.
pub(super) fn function_id(name: &str) -> Option<u32> {
    find(&std::fs::read("/sys/kernel/btf/vmlinux").ok()?, name)
}

fn find(btf: &[u8], name: &str) -> Option<u32> {
    let word = |bytes: &[u8], index: usize| Some(u32::from_ne_bytes(*bytes.as_chunks().0.get(index)?));
    // The header gives its own length, and the offsets and lengths of the types and of the strings.
    let body = btf.get(word(btf, 1)? as usize..)?;
    let mut types = body.get(word(btf, 2)? as usize..)?.get(..word(btf, 3)? as usize)?;
    let strings = body.get(word(btf, 4)? as usize..)?;
    let wanted = [name.as_bytes(), &[0]].concat();
    for id in 1.. {
        let info = word(types, 1)?;
        let kind = info >> 24 & 0x1F;
        if kind == KIND_FUNC && strings.get(word(types, 0)? as usize..)?.starts_with(&wanted) {
            return Some(id);
        }
        types = types.get(12 + trailer_size(kind, info as usize & 0xFFFF)?..)?;
    }
    None
}

/// What follows the 12 bytes that every type has. `None` for a kind that is newer than this code.
fn trailer_size(kind: u32, members: usize) -> Option<usize> {
    match kind {
        // Pointer, forward declaration, typedef, qualifiers, function, float and type tag.
        2 | 7..=12 | 16 | 18 => Some(0),
        // Integer, variable and declaration tag.
        1 | 14 | 17 => Some(4),
        // Array.
        3 => Some(12),
        // Enumeration and function prototype.
        6 | 13 => Some(8 * members),
        // Structure, union, data section and 64-bit enumeration.
        4 | 5 | 15 | 19 => Some(12 * members),
        _ => None,
    }
}
