"""Shows on a small crate which edits the API check refuses, and which it allows."""

import json
import subprocess
import tempfile
import unittest
from pathlib import Path

from check import JSON_OUTPUT, RUSTDOC
from listing import Listing, breaks
from signatures import Json

SAMPLE = """
mod inner {
    #[derive(Clone)]
    pub struct Table { size: usize }
    impl Table {
        pub const fn new(limit: u32) -> Self { todo!() }
        pub fn find<K: AsRef<str>>(&self, key: K) -> Option<&Table> { todo!() }
    }
}
pub use inner::Table;
pub struct View<'a> { bytes: &'a [u8] }
impl<'a> View<'a> { pub fn bytes(&self) -> &'a [u8] { todo!() } }
pub struct Point { pub x: u8 }
#[non_exhaustive] pub struct Options { pub quick: bool }
pub enum Scope { Local, Remote }
#[non_exhaustive] pub enum Fault { Short, Long(u8) }
pub trait Policy: Send { fn admit(&self) -> bool; fn reset(&mut self) {} }
pub const LIMIT: usize = 1;
pub fn origin() -> Point { todo!() }
"""

# Each edit is the text to replace, its replacement, and a part of the expected report.
BREAKS = [
    ("pub use inner::Table;", "", "sample::Table: struct"),
    ("pub const LIMIT: usize", "pub const LIMIT: u32", "LIMIT"),
    ("limit: u32", "limit: u64", "Table::new"),
    ("pub const fn new", "pub fn new", "const fn"),
    ("Option<&Table>", "Option<Table>", "Table::find"),
    ("K: AsRef<str>", "K: AsRef<str> + Send", "Table::find"),
    ("(&self, key", "(&mut self, key", "Table::find"),
    ("-> &'a [u8]", "-> &[u8]", "View::bytes"),
    ("#[derive(Clone)]", "", "Clone"),
    ("size: usize", "size: std::sync::MutexGuard<'static, u8>", "Send"),
    ("size: usize", "size: std::cell::Cell<u8>", "Sync"),
    ("size: usize", "size: std::marker::PhantomPinned", "Unpin"),
    (
        "size: usize",
        "size: Option<std::sync::Arc<dyn Fn() + Send + Sync>>",
        "::UnwindSafe",
    ),
    ("pub x: u8", "pub x: u8, pub y: u8", "Point: has only"),
    ("pub x: u8", "pub x: u8, y: u8", "Point: has only"),
    ("pub quick: bool", "pub quick: u8", "Options.quick"),
    ("Local, Remote", "Local, Remote, Other", "Scope: has only"),
    ("Local, Remote", "Remote, Local", "Scope::Local: = 0"),
    ("pub enum Scope", "#[non_exhaustive] pub enum Scope", "Scope: has only"),
    ("Long(u8)", "Long(u8, u8)", "Fault::Long"),
    ("fn admit(", "fn evict(&self); fn admit(", "new: sample::Policy::evict"),
    ("fn reset(&mut self) {}", "fn reset(&mut self);", "Policy::reset"),
    ("fn admit(", "fn any<T>(&self) {} fn admit(", "dyn compatible"),
    ("Policy: Send", "Policy: Send + Sync", "Policy: trait"),
]

COMPATIBLE = [
    ("inner", "moved"),
    ("size: usize", "length: usize, more: Vec<u8>"),
    ("limit: u32", "capacity: u32"),
    ("-> Self", "-> Table"),
    ("'a", "'bytes"),
    (
        "<K: AsRef<str>>(&self, key: K) -> Option<&Table>",
        "<Q>(&self, key: Q) -> Option<&Self> where Q: AsRef<str>",
    ),
    ("pub use inner::Table;", "pub use inner::{Table, Table as Index};"),
    ("pub struct Point {", "pub type Point = Dot; pub struct Dot {"),
    ("pub enum Scope {", "pub use Reach as Scope; pub enum Reach {"),
    ("pub const LIMIT: usize", "pub type Size = usize; pub const LIMIT: Size"),
    ("pub quick: bool", "pub quick: bool, pub jobs: u8"),
    ("Long(u8)", "Long(u8), Empty"),
    ("fn admit(&self) -> bool;", "fn admit(&self) -> bool { true } fn hit(&self) {}"),
    ("pub fn origin", "pub trait New { fn must(&self); } pub const fn origin"),
]


def document(source: str) -> Json:
    with tempfile.TemporaryDirectory() as folder:
        options = ["--crate-name=sample", "--edition=2024", "--out-dir", folder]
        command = [str(RUSTDOC), "-", *options, *JSON_OUTPUT]
        subprocess.run(command, input=source.encode(), check=True)
        crate: Json = json.loads(Path(folder, "sample.json").read_text())
        return crate


class EditsOfASample(unittest.TestCase):
    def setUp(self) -> None:
        self.released = Listing(document(SAMPLE), set()).lines()

    def report(self, old: str, new: str) -> str:
        self.assertIn(old, SAMPLE)
        return "\n".join(breaks(self.released, document(SAMPLE.replace(old, new))))

    def test_each_break_is_reported(self) -> None:
        for old, new, expected in BREAKS:
            with self.subTest(old=old, new=new):
                self.assertIn(expected, self.report(old, new))

    def test_compatible_edits_pass(self) -> None:
        for old, new in COMPATIBLE:
            with self.subTest(old=old, new=new):
                self.assertEqual("", self.report(old, new))
