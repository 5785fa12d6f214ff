//! Reachability and round-trip time, with the names of `ndnping`: `<prefix>/ping/<number>`.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::{Client, ClientError, Connection, Error, Producer};
use crate::wire::{Component, DataBuilder, InterestBuilder, NackReason, Name, NameBuf, Packet};

/// How many pings to send, and how.
#[derive(Clone, Debug)]
pub struct Options {
    pub count: u64,
    pub interval: Duration,
    pub timeout: Duration,
}

/// What became of one ping.
#[derive(Clone, Copy, Debug)]
pub enum Outcome {
    Data(Duration),
    Nack(NackReason),
    Timeout,
}

struct PendingPing {
    index: u64,
    name: NameBuf,
    sent_at: Instant,
}

fn ping_prefix(prefix: Name<'_>) -> NameBuf {
    prefix.to_buf().with(Component::generic("ping"))
}

/// Sends pings at a steady rate, and reports each with its index as it ends, until `report` says to stop.
pub fn ping(
    connection: &mut Connection,
    prefix: Name<'_>,
    options: &Options,
    mut report: impl FnMut(u64, Outcome) -> bool,
) -> Result<(), ClientError> {
    // A random start keeps caches from answering with the pings of an earlier run.
    let first_number = rand::random::<u64>() >> 1;
    let mut pending = VecDeque::new();
    let mut sent = 0;
    let mut next_at = Instant::now();
    loop {
        if sent < options.count && Instant::now() >= next_at {
            let name = ping_prefix(prefix).with(Component::generic(&first_number.wrapping_add(sent).to_string()));
            let interest = InterestBuilder::new(name.as_name()).must_be_fresh(true).nonce(rand::random());
            let sent_at = Instant::now();
            connection.send(&interest.lifetime_ms(options.timeout.as_millis() as u64).to_vec())?;
            connection.flush()?;
            pending.push_back(PendingPing { index: sent, name, sent_at });
            sent += 1;
            next_at = sent_at + options.interval;
        }
        let expiry = pending.front().map(|oldest| oldest.sent_at + options.timeout);
        let next_ping = (sent < options.count).then_some(next_at);
        let Some(deadline) = [expiry, next_ping].into_iter().flatten().min() else {
            return Ok(());
        };
        let packet = connection.receive(deadline)?.map(|frame| frame.packet);
        let mut take = |name| pending.remove(pending.iter().position(|ping| ping.name.as_name() == name)?);
        let ended = match packet {
            Some(Packet::Data(data)) => {
                take(data.name()).map(|ping| (ping.index, Outcome::Data(ping.sent_at.elapsed())))
            }
            Some(Packet::Nack(reason, refused)) => take(refused.name()).map(|ping| (ping.index, Outcome::Nack(reason))),
            _ if expiry.is_some_and(|expiry| Instant::now() >= expiry) => {
                pending.pop_front().map(|ping| (ping.index, Outcome::Timeout))
            }
            _ => None,
        };
        if let Some((index, outcome)) = ended
            && !report(index, outcome)
        {
            return Ok(());
        }
    }
}

/// Registers the names that [`ping`] asks for, and gives the future that answers them.
pub async fn serve(client: &Client, prefix: Name<'_>) -> Result<impl Future<Output = Error>, Error> {
    let producer = client.serve(ping_prefix(prefix).as_name()).await?;
    Ok(answer_pings(producer))
}

async fn answer_pings(mut producer: Producer) -> Error {
    loop {
        let request = match producer.next().await {
            Ok(request) => request,
            Err(error) => return error,
        };
        let data = DataBuilder::new(request.interest().name(), &[]).freshness_ms(1000).to_vec();
        // A name may be too long for its Data to fit.
        let _ = request.reply_packet(data).await;
    }
}
