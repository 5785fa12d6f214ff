//! Two real forwarders and a lossy link, on virtual time.

use std::collections::VecDeque;
use std::time::Duration;

use super::{DownReason, Evidence, Monitor};
use crate::pipeline::tests::*;
use crate::pipeline::{Control, Forwarder, Outbox, PacketCounts, Settings, Time};
use crate::table::Random;
use crate::wire::{Frame, Packet};

const STEP_MS: u64 = 10;

/// A router whose face `UP` leads to the other one.
struct End {
    forwarder: Forwarder,
    control: Control,
    monitor: Option<Monitor>,
    next_poll: Time,
    down: Option<DownReason>,
    times_down: u32,
    frames_sent: u32,
}

/// The near end's application asks for names that the far end's produces.
struct Link {
    ends: [End; 2],
    now: Time,
    in_flight: VecDeque<(Time, usize, Vec<u8>)>,
    delay_ms: u64,
    /// Of the frames that each end sends, in thousandths.
    loss: [usize; 2],
    random: Random,
    /// The far end is like ndnd.
    drops_nacks: bool,
    ask_every_ms: Option<u64>,
    producer_delay_ms: u64,
    in_production: VecDeque<(Time, Vec<u8>)>,
    /// What the near end's link reports.
    send_errors: u64,
    lacks_carrier: bool,
}

impl Link {
    fn new() -> Self {
        let end = |hops: &[_]| {
            let rig = Rig::new(Settings::default());
            rig.route("/", hops);
            let (forwarder, monitor) = (rig.control.forwarder(), Some(Monitor::new(Evidence::default())));
            let control = rig.control;
            End { forwarder, control, monitor, next_poll: Time::ZERO, down: None, times_down: 0, frames_sent: 0 }
        };
        Self {
            ends: [end(&[(UP, 0), (UP2, 10)]), end(&[(APP, 0)])],
            now: Time::ZERO,
            in_flight: VecDeque::new(),
            delay_ms: STEP_MS,
            loss: [0, 0],
            random: Random::new(1, "loss", 0),
            drops_nacks: false,
            ask_every_ms: None,
            producer_delay_ms: 0,
            in_production: VecDeque::new(),
            send_errors: 0,
            lacks_carrier: false,
        }
    }

    fn to_ndnd() -> Self {
        let mut link = Self { drops_nacks: true, ..Self::new() };
        link.ends[1].monitor = None;
        link
    }

    fn call(&mut self, side: usize, call: impl FnOnce(&mut Forwarder, Time, &mut Outbox)) {
        let mut outbox = Outbox::default();
        call(&mut self.ends[side].forwarder, self.now, &mut outbox);
        for (face, frame) in outbox.iter() {
            match (face, Frame::parse(frame).unwrap().packet) {
                (UP, Packet::Nack(..)) if side == 1 && self.drops_nacks => {}
                (UP, _) => {
                    self.ends[side].frames_sent += 1;
                    if self.random.below(1000) >= self.loss[side] {
                        self.in_flight.push_back((self.now.plus_ms(self.delay_ms), 1 - side, frame.to_vec()));
                    }
                }
                (APP, Packet::Interest(asked)) => {
                    let ready = self.now.plus_ms(self.producer_delay_ms);
                    self.in_production.push_back((ready, data(&asked.name().to_string())));
                }
                _ => {}
            }
        }
    }

    fn poll(&mut self, side: usize) {
        let end = &mut self.ends[side];
        let Some(monitor) = &mut end.monitor else { return };
        let mut evidence = end.control.evidence(UP).unwrap();
        if side == 0 {
            evidence = Evidence { send_errors: self.send_errors, lacks_carrier: self.lacks_carrier, ..evidence };
        }
        let verdict = monitor.poll(self.now, evidence);
        assert!(verdict.next_poll > self.now && verdict.next_poll < self.now.plus_ms(10_000));
        end.next_poll = verdict.next_poll;
        if verdict.down.is_some() != end.down.is_some() {
            end.times_down += u32::from(end.down.is_none());
            let info = crate::pipeline::FaceInfo { up: verdict.down.is_none(), ..Default::default() };
            end.control.update(|tables| tables.set_face(UP, info));
        }
        end.down = verdict.down;
        if verdict.allow_trial {
            end.control.allow_trial(UP);
        }
        if verdict.send_check {
            self.call(side, |forwarder, now, outbox| forwarder.send_check(now, UP, outbox));
        }
    }

