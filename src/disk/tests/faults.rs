//! Seeded trials of damage and of a failing disk. [`Rig::served`] fails on any wrong byte.

use super::*;
use crate::table::Random;

const TRIALS: u64 = 150;
/// Regions of 8 KiB.
const CAPACITY: u64 = 256 << 10;

fn some_packets(random: &mut Random, object: &str) -> Vec<Vec<u8>> {
    let mut packets = segments(&format!("{object}/v=1"), 0..20 + random.below(30) as u64, 50 + random.below(300));
    packets.extend((0..10).map(|number| packet(&format!("{object}/{number}"), random.below(500), 0)));
    packets
}

/// Fills a cache, erases a part, has `damage` change a few files, and checks what a restart then serves.
/// Returns in how many trials the damage cost a packet.
fn trials(kind: &str, damage: impl Fn(&mut Vec<u8>, &[u8], &mut Random)) -> u64 {
    let mut trials_with_loss = 0;
    for seed in 0..TRIALS {
        let (mut rig, random) = (Rig::new(CAPACITY), &mut Random::new(seed, kind, 0));
        let [early, erased, late] = ["/early", "/erased", "/late"].map(|object| some_packets(random, object));
        rig.write(&[&early[..], &erased].concat());
        rig.erase("/erased", u64::MAX);
        rig.write(&late);
        let kept = [early, late].concat();
        if random.chance(0.5) {
            rig.writer.seal_open_region();
        }
        let mut damage_files = |folder: &Path| {
            let paths = files(folder);
            for _ in 0..1 + random.below(3) {
                let [path, other] = [(); 2].map(|()| &paths[random.below(paths.len())]);
                let mut bytes = std::fs::read(path).unwrap();
                if !bytes.is_empty() {
                    damage(&mut bytes, &std::fs::read(other).unwrap(), random);
                }
                std::fs::write(path, bytes).unwrap();
            }
        };
        // Every third trial damages the files under a running router.
        if seed % 3 == 0 {
            damage_files(rig.folder.path())
        } else {
            rig.crash(damage_files)
        }

        trials_with_loss += u64::from(rig.served(&kept) < kept.len());
        assert_eq!((rig.served(&erased), rig.first_under("/erased", false)), (0, "none".into()), "seed {seed}");
        if let Some(found) = rig.find("/late", true, false) {
            assert!(kept.contains(&found) && name_of(&found).starts_with("/late"), "seed {seed}");
        }
        rig.erase("/early", u64::MAX);
        assert_eq!(rig.first_under("/early", false), "none", "seed {seed}");

        // What is fetched again is served again.
        rig.restart();
        rig.write(&kept);
        assert_eq!(rig.served(&kept), kept.len(), "seed {seed}");
    }
    trials_with_loss
}

#[test]
fn truncated_files_cost_only_hits() {
    assert!(trials("truncation", |bytes, _, random| bytes.truncate(random.below(bytes.len()))) > TRIALS / 2);
}

#[test]
fn flipped_bits_cost_only_hits() {
    let flip = |bytes: &mut Vec<u8>, _: &[u8], random: &mut Random| {
        let at = random.below(bytes.len());
        bytes[at] ^= 1 << random.below(8);
    };
    assert!(trials("bits", flip) > TRIALS / 2);
}

#[test]
fn torn_and_misplaced_writes_cost_only_hits() {
    let tear = |bytes: &mut Vec<u8>, other: &[u8], random: &mut Random| {
        let start = random.below(bytes.len()) / 512 * 512;
        let end = bytes.len().min(start + 512 * (1 + random.below(8)));
        match random.below(3) {
            0 => bytes[start..end].fill(0),
            1 => bytes[start..end].fill_with(|| random.below(256) as u8),
            _ => bytes[start..end].iter_mut().zip(other.iter().skip(start)).for_each(|(byte, other)| *byte = *other),
        }
    };
    assert!(trials("torn", tear) > TRIALS / 2);
}

