//! The system layer: the only `unsafe` code, behind safe calls.
#![allow(unsafe_code)]

pub mod memory;
