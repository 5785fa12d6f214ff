//! The system layer: the only `unsafe` code, behind safe calls.
#![allow(unsafe_code)]

pub(crate) mod account;
pub(crate) mod file;
pub mod memory;

use std::io;

/// Turns the -1 of a failed call into its error.
fn check<T: Default + PartialOrd>(result: T) -> io::Result<T> {
    if result < T::default() { Err(io::Error::last_os_error()) } else { Ok(result) }
}
