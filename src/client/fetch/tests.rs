//! Sessions on virtual time, against a function that plays the network.

use std::collections::VecDeque;
use std::time::Instant;

use super::session::Action;
use super::*;
use crate::client::ClientError;
use crate::wire::{Component, DataBuilder, Frame, Headers, Interest, NackReason, Name, NameBuf};

const RTT: Duration = Duration::from_millis(100);

fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

fn no_route(interest: &Interest<'_>) -> Option<Vec<u8>> {
    let mut frame = Vec::new();
    Headers { nack: Some(NackReason::NoRoute), ..Headers::NONE }.encode(interest.wire(), &mut frame);
    Some(frame)
}

/// What a producer of `/f/v=1` answers, with `count` segments that each hold their number twice as a byte.
fn produce(interest: &Interest<'_>, count: u64) -> Option<Vec<u8>> {
    if interest.name() == name("/f/32=metadata").as_name() {
        let sizes = Metadata { segment_size: Some(2), size: Some(2 * count), ..Metadata::default() };
        let content = Metadata { name: name("/f/v=1"), ..sizes }.to_vec();
        return Some(DataBuilder::new(name("/f/32=metadata/v=1/seg=0").as_name(), &content).to_vec());
    }
    let number = interest.name().split_segment().1.unwrap_or(0);
    let segment = name("/f/v=1").with_number(Component::SEGMENT, number);
    let content = [number as u8; 2];
    (number < count)
        .then(|| DataBuilder::new(segment.as_name(), &content).freshness_ms(5000).final_segment(count - 1).to_vec())
}

#[derive(Debug, Default)]
struct Fetched {
    content: Vec<u8>,
    may_be_old: bool,
    elapsed: Duration,
    erased: Vec<NameBuf>,
}

/// Fetches a range of `uri`. Each answer of `network`, which is told the time, arrives a round trip later.
fn fetch(
    uri: &str,
    range: Range<u64>,
    options: &Options,
    mut network: impl FnMut(&Interest<'_>, Duration) -> Option<Vec<u8>>,
) -> Result<Fetched, ClientError> {
    let start = Instant::now();
    let mut now = start;
    let mut session = Session::new(options, 1, now);
    let mut in_transit = VecDeque::new();
    let mut fetched = Fetched::default();
    session.discover(name(uri).as_name(), now);
    loop {
        session.poll(now);
        while let Some(action) = session.next_action() {
            match action {
                Action::Send(wire) => {
                    let answer = network(&Interest::parse(&wire).unwrap(), now - start);
                    in_transit.extend(answer.map(|frame| (now + RTT, frame)));
                }
                Action::AllowNextHops => unreachable!("these sessions have no trust"),
                Action::Erase(name) => fetched.erased.push(name),
            }
        }
        match session.next_event().map(|(_, event)| event) {
            Some(Event::Discovered(found)) => {
                fetched.may_be_old = found.may_be_old;
                session.transfer(found, range.clone());
            }
            Some(Event::Content(bytes)) => fetched.content.extend(bytes),
            Some(Event::Finished(_)) => return Ok(Fetched { elapsed: now - start, ..fetched }),
            Some(Event::Failed(error)) => return Err(error),
            None => match in_transit.pop_front_if(|(due, _)| *due <= session.next_tick()) {
                Some((due, frame)) => {
                    now = due;
                    session.handle(&Frame::parse(&frame).unwrap(), now);
                }
                None => now = session.next_tick(),
            },
        }
    }
}

fn fetch_whole(
    uri: &str,
    network: impl FnMut(&Interest<'_>, Duration) -> Option<Vec<u8>>,
) -> Result<Fetched, ClientError> {
    fetch(uri, WHOLE, &Options::default(), network)
}

#[test]
fn the_window_grows_to_fill_a_long_path() {
    // Doubling from 10 covers 10,000 segments in 10 round trips, where a window of 256 would need over 40.
    let fetched = fetch_whole("/f", |interest, _| produce(interest, 10_000)).unwrap();
    assert_eq!((fetched.content.len(), fetched.elapsed), (20_000, 11 * RTT));
}

#[test]
fn lost_discovery_is_repeated_long_before_its_lifetime_ends() {
    let is_up = |time| time > Duration::from_millis(400);
    let fetched = fetch_whole("/f", |interest, time| produce(interest, 1).filter(|_| is_up(time))).unwrap();
    assert_eq!((fetched.elapsed, fetched.may_be_old), (Duration::from_millis(500) + 2 * RTT, false));
}

#[test]
fn a_version_is_fetched_from_a_producer_that_answers_only_segments() {
    let only_segments = |interest: &Interest<'_>, _| interest.name().split_segment().1.and(produce(interest, 2));
    assert_eq!(fetch_whole("/f/v=1", only_segments).unwrap().content, [0, 0, 1, 1]);
}

#[test]
fn a_producer_whose_route_comes_in_the_middle_of_discovery_is_not_taken_for_a_cache() {
    for nacks in 1..=5 {
        for wait in [false, true] {
            let mut asked = 0;
            let starting = |interest: &Interest<'_>, _| {
                asked += 1;
                if asked <= nacks { no_route(interest) } else { produce(interest, 1) }
            };
            let fetched = fetch("/f", WHOLE, &Options { wait, ..Options::default() }, starting).unwrap();
            assert!(!fetched.may_be_old, "after {nacks} Nacks");
        }
    }
    let cache_alone =
        |interest: &Interest<'_>, _| if interest.must_be_fresh() { no_route(interest) } else { produce(interest, 1) };
    assert!(fetch_whole("/f", cache_alone).unwrap().may_be_old);
}

#[test]
fn the_older_naming_conventions_are_followed() {
    for (version, segment) in [("%FD%01", "%00%0"), ("35=%01", "33=%0")] {
        let segment_name = |number: usize| name(&format!("/f/{version}/{segment}{number}"));
        let old_producer = |interest: &Interest<'_>, _| {
            let number = (0..3).find(|number| segment_name(*number).as_name().starts_with(interest.name()))?;
            Some(with_final_block(segment_name(number).as_name(), segment_name(2).as_name().last()?, number as u8))
        };
        for uri in ["/f".to_owned(), format!("/f/{version}")] {
            assert_eq!(fetch_whole(&uri, old_producer).unwrap().content, [0, 1, 2], "{uri}");
        }
    }
}

