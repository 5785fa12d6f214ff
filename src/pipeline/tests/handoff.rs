//! A group of workers that hand packets to the owners of their shards.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use super::bursts::random_frame;
use super::*;
use crate::table::Random;

/// Workers that take turns on one thread.
struct Group {
    rig: Rig,
    sent: Sent,
}

impl Group {
    fn new(workers: usize) -> Self {
        let mut rig = Rig::new(Settings { workers, ..Settings::default() });
        for worker in &mut rig.workers {
            worker.join_group();
            worker.wake();
            worker.set_load(Load::Busy);
        }
        Self { rig, sent: Sent::default() }
    }

    fn receive(&mut self, worker: usize, frames: &[(FaceId, Vec<u8>)]) {
        let frames: Vec<_> = frames.iter().map(|(face, frame)| (*face, &frame[..])).collect();
        self.rig.workers[worker].handle_burst(self.rig.now, &frames, &mut self.rig.outbox);
        self.sent.0.extend(self.rig.drain().0);
    }

    /// Lets the owners run all that they have been handed, and returns what was sent since the last call.
    fn settle(&mut self) -> Sent {
        let Rig { workers, now, outbox, .. } = &mut self.rig;
        while workers.iter_mut().map(|worker| worker.handle_handoffs(*now, outbox)).sum::<usize>() != 0 {}
        self.sent.0.extend(self.rig.drain().0);
        std::mem::take(&mut self.sent)
    }
}

fn interests(count: usize, nonce: u32) -> Vec<(FaceId, Vec<u8>)> {
    (0..count).map(|number| (A, interest(&format!("/{number}"), nonce))).collect()
}

#[test]
fn any_number_of_owners_send_what_one_worker_sends() {
    for workers in [2, 3, 32] {
        let (mut single, mut group) = (Rig::new(Settings::default()), Group::new(workers));
        let mut random = Random::new(6, "test", 0);
        for step in 0..4000 {
            let (face, frame) = random_frame(&mut random);
            let expected = single.send(face, &frame);
            group.receive(random.below(workers), &[(face, frame)]);
            assert_eq!(group.settle(), expected, "step {step} with {workers} workers");
            if step % 50 == 0 {
                let pause = random.below(400) as u64;
                assert_eq!(group.rig.wait_ms(pause), single.wait_ms(pause));
            }
        }
        let [expected, found] = [&single, &group.rig].map(Rig::counters);
        assert_eq!(
            (found.hits, found.misses, found.pit_entries),
            (expected.hits, expected.misses, expected.pit_entries)
        );
        assert!(found.handoffs > 2000 && found.hits > 100);
    }
}

#[test]
fn a_sleeping_owner_is_woken_once_and_only_by_a_worker_that_is_overloaded() {
    let mut group = Group::new(2);
    assert!(group.rig.workers[1].try_sleep());
    group.receive(0, &interests(40, 1));
    assert_eq!((group.sent.0.len(), group.rig.counters().handoffs), (40, 0));
    assert_eq!(group.rig.workers[0].take_wake_ups().count(), 0);

    group.rig.wait_ms(20_000);
    group.rig.workers[0].set_load(Load::Overloaded);
    for expected in [vec![1], vec![]] {
        group.receive(0, &interests(40, 2));
        assert_eq!(group.rig.workers[0].take_wake_ups().collect::<Vec<_>>(), expected);
    }
    assert!(!group.rig.workers[1].try_sleep());
    assert_eq!(group.settle().0.len(), 80);
    assert!(group.rig.workers[1].try_sleep());
}

/// Each round's Interests are answered by its Data, so a packet that overtakes another is dropped.
#[test]
fn an_owner_that_stalls_or_falls_asleep_costs_no_packet_and_no_order() {
    let mut group = Group::new(2);
    let answers: Vec<_> =
        (0..40).map(|number| (UP, framed(&data(&format!("/{number}")), |it| it.no_cache = true))).collect();
    for round in 0..100 {
        group.receive(0, &interests(40, round));
        // It does so without looking at its rings, which leaves batches there.
        if round % 30 == 29 {
            group.rig.control.0.owner_is_awake[1].store(false, SeqCst);
        }
        group.receive(0, &answers);
        group.rig.workers[1].wake();
    }
    assert_eq!(group.settle().0.len(), 100 * 80);
    let counters = group.rig.counters();
    assert!(counters.full_rings > 5 && counters.satisfied == 100 * 40);
}

