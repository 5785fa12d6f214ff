//! The shared libraries of this process.

use std::ffi::{CStr, OsStr, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

/// The loader and the libraries, by the paths at which they were looked for. A static program has none.
///
/// `/proc/self/maps` has the targets of these paths instead, such as `libc-2.31.so`, which no loader asks for.
pub(crate) fn loaded() -> Vec<PathBuf> {
    unsafe extern "C" fn note(object: *mut libc::dl_phdr_info, _: usize, paths: *mut c_void) -> c_int {
        // SAFETY: the loader passes a valid object with a terminated name, and `paths` is the vector below.
        let (name, paths) = unsafe { (CStr::from_ptr((*object).dlpi_name), &mut *paths.cast::<Vec<PathBuf>>()) };
        paths.push(OsStr::from_bytes(name.to_bytes()).into());
        0
    }
    let mut paths: Vec<PathBuf> = Vec::new();
    // SAFETY: `note` runs only during the call, while nothing else uses the vector.
    unsafe { libc::dl_iterate_phdr(Some(note), (&raw mut paths).cast()) };
    // The first is the program itself, and the vDSO has no file.
    paths.into_iter().skip(1).filter(|path| path.is_absolute()).collect()
}

#[cfg(all(test, target_env = "gnu", target_arch = "x86_64", not(target_feature = "crt-static")))]
mod tests {
    #[test]
    fn libraries_have_the_names_that_the_program_asks_for() {
        let paths = super::loaded();
        for name in ["libc.so.6", "lib64/ld-linux-x86-64.so.2"] {
            assert!(paths.iter().any(|path| path.ends_with(name)), "{name} in {paths:?}");
        }
        assert!(paths.iter().all(|path| path.is_file()), "{paths:?}");
    }
}
