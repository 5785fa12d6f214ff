//! Runs the target that `FUZZ_TARGET` names under libFuzzer, after writing its seeds to the working folder.
#![no_main]

use std::sync::LazyLock;

use namefwd::fuzzing::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = std::env::var("FUZZ_TARGET").unwrap_or_default();
    TARGETS.iter().find(|target| target.name == name).unwrap_or_else(|| {
        eprintln!("choose a target: {}", TARGETS.iter().map(|target| target.name).collect::<Vec<_>>().join(", "));
        std::process::exit(2)
    })
});

libfuzzer_sys::fuzz_target!(
    init: for (number, seed) in (TARGET.seeds)().iter().enumerate() {
        std::fs::write(format!("seed-{number}"), seed).expect("the corpus folder is writable");
    },
    |input: &[u8]| (TARGET.run)(input)
);
