//! The tier with its threads, behind a forwarder.

use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use super::*;
use crate::disk::{Disk, Settings};
use crate::pipeline::tests::{A, B, Rig as Core, Sent, UP, framed, interest, interest_with};
use crate::pipeline::{Capacity, DiskAnswer, DiskTier, FaceId, Outbox};
use crate::wire::{Frame, Packet, Probe, Question};

struct Tiered {
    core: Core,
    disk: Arc<Disk>,
    answers: Receiver<Vec<DiskAnswer>>,
    _folder: tempfile::TempDir,
}

impl Tiered {
    fn new(memory_packets: u64, admission: &str) -> Self {
        let (folder, (sender, answers)) = (temporary_folder(), mpsc::channel());
        let settings =
            Settings { path: folder.path().into(), capacity: 1 << 30, admission: admission.parse().unwrap() };
        let deliver = Box::new(move |answers| drop(sender.send(answers)));
        let disk = Arc::new(Disk::open(settings, Owner::default(), deliver).unwrap());
        let mut settings = crate::pipeline::Settings { workers: 4, ..Default::default() };
        settings.capacity = Capacity::Packets(memory_packets);
        let core = Core::new(settings);
        core.control.attach_disk(&(disk.clone() as Arc<dyn DiskTier>), &disk.settings().admission, 100);
        Self { core, disk, answers, _folder: folder }
    }

    fn flush(&self) {
        while !self.disk.flush() {}
    }

    fn fill(&self, packets: &[Vec<u8>]) {
        for wire in packets {
            assert!(self.disk.store(&Data::parse(wire).unwrap(), Some(3)));
        }
        self.flush();
    }

    fn next_answers(&self) -> Vec<DiskAnswer> {
        self.answers.recv_timeout(Duration::from_secs(60)).unwrap()
    }

    fn resume(&self, answers: &[DiskAnswer]) -> Sent {
        let mut outbox = Outbox::default();
        self.core.control.forwarder().handle_disk_answers(self.core.now, answers, &mut outbox);
        Sent(outbox.iter().map(|(face, frame)| (face, frame.to_vec())).collect())
    }

    /// What the forwarder sends for an Interest, at once or after waiting for the disk.
    fn ask(&mut self, face: FaceId, frame: &[u8]) -> Sent {
        let sent = self.core.send(face, frame);
        if sent.0.is_empty() { self.resume(&self.next_answers()) } else { sent }
    }
}

#[test]
fn a_hit_on_disk_has_its_token_and_tags_and_moves_to_memory() {
    let mut tiered = Tiered::new(2048, "lce");
    tiered.fill(&[packet("/a/seg=0", 10, 3_600_000), packet("/b/seg=0", 10, 0)]);
    let frame = framed(&interest("/a/seg=0", 1), |headers| {
        headers.pit_token = b"token";
        headers.tags.tsi = Some(2);
    });
    let sent = tiered.ask(A, &frame);
    assert_eq!(sent.text(), format!("D /a/seg=0 > {A}"));
    assert_eq!(sent.to(A).headers.pit_token, b"token");
    assert_eq!((sent.tags_to(A).tsi, sent.tags_to(A).tsb, sent.tags_to(A).cost), (Some(2), Some(1), Some(3)));
    assert!(tiered.core.is_cached("/a/seg=0"));

    let by_prefix = interest_with("/b", 2, |interest| interest.can_be_prefix(true));
    assert_eq!(tiered.ask(B, &by_prefix).text(), format!("D /b/seg=0 > {B}"));
    let fresh = interest_with("/b/seg=0", 3, |interest| interest.must_be_fresh(true));
    assert_eq!(tiered.ask(B, &fresh).text(), format!("I /b/seg=0 > {UP}"));
    let (counters, status) = (tiered.core.counters(), tiered.disk.status());
    assert_eq!((counters.hits, counters.misses, counters.packets.in_interests), (2, 1, 3));
    assert_eq!((status.hits, status.misses), (2, 1));
}

#[test]
fn the_disk_has_its_own_admission_and_obeys_the_switches() {
    let mut tiered = Tiered::new(0, "2lru");
    let wire = packet("/a", 10, 0);
    for entries in [0, 1] {
        tiered.core.pass_through("/a", &wire);
        tiered.flush();
        assert_eq!((tiered.disk.status().entries, tiered.disk.status().declined), (entries, 1));
    }
    assert_eq!(tiered.ask(B, &interest("/a", 1)).text(), format!("D /a > {B}"));

    tiered.core.control.configure_cache(|cache| (cache.admit, cache.serve) = (false, false));
    tiered.core.expect(B, &interest("/a", 2), &format!("I /a > {UP}"));
    tiered.core.expect(UP, &wire, &format!("D /a > {B}"));
    tiered.core.control.configure_cache(|cache| cache.admit = true);
    tiered.core.expect(B, &interest("/a", 3), &format!("I /a > {UP}"));
    tiered.core.expect(UP, &framed(&wire, |headers| headers.no_cache = true), &format!("D /a > {B}"));
    assert_eq!(tiered.disk.status().admitted, 1);
}