/// Data whose FinalBlockId is any component, with the null signature.
fn with_final_block(name: Name<'_>, last: Component<'_>, content: u8) -> Vec<u8> {
    use crate::wire::{tlv, types};
    let mut wire = Vec::new();
    tlv::put_nested(&mut wire, types::DATA, |out| {
        name.encode(out);
        tlv::put_nested(out, types::META_INFO, |out| {
            tlv::put(out, types::FINAL_BLOCK_ID, NameBuf::new().with(last).as_name().as_bytes());
        });
        tlv::put(out, types::CONTENT, &[content]);
        tlv::put(out, types::SIGNATURE_INFO, &[27, 1, 200]);
        tlv::put(out, types::SIGNATURE_VALUE, &[]);
    });
    wire
}

#[test]
fn the_parent_of_a_published_name_fails_soon_and_names_the_child() {
    let mut last_asked = Duration::ZERO;
    let error = fetch_whole("/f", |interest, time| {
        last_asked = time;
        let child = DataBuilder::new(name("/f/child/v=1/seg=0").as_name(), b"").to_vec();
        if interest.name().len() == 1 { Some(child) } else { no_route(interest) }
    });
    assert!(error.unwrap_err().to_string().ends_with("such as /f/child/v=1") && last_asked < Duration::from_secs(3));
}

#[test]
fn a_damaged_copy_in_a_far_cache_is_passed_once_it_is_stale() {
    for (uri, number) in [("/f", 1), ("/f/v=1", 0)] {
        let bad = name("/f/v=1").with_number(Component::SEGMENT, number);
        let network = |stale_at| {
            let bad = bad.clone();
            move |interest: &Interest<'_>, time| {
                let mut data = produce(interest, 3)?;
                let is_hit = interest.name() == bad.as_name() && !(interest.must_be_fresh() && time > stale_at);
                *data.last_mut()? ^= u8::from(is_hit);
                Some(data).filter(|_| interest.name() != name("/f/v=1").as_name())
            }
        };
        let fetched = fetch_whole(uri, network(Duration::from_secs(5))).unwrap();
        assert_eq!((fetched.content, &fetched.erased[0]), (vec![0, 0, 1, 1, 2, 2], &bad));
        assert!(fetch_whole(uri, network(Duration::MAX)).unwrap_err().to_string().contains("is damaged"));
    }
}

#[test]
fn a_range_is_cut_exactly_and_skips_segments_if_their_size_is_known() {
    let whole: Vec<u8> = (0..20).map(|at| at / 2).collect();
    for range in [0..1, 3..4, 4..8, 5..15, 19..99, 20..99] {
        let expected = &whole[range.start as usize..(range.end as usize).min(20)];
        for uri in ["/f", "/f/v=1"] {
            let mut asked = Vec::new();
            let network = |interest: &Interest<'_>, _| {
                asked.extend(interest.name().split_segment().1);
                produce(interest, 10)
            };
            assert_eq!(fetch(uri, range.clone(), &Options::default(), network).unwrap().content, expected);
            if uri == "/f" {
                assert_eq!(asked, ((range.start / 2).min(9)..range.end.div_ceil(2).min(10)).collect::<Vec<_>>());
            }
        }
    }
    let past_end = fetch("/f", 21..99, &Options::default(), |interest, _| produce(interest, 10));
    assert!(matches!(past_end, Err(ClientError::RangePastEnd(_, 20))));
}