    fn step(&mut self) {
        self.now = self.now.plus_ms(STEP_MS);
        let (now, ms) = (self.now, self.now.as_nanos() / 1_000_000);
        while let Some((_, side, frame)) = self.in_flight.pop_front_if(|sent| sent.0 <= now) {
            self.call(side, |forwarder, now, outbox| forwarder.handle_packet(now, UP, &frame, outbox));
        }
        while let Some((_, data)) = self.in_production.pop_front_if(|made| made.0 <= now) {
            self.call(1, |forwarder, now, outbox| forwarder.handle_packet(now, APP, &data, outbox));
        }
        if self.ask_every_ms.is_some_and(|gap| ms % gap == 0) {
            let asked = interest(&format!("/{ms}"), ms as u32);
            self.call(0, |forwarder, now, outbox| forwarder.handle_packet(now, APP, &asked, outbox));
        }
        for side in 0..2 {
            if self.ends[side].next_poll <= now {
                self.poll(side);
            }
            if self.ends[side].forwarder.next_deadline().is_some_and(|deadline| deadline <= now) {
                self.call(side, Forwarder::handle_timers);
            }
        }
    }

    fn run_ms(&mut self, ms: u64) {
        for _ in 0..ms / STEP_MS {
            self.step();
        }
    }

    /// How many milliseconds it takes for one end to reach this state.
    #[track_caller]
    fn ms_until(&mut self, side: usize, down: Option<DownReason>) -> u64 {
        for steps in 0..6000 {
            if self.ends[side].down == down {
                return steps * STEP_MS;
            }
            self.step();
        }
        panic!("the face is still {:?}", self.ends[side].down);
    }

    fn times_down(&self) -> u32 {
        self.ends.iter().map(|end| end.times_down).sum()
    }
}

#[test]
fn both_ends_of_a_cut_link_go_down_within_three_seconds_and_come_up_after_the_repair() {
    for (gap, cut_at) in [10, 100, 1000].into_iter().flat_map(|gap| (3000..5500).step_by(330).map(move |at| (gap, at)))
    {
        let mut link = Link { ask_every_ms: Some(gap), ..Link::new() };
        link.run_ms(cut_at);
        link.loss = [1000, 1000];
        let took = link.ms_until(0, Some(DownReason::Silent));
        assert!((1000..=gap + 1600).contains(&took), "{took} ms with an Interest every {gap} ms");
        assert!(took + link.ms_until(1, Some(DownReason::Silent)) <= 2700);
        link.run_ms(17_000);
        link.loss = [0, 0];
        assert!(link.ms_until(0, None) + link.ms_until(1, None) <= 1300);
        link.run_ms(10_000);
        assert_eq!(link.times_down(), 2);
    }
}

#[test]
fn checks_that_an_outage_held_back_do_not_slow_the_next_verdict() {
    let mut link = Link { ask_every_ms: Some(100), ..Link::new() };
    link.run_ms(3000);
    link.delay_ms = 100_000;
    link.run_ms(4000);
    link.delay_ms = STEP_MS;
    for frame in &mut link.in_flight {
        frame.0 = link.now;
    }
    link.run_ms(500);
    assert_eq!((link.ends[0].down, link.ends[0].times_down), (None, 1));
    link.loss = [1000, 1000];
    assert!(link.ms_until(0, Some(DownReason::Silent)) <= 1700);
}

#[test]
fn a_link_that_works_only_towards_us_is_down_and_stays_so() {
    let mut link = Link { ask_every_ms: Some(100), ..Link::new() };
    link.run_ms(3000);
    link.loss = [1000, 0];
    link.ms_until(0, Some(DownReason::Silent));
    link.run_ms(20_000);
    assert_eq!((link.ends[0].down, link.ends[0].times_down), (Some(DownReason::Silent), 1));
}

#[test]
fn an_idle_link_carries_less_than_a_packet_a_second_each_way_and_its_cut_is_still_found() {
    for delay_ms in [10, 300] {
        let mut link = Link { delay_ms, ..Link::new() };
        link.run_ms(60_000);
        for end in &link.ends {
            assert!((40..=60).contains(&end.frames_sent), "{}", end.frames_sent);
            assert_eq!(end.control.rtt_and_timeouts(UP), (Some(Duration::from_millis(2 * delay_ms)), 0));
            assert_eq!(end.control.counters().packets, PacketCounts::default());
        }
        link.loss = [1000, 1000];
        link.ms_until(0, Some(DownReason::Silent));
    }
}

