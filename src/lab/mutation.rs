//! Damaged copies of good files, for the parsers' property tests.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

const INSERTIONS: &[&str] = &[
    "",
    "",
    "\n",
    " ",
    ",",
    ";",
    "\"",
    "'",
    "=",
    ".",
    "-",
    "0",
    "999",
    "1e308",
    "nan",
    "inf",
    "é",
    "\t",
    "[",
    "]",
    "<",
    ">",
    "/",
    "#",
    ":",
    "18446744073709551615",
    "9223372036854775807",
];

pub(super) fn config() -> ProptestConfig {
    ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

/// One of `samples`, with a few short runs of characters replaced.
pub(super) fn mutated(samples: &[&'static str]) -> impl Strategy<Value = String> + use<> {
    let edits = prop::collection::vec((any::<Index>(), 0..4_usize, select(INSERTIONS)), 1..4);
    (select(samples.to_vec()), edits).prop_map(|(sample, edits)| {
        let mut text: Vec<char> = sample.chars().collect();
        for (at, length, insertion) in edits {
            let start = at.index(text.len() + 1);
            text.splice(start..text.len().min(start + length), insertion.chars());
        }
        text.into_iter().collect()
    })
}
