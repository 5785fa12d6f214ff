//! `hash-route` on a line of real forwarders: the source, `/a`, `/b` and `/c`.

use std::collections::VecDeque;

use crate::pipeline::tests::*;
use crate::pipeline::{FaceId, Settings};
use crate::wire::{Frame, NackReason, Packet};

/// Each router's face `UP` leads towards the source, and its face `A` away from it.
struct Line {
    routers: Vec<Rig>,
    is_dead: [bool; 3],
    source_refuses: bool,
    source_load: usize,
    /// What the applications have been sent.
    replies: Vec<String>,
}

const NAMES: [&str; 3] = ["/a", "/b", "/c"];

impl Line {
    fn new(workers: usize) -> Self {
        let router = |own: usize| {
            let rig = Rig::new(Settings { workers, ..Settings::default() });
            rig.rules(|rules| rules.router_name = name(NAMES[own]));
            rig.strategy("/", "hash-route(members=/a /b /c)");
            for other in (0..3).filter(|other| *other != own) {
                // As the RIB would have it, with the default route inherited.
                let hops = if other < own { vec![(UP, 0)] } else { vec![(UP, 0), (A, 1)] };
                rig.route(NAMES[other], &hops);
            }
            rig
        };
        let routers = (0..3).map(router).collect();
        Self { routers, is_dead: [false; 3], source_refuses: false, source_load: 0, replies: Vec::new() }
    }

    fn deliver(&mut self, from: usize, sent: Sent) {
        let mut queue: VecDeque<(usize, FaceId, Vec<u8>)> = sent.0.into_iter().map(|it| (from, it.0, it.1)).collect();
        while let Some((from, face, frame)) = queue.pop_front() {
            let (to, face, frame) = match (face, Frame::parse(&frame).unwrap().packet) {
                (UP, Packet::Interest(asked)) if from == 0 => {
                    self.source_load += 1;
                    let refusal = nack(asked.wire(), NackReason::NoRoute);
                    (0, UP, if self.source_refuses { refusal } else { data(&asked.name().to_string()) })
                }
                (UP, _) => (from - 1, A, frame),
                (A, _) => (from + 1, UP, frame),
                _ => {
                    self.replies.push(Sent(vec![(face, frame)]).text());
                    continue;
                }
            };
            if !self.is_dead[to] {
                queue.extend(self.routers[to].send(face, &frame).0.into_iter().map(|it| (to, it.0, it.1)));
            }
        }
    }

    fn ask(&mut self, at: usize, uri: &str) -> String {
        let nonce = self.routers[at].counters().packets.in_interests as u32 * 3 + at as u32;
        let sent = self.routers[at].send(APP, &interest(uri, nonce));
        self.deliver(at, sent);
        std::mem::take(&mut self.replies).join(", ")
    }

    fn holders(&self, uri: &str) -> Vec<usize> {
        (0..3).filter(|router| self.routers[*router].is_cached(uri)).collect()
    }

    fn pit_entries(&self) -> u64 {
        self.routers.iter().map(|router| router.counters().pit_entries).sum()
    }
}

#[test]
fn one_member_keeps_all_of_an_object_and_serves_it_to_everyone() {
    for workers in [1, 4] {
        let (mut line, mut shares) = (Line::new(workers), [0; 3]);
        for object in 0..30 {
            let chunks = [0, 1, 2].map(|chunk| format!("/o/{object}/seg={chunk}"));
            for (first, uri) in chunks.iter().enumerate() {
                for at in 0..3 {
                    assert_eq!(line.ask((first + at) % 3, uri), format!("D {uri} > {APP}"));
                }
                assert_eq!((line.holders(uri).len(), line.holders(uri)), (1, line.holders(&chunks[0])));
            }
            shares[line.holders(&chunks[0])[0]] += 1;
        }
        assert_eq!((line.source_load, line.pit_entries()), (90, 0));
        assert!(shares.iter().all(|share| *share >= 5), "{shares:?}");
    }
}

#[test]
fn a_refusal_by_the_source_reaches_the_consumer_and_is_not_tried_again() {
    let mut line = Line { source_refuses: true, ..Line::new(1) };
    for object in 0..30 {
        assert_eq!(line.ask(object % 3, &format!("/{object}")), format!("NoRoute /{object} > {APP}"));
    }
    assert_eq!((line.source_load, line.pit_entries()), (30, 0));
}

#[test]
fn a_dead_members_share_moves_and_the_interests_that_waited_for_it_are_answered() {
    let (mut healthy, mut line) = (Line::new(1), Line { is_dead: [false, false, true], ..Line::new(1) });
    let uris: Vec<_> = (0..30).map(|object| format!("/{object}")).collect();
    let mut waiting = 0;
    for (object, uri) in uris.iter().enumerate() {
        healthy.ask(0, uri);
        waiting += usize::from(line.ask(object % 2, uri).is_empty());
    }
    line.routers[1].face(A, |info| info.up = false);
    let sent = line.routers[1].wait_ms(300);
    line.deliver(1, sent);
    assert!(waiting >= 5 && line.replies.iter().filter(|reply| reply.starts_with('D')).count() == waiting);
    line.replies.clear();

    for uri in &uris {
        assert_eq!([0, 1].map(|at| line.ask(at, uri)), [0, 1].map(|_| format!("D {uri} > {APP}")));
        let (before, after) = (healthy.holders(uri), line.holders(uri));
        assert!(after.len() == 1 && (after == before || before == [2]), "{uri}: {before:?}, then {after:?}");
    }
    assert_eq!((line.source_load, line.pit_entries()), (30, 0));
}

#[test]
fn names_of_this_host_stay_on_it() {
    let rig = &mut Line::new(1).routers[0];
    rig.route("/localhost", &[(APP2, 0)]);
    for nonce in 0..10 {
        let uri = format!("/localhost/{nonce}");
        rig.expect(APP, &interest(&uri, nonce), &format!("I {uri} > {APP2}"));
    }
}