#[test]
fn a_full_disk_makes_the_cache_smaller() {
    for seed in 0..TRIALS {
        let (mut rig, random) = (Rig::new(CAPACITY), &mut Random::new(seed, "full", 0));
        let space = random.below(40_000) as u64;
        *rig.faults().space.lock() = Some(space);
        let batches = ["/a", "/b", "/c", "/d"].map(|object| some_packets(random, object));
        for batch in &batches {
            rig.write(batch);
            if random.chance(0.3) {
                rig.crash(|_| {});
            }
        }
        let all = batches.concat();
        assert!(rig.served(&all) < all.len() || all.concat().len() as u64 <= space, "seed {seed}");
        if space > 30_000 {
            assert_eq!(rig.served(&batches[3][batches[3].len() - 11..][..1]), 1, "seed {seed}: the latest is kept");
        }
        rig.erase("/d/v=1", u64::MAX);
        *rig.faults().space.lock() = None;
        rig.crash(|_| {});
        assert_eq!(rig.first_under("/d/v=1", false), "none", "seed {seed}");
        rig.write(&batches[0]);
        assert_eq!(rig.served(&batches[0]), batches[0].len(), "seed {seed}");
    }
}

#[test]
fn one_flipped_bit_costs_one_packet() {
    for is_sealed in [false, true] {
        let mut rig = Rig::new(1 << 30);
        let packets = segments("/a", 0..32, 4000);
        rig.write(&packets);
        if is_sealed {
            rig.writer.seal_open_region();
        }
        rig.crash(|folder| {
            let mut bytes = std::fs::read(&files(folder)[0]).unwrap();
            bytes[10_000] ^= 1;
            std::fs::write(&files(folder)[0], bytes).unwrap();
        });
        assert_eq!((rig.served(&packets), rig.count(|counters| &counters.damaged)), (31, 1));
    }
}

#[test]
fn a_crash_keeps_every_record_that_was_written_whole() {
    let packets = segments("/a", 0..40, 100);
    let record_size = packets[0].len() + 24;
    for size in (0..40 * record_size).step_by(97) {
        let mut rig = Rig::new(1 << 30);
        rig.write(&packets);
        rig.crash(|folder| File::options().write(true).open(&files(folder)[0]).unwrap().set_len(size as u64).unwrap());
        assert_eq!(rig.served(&packets), size / record_size);
    }
}

#[test]
fn recovery_crosses_the_gaps_around_large_writes_whatever_their_size() {
    let large = segments("/large", 0..40, 8000);
    let overhead = 24 + packet("/small", 3000, 0).len() - 3000;
    for gap in [0, 1, 23, 24, 25] {
        let mut rig = Rig::inside(tempfile::tempdir().unwrap(), 1 << 30);
        let batches = [vec![packet("/small", 4096 - overhead - gap, 0)], large.clone(), segments("/after", 0..3, 10)];
        for batch in &batches {
            rig.write(batch);
        }
        assert_eq!(rig.served(&batches.concat()), 44);
        rig.crash(|_| {});
        assert_eq!((rig.served(&batches.concat()), rig.count(|counters| &counters.damaged)), (44, 0), "gap of {gap}");
    }
}

#[test]
fn errors_of_the_device_lose_nothing_that_was_sealed() {
    let mut rig = Rig::new(CAPACITY);
    let (before, during) = (segments("/before", 0..50, 300), segments("/during", 0..50, 300));
    rig.write(&before);
    rig.writer.seal_open_region();
    rig.faults().fails_writes.store(true, Relaxed);
    for _ in 0..100 {
        rig.write(&during);
    }
    assert_eq!((rig.served(&before[..32]), rig.served(&during)), (32, 0));
    assert_eq!(rig.count(|counters| &counters.writes_dropped), 5000);
    rig.faults().fails_reads.store(true, Relaxed);
    assert_eq!(rig.served(&before[32..]), 0);
    assert!(rig.count(|counters| &counters.read_errors) > 0);
    rig.crash(|_| {});
    assert_eq!((rig.served(&before), files(rig.folder.path()).len()), (50, 5));
}