#[test]
fn no_face_goes_down_in_an_hour_of_five_percent_loss() {
    for make in [Link::new, Link::to_ndnd] {
        for ask_every_ms in [None, Some(500), Some(7000)] {
            let mut link = Link { loss: [50, 50], ask_every_ms, ..make() };
            link.run_ms(3_600_000);
            assert_eq!(link.times_down(), 0, "{ask_every_ms:?}");
        }
    }
}

#[test]
fn a_slow_producer_is_not_a_dead_link() {
    for make in [Link::new, Link::to_ndnd] {
        for gap in [10, 1000, 20_000] {
            let mut link = Link { producer_delay_ms: 3000, ask_every_ms: Some(gap), ..make() };
            link.run_ms(45_000);
            assert_eq!(link.times_down(), 0, "{gap}");
        }
    }
    // Whoever answers checks is alive even if its producer is not.
    let mut link = Link { producer_delay_ms: 100_000, ask_every_ms: Some(100), ..Link::new() };
    link.run_ms(20_000);
    assert_eq!(link.times_down(), 0);
    assert_eq!(link.ends[0].control.rtt_and_timeouts(UP).1 / 10, 16);
}

#[test]
fn a_peer_that_answers_no_checks_gets_longer_and_is_found_again_by_a_trial() {
    let mut link = Link { ask_every_ms: Some(100), ..Link::to_ndnd() };
    link.run_ms(3000);
    link.loss = [1000, 1000];
    assert!((4900..5500).contains(&link.ms_until(0, Some(DownReason::Silent))));
    let sent = |link: &Link| link.ends[0].control.face_counters(UP).unwrap().out_interests;
    let before = sent(&link);
    link.run_ms(10_000);
    assert!((9..=10).contains(&(sent(&link) - before)));
    link.loss = [0, 0];
    assert!(link.ms_until(0, None) <= 1500);
}

#[test]
fn a_peer_that_stops_answering_checks_but_not_interests_settles_as_up() {
    let mut link = Link::new();
    link.run_ms(3000);
    link.drops_nacks = true;
    link.ms_until(0, Some(DownReason::Silent));
    link.ask_every_ms = Some(1000);
    link.ms_until(0, None);
    link.ask_every_ms = None;
    link.run_ms(60_000);
    assert_eq!(link.ends[0].times_down, 1);
}

#[test]
fn send_errors_take_a_face_down_only_if_they_last_and_the_peer_is_not_heard() {
    let fail_for = |link: &mut Link, ms: u64| {
        for _ in 0..ms / STEP_MS {
            link.send_errors += 1;
            link.step();
        }
    };
    let mut link = Link { ask_every_ms: Some(50), ..Link::to_ndnd() };
    fail_for(&mut link, 3000);
    assert_eq!(link.times_down(), 0);
    link.loss = [1000, 1000];
    fail_for(&mut link, 500);
    assert_eq!(link.ends[0].down, Some(DownReason::SendErrors));

    // Nothing would ever be heard from an idle peer of this kind, so the end of the errors has to do.
    let mut link = Link::to_ndnd();
    fail_for(&mut link, 5000);
    assert_eq!(link.ends[0].down, Some(DownReason::SendErrors));
    link.ms_until(0, None);
}

#[test]
fn a_loss_of_carrier_counts_at_once_unless_the_peer_is_still_heard() {
    for make in [Link::new, Link::to_ndnd] {
        let mut link = make();
        link.run_ms(1000);
        link.loss = [1000, 1000];
        link.lacks_carrier = true;
        link.poll(0);
        link.run_ms(20_000);
        assert_eq!(link.ends[0].down, Some(DownReason::NoCarrier));
        link.loss = [0, 0];
        link.lacks_carrier = false;
        link.poll(0);
        assert!(link.ms_until(0, None) <= 200);
    }
    let mut link = Link { lacks_carrier: true, ..Link::new() };
    link.run_ms(20_000);
    assert_eq!((link.ends[0].down, link.ends[0].times_down), (None, 1));
}