#[test]
fn a_disk_that_hangs_holds_up_neither_a_worker_nor_an_interest_for_long() {
    let mut tiered = Tiered::new(0, "lce");
    tiered.fill(&Vec::from_iter((0..20).map(|number| packet(&format!("/{number}"), 10, 0))));
    let disk = tiered.disk.clone();
    let gate = disk.store.folder.faults.gate.write();
    for number in 0..19 {
        tiered.core.expect(A, &interest(&format!("/{number}"), number), "");
    }
    tiered.core.expect(A, &interest("/absent", 100), &format!("I /absent > {UP}"));
    let mut forwarded = 0;
    while forwarded < 19 {
        let sent = tiered.resume(&tiered.next_answers());
        assert!(sent.0.iter().all(|(face, _)| *face == UP));
        forwarded += sent.0.len();
    }
    // Now that it is known to hang, nothing waits for it, and writes are dropped at their limit.
    tiered.core.expect(A, &interest("/19", 19), &format!("I /19 > {UP}"));
    let wire = packet("/large", 8000, 0);
    assert!((0..9000).any(|_| !disk.store(&Data::parse(&wire).unwrap(), None)));
    let faults = disk.status().faults;
    assert_eq!((faults["reads_late"], faults["reads_refused"], faults["writes_dropped"]), (19, 1, 1));

    drop(gate);
    while disk.readers.waiters() != 0 || disk.status().buffer_bytes == 0 {
        std::thread::sleep(Duration::from_millis(5));
    }
    let is_served = |nonce| {
        std::thread::sleep(Duration::from_millis(5));
        let by_prefix = interest_with("/19", nonce, |interest| interest.can_be_prefix(true).lifetime_ms(0));
        tiered.ask(B, &by_prefix).text() == format!("D /19 > {B}")
    };
    assert!((200..2000).any(is_served));
}

#[test]
fn a_packet_that_is_erased_while_it_is_being_read_is_not_served() {
    let mut tiered = Tiered::new(2048, "lce");
    tiered.fill(&[packet("/a", 10, 0)]);
    tiered.core.expect(A, &interest("/a", 1), "");
    let answers = tiered.next_answers();
    tiered.disk.erase(name("/a").as_name(), u64::MAX).unwrap();
    assert_eq!(tiered.resume(&answers).text(), format!("I /a > {UP}"));
}

#[test]
fn reading_in_order_reads_ahead_and_reading_at_random_does_not() {
    let mut tiered = Tiered::new(0, "lce");
    tiered.fill(&segments("/a", 0..2048, 100));
    let run_size = tiered.disk.status().bytes / 64;
    let mut runs_read_after = |numbers: std::ops::Range<u32>| {
        for number in numbers {
            tiered.ask(A, &interest(&format!("/a/seg={number}"), number));
        }
        while tiered.disk.readers.waiters() != 0 {
            std::thread::sleep(Duration::from_millis(1));
        }
        (tiered.disk.status().read_bytes + run_size / 2) / run_size
    };
    assert_eq!(runs_read_after(2000..2001), 1);
    assert_eq!(runs_read_after(0..256), 1 + 8 + 16);
}

#[test]
fn a_probe_is_told_of_a_copy_on_disk() {
    let mut tiered = Tiered::new(0, "lce");
    tiered.fill(&[packet("/a/seg=0", 10, 0)]);
    for (nonce, uri, can_be_prefix, is_held) in
        [(1, "/a/seg=0", false, true), (2, "/a", true, true), (3, "/a/seg=1", false, false), (4, "/b", true, false)]
    {
        let (name, mut value, mut frame) = (name(uri), Vec::new(), Vec::new());
        let name = name.as_name();
        let question = Question { nonce, radius: 1, name, can_be_prefix, must_be_fresh: false, wants_not_found: true };
        Probe::Question(question).encode(&mut value);
        Frame::encode_probe(&value, &mut frame);
        let sent = tiered.core.send(A, &frame);
        let Packet::Probe(reply) = sent.to(A).packet else { panic!("{}", sent.text()) };
        assert_eq!(matches!(Probe::parse(reply), Ok(Probe::Answer { distance: 0, .. })), is_held, "{uri}");
    }
}

#[test]
fn neither_the_tasks_of_the_router_nor_traceroute_use_the_disk() {
    let mut tiered = Tiered::new(0, "lce");
    tiered.fill(&[packet("/a/KEY/1", 10, 0)]);
    tiered.core.face(A, |info| info.skips_disk = true);
    tiered.core.expect(A, &interest("/a/KEY/1", 1), &format!("I /a/KEY/1 > {UP}"));
    tiered.core.pass_through("/32=traceroute/a/b", &packet("/32=traceroute/a/b", 10, 0));
    assert_eq!(tiered.disk.status().admitted, 1);
}