#[test]
fn a_worker_whose_load_turns_light_keeps_the_order_of_its_frames_and_loses_none() {
    let mut group = Group::new(3);
    group.receive(0, &interests(60, 1));
    group.rig.workers[0].set_load(Load::Light);
    let answers: Vec<_> = (0..60).map(|number| (UP, data(&format!("/{number}")))).collect();
    group.receive(0, &answers);
    let sent = std::mem::take(&mut group.sent).0;
    assert_eq!(sent.len(), 120);
    assert!(sent[60..].iter().zip(&answers).all(|(sent, answer)| sent.1.ends_with(&answer.1)));
}

#[test]
fn data_that_visits_other_shards_outlives_its_face_and_answers_interests_that_overtook_it() {
    for number in 0..20 {
        let (mut group, uri) = (Group::new(3), format!("/p/{number}"));
        group.receive(0, &[(A, interest_with("/p", 1, |builder| builder.can_be_prefix(true)))]);
        group.settle();
        group.receive(0, &[(UP, data(&uri)), (B, interest(&uri, 2))]);
        // After this the Data has been to its own shard, wherever that is.
        let Rig { workers, now, outbox, .. } = &mut group.rig;
        for worker in &mut workers[1..] {
            worker.handle_handoffs(*now, outbox);
        }
        group.rig.control.update(|tables| tables.remove_face(UP));
        let sent = group.settle().text();
        assert!([A, B].iter().all(|face| sent.contains(&format!("D {uri} > {face}"))), "{sent}");
    }
}

#[test]
fn entries_expire_whichever_worker_used_their_shard_last() {
    let mut group = Group::new(3);
    assert!(group.rig.workers[2].try_sleep());
    group.receive(0, &interests(60, 1));
    group.settle();
    group.rig.workers[2].wake();
    group.receive(1, &interests(20, 2));
    group.settle();
    group.rig.wait_ms(4000);
    assert_eq!(group.rig.counters().unsatisfied, 60);
}

/// Each worker sends one Interest at a time and sleeps whenever it may. A lost wake-up would leave one in a ring.
#[test]
fn threads_that_sleep_and_wake_each_other_forward_every_packet_once() {
    const WORKERS: usize = 3;
    const PER_WORKER: usize = 4000;
    let Group { mut rig, .. } = Group::new(WORKERS);
    let forwarded: [AtomicUsize; WORKERS] = Default::default();
    let wakers: [AtomicBool; WORKERS] = Default::default();
    let deadline = Instant::now() + Duration::from_secs(120);
    let work = |own: usize, worker: &mut Forwarder| {
        let (mut outbox, mut asked, mut is_asleep) = (Outbox::default(), 0, false);
        let mut names = HashMap::new();
        worker.set_load(Load::Overloaded);
        while forwarded.iter().any(|count| count.load(SeqCst) < PER_WORKER) {
            assert!(Instant::now() < deadline, "a packet was left in a ring");
            // A sleeping worker hears its socket and its waker, and does not look at its rings.
            let has_input = asked < PER_WORKER && asked == forwarded[own].load(SeqCst);
            if !wakers[own].swap(false, SeqCst) && is_asleep && !has_input {
                std::thread::yield_now();
                continue;
            }
            worker.wake();
            if has_input {
                asked += 1;
                worker.handle_packet(Time::ZERO, A, &interest(&format!("/{own}/{asked}"), 1), &mut outbox);
            } else {
                worker.handle_handoffs(Time::ZERO, &mut outbox);
            }
            for other in worker.take_wake_ups() {
                wakers[other].store(true, SeqCst);
            }
            for (_, frame) in outbox.iter() {
                let Packet::Interest(interest) = Frame::parse(frame).unwrap().packet else { panic!("not forwarded") };
                *names.entry(interest.name().to_buf()).or_insert(0) += 1;
                forwarded[usize::from(interest.name().get(0).unwrap().value()[0] - b'0')].fetch_add(1, SeqCst);
            }
            outbox.clear();
            is_asleep = worker.try_sleep();
        }
        assert!(names.values().all(|count| *count == 1));
    };
    std::thread::scope(|scope| {
        for (own, worker) in rig.workers.iter_mut().enumerate() {
            scope.spawn(move || work(own, worker));
        }
    });
    assert_eq!(rig.counters().pit_entries, (WORKERS * PER_WORKER) as u64);
}
