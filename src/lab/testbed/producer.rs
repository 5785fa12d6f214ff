//! A repository's producer: it answers every Interest under its prefix with a chunk.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use crate::client::{ClientError, Connection};
use crate::wire::{DataBuilder, Frame, MAX_FRAME, Name, Packet};

const RETRY_INTERVAL: Duration = Duration::from_millis(100);

/// Serves for ever. Its router may start later than it, or start again.
pub(crate) fn serve(
    connect: impl Fn() -> Result<Connection, ClientError>,
    prefix: Name<'_>,
    size: usize,
    freshness_ms: Option<u64>,
) -> ! {
    let (content, mut last_error) = (vec![0; size], String::new());
    loop {
        let Err(error) = connect().and_then(|connection| answer(connection, prefix, &content, freshness_ms));
        if error.to_string() != last_error {
            last_error = error.to_string();
            tracing::warn!("{last_error}; will keep trying");
        }
        std::thread::sleep(RETRY_INTERVAL);
    }
}

fn answer(
    mut connection: Connection,
    prefix: Name<'_>,
    content: &[u8],
    freshness_ms: Option<u64>,
) -> Result<Infallible, ClientError> {
    connection.register(prefix)?;
    tracing::info!("serving {prefix}");
    let mut data = Vec::new();
    loop {
        let deadline = Instant::now() + Duration::from_secs(3600);
        let Some(Frame { packet: Packet::Interest(interest), .. }) = connection.receive(deadline)? else { continue };
        data.clear();
        let builder = DataBuilder::new(interest.name(), content);
        freshness_ms.map_or(builder, |period| builder.freshness_ms(period)).encode(&mut data);
        if data.len() <= MAX_FRAME {
            connection.send(&data)?;
        }
    }
}
