//! Finding which version of an object there is.
//!
//! Producers differ: some answer under `32=metadata`, some only the bare name. Both are asked, the second a moment
//! later. Only when neither answers does a stale copy in a cache count.

use std::time::{Duration, Instant};

use super::{Discovered, Options};
use crate::client::{ClientError, Connection, METADATA};
use crate::wire::{Component, Data, InterestBuilder, NackReason, Name, NameBuf, Packet, tlv, types};

/// The lead that the metadata Interest gets. The bare name could be answered by a cache with an older version.
const HEAD_START: Duration = Duration::from_millis(300);
/// A route may be a moment away, as when a script has just started the producer.
const NO_ROUTE_TIMEOUT: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(100);

enum Round {
    Found(Discovered),
    /// Found, although no route leads to its metadata.
    Cached(Discovered),
    NoRoute,
    Nothing,
}

/// Finds the object called `name`. A name that ends in a version or a segment is taken as it is.
pub fn discover(connection: &mut Connection, name: Name<'_>, options: &Options) -> Result<Discovered, ClientError> {
    let is_exact = name.last().is_some_and(|last| {
        [Component::VERSION, Component::SEGMENT, Component::IMPLICIT_DIGEST].contains(&last.kind())
    });
    let metadata = METADATA.components().fold(name.to_buf(), NameBuf::with);
    let questions = if is_exact { &[name][..] } else { &[metadata.as_name(), name] };
    let freshness: &[bool] = match (options.fresh, is_exact) {
        (true, _) => &[true],
        (false, true) => &[false],
        (false, false) => &[true, false],
    };
    let (began, no_route_timeout) = (Instant::now(), NO_ROUTE_TIMEOUT.min(options.timeout));
    loop {
        let (mut has_route, mut has_copy) = (false, false);
        for &fresh in freshness {
            let lifetime = options.lifetime.min(options.timeout / freshness.len() as u32);
            match ask(connection, name, questions, fresh, lifetime)? {
                // A producer that is just starting may have a newer version than the cache.
                Round::Cached(_) if options.wait && !is_exact && began.elapsed() < no_route_timeout => {
                    has_copy = true;
                    break;
                }
                Round::Cached(start) => return Ok(Discovered { may_be_old: !is_exact, ..start }),
                Round::Found(start) => return Ok(Discovered { may_be_old: !fresh && !is_exact, ..start }),
                Round::NoRoute => {}
                Round::Nothing => has_route = true,
            }
        }
        let timeout = if has_route || options.wait { options.timeout } else { no_route_timeout };
        if began.elapsed() >= timeout && !has_copy {
            let name = name.to_buf();
            return Err(if has_route { ClientError::TimedOut(name, timeout) } else { ClientError::NoRoute(name) });
        }
        std::thread::sleep(PAUSE);
    }
}

/// Sends each question in turn, and waits until one is answered or all have failed.
fn ask(
    connection: &mut Connection,
    name: Name<'_>,
    questions: &[Name<'_>],
    fresh: bool,
    lifetime: Duration,
) -> Result<Round, ClientError> {
    let (mut pending, mut no_routes) = (Vec::new(), 0);
    for (index, question) in questions.iter().enumerate() {
        let nonce = rand::random();
        let interest = InterestBuilder::new(*question).can_be_prefix(true).must_be_fresh(fresh).nonce(nonce);
        connection.send(&interest.lifetime_ms(lifetime.as_millis() as u64).to_vec())?;
        pending.push(Some(nonce));
        let deadline = Instant::now() + if index + 1 < questions.len() { HEAD_START.min(lifetime) } else { lifetime };
        while !pending.is_empty()
            && let Some(frame) = connection.receive(deadline)?
        {
            match frame.packet {
                Packet::Data(data) => match identify(name, &data)? {
                    Some(start) if no_routes > 0 => return Ok(Round::Cached(start)),
                    Some(start) => return Ok(Round::Found(start)),
                    None if Instant::now() > deadline => break,
                    None => {}
                },
                Packet::Nack(reason, refused) if pending.contains(&refused.nonce()) => {
                    pending.retain(|nonce| *nonce != refused.nonce());
                    no_routes += usize::from(reason == NackReason::NoRoute);
                }
                _ => {}
            }
        }
    }
    Ok(if no_routes == questions.len() { Round::NoRoute } else { Round::Nothing })
}

/// What `data` says about `name`. A prefix also matches the objects below it, which are not what was asked for.
fn identify(name: Name<'_>, data: &Data<'_>) -> Result<Option<Discovered>, ClientError> {
    let is_exact_match = match name.last() {
        Some(last) if last.kind() == Component::IMPLICIT_DIGEST => last.value() == data.implicit_digest(),
        _ => data.name() == name,
    };
    if is_exact_match {
        let first = super::Segment { last: Some(0), ..super::Segment::check(data, 0)? };
        return Ok(Some(Discovered { first: Some(first), ..Discovered::named(data.name().to_buf()) }));
    }
    let Some(suffix) = data.name().strip_prefix(name) else { return Ok(None) };
    if suffix.starts_with(METADATA) {
        super::Segment::check(data, 0)?;
        let object = tlv::find(data.content(), types::NAME).and_then(|object| Name::parse(object.value).ok());
        let object = object.ok_or_else(|| ClientError::BadData(data.name().to_buf(), "names no object"))?;
        return Ok(Some(Discovered::named(object.to_buf())));
    }
    let is_own = suffix.components().all(|part| ![Component::GENERIC, Component::KEYWORD].contains(&part.kind()));
    is_own.then(|| Discovered::from_data(data)).transpose()
}
