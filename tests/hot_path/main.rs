//! What the hot path allocates, seen by a counting allocator.

#[path = "../../benches/support/mod.rs"]
mod traffic;

use allocation_counter::measure;
use namefwd::pipeline::{Capacity, Settings};
use traffic::{BURST, Traffic, router};

const CAPACITY: u64 = 65_536;
/// Of the packets that [`Traffic`] makes with 100 bytes of content.
const DATA_SIZE: u64 = 155;
const ROUNDS_TO_FILL: u64 = CAPACITY / BURST as u64;

fn warmed_up(admission: &str, workers: usize, payload: usize) -> (namefwd::pipeline::Control, Traffic) {
    let mut settings = Settings::default();
    (settings.admission, settings.workers) = (admission.parse().unwrap(), workers);
    let control = router(settings, 1);
    let mut traffic = Traffic::new(&control, 0, payload, 1);
    traffic.exchange(2 * ROUNDS_TO_FILL);
    (control, traffic)
}

#[test]
fn memory_is_flat_over_ten_million_packets() {
    let (control, mut traffic) = warmed_up("lce", 1, 100);
    let used = measure(|| traffic.exchange(10_000_000 / (2 * BURST as u64) + 1));
    // The name order allocates a separator for each leaf of 64 packets, and a little for its branches.
    assert!(used.count_total < 5_000_000 / 40 && used.bytes_current.abs() < 64 << 10, "{used:?}");
    assert!(control.counters().evictions > 5_000_000);
}

#[test]
fn hits_and_declined_data_allocate_nothing() {
    let (control, mut traffic) = warmed_up("lce", 4, 100);
    traffic.next -= 4096;
    assert_eq!(measure(|| (0..4096 / BURST).for_each(|_| traffic.ask())).count_total, 0);
    assert_eq!(control.counters().hits, 4096);
    let (_, mut traffic) = warmed_up("never", 1, 100);
    assert_eq!(measure(|| traffic.exchange(100)).count_total, 0);
}

/// An entry's bytes beyond its packet, with 8 for the allocator's header on each buffer. Tables double as they grow,
/// so with one entry more the PIT's index would cost a further 16 bytes each.
#[test]
fn an_entry_costs_at_most_200_bytes_beyond_its_packet() {
    let overhead = |used: allocation_counter::AllocationInfo, packet_bytes: u64| {
        (used.bytes_current as u64 + 8 * used.count_current as u64 - packet_bytes) / CAPACITY
    };
    let mut settings = Settings::default();
    settings.capacity = Capacity::Packets(CAPACITY);
    let control = router(settings, 1);
    let mut traffic = Traffic::new(&control, 0, 100, 1);
    let used = measure(|| traffic.exchange(ROUNDS_TO_FILL));
    let cache = overhead(used, DATA_SIZE * CAPACITY);
    let used = measure(|| (0..ROUNDS_TO_FILL).for_each(|_| traffic.ask()));
    assert_eq!(control.counters().pit_entries, CAPACITY);
    let pit = overhead(used, 50 * CAPACITY);
    println!("bytes beyond the packet: {cache} in the cache, {pit} in the PIT");
    assert!(cache <= 200 && pit <= 200, "{cache} in the cache, {pit} in the PIT");
}
