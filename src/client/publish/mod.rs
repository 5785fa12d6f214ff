//! Publishing files as `<name>/v=<version>/seg=<n>`, the layout of ndn-tools and python-ndn.
//!
//! A producer is a function from an Interest to its Data, and [`serve`] runs one on a connection.

mod file;
mod folder;
mod object;

use std::time::{Duration, Instant};

pub use file::{Publication, Source};
pub use folder::Folder;

use super::{ClientError, Connection};
use crate::wire::control::Signer;
use crate::wire::{Data, Headers, Interest, MAX_FRAME, Packet};

/// How to cut and label the segments.
#[derive(Clone, Debug)]
pub struct Options {
    /// By default 8000 bytes, or what fits beside a long name.
    pub segment_size: Option<usize>,
    pub freshness: Duration,
}

/// The segments asked for do not fit in a packet.
#[derive(Debug, thiserror::Error)]
#[error("with this name a packet has room for segments of at most {0} bytes")]
pub struct TooLarge(usize);

/// Sends whatever Data `answer` has for each Interest, with the Interest's PIT token, until something fails. Data that
/// does not match its Interest, or does not fit a frame, is left out.
pub fn serve(
    connection: &mut Connection,
    mut answer: impl FnMut(&Interest<'_>, &dyn Signer) -> Result<Option<Vec<u8>>, ClientError>,
) -> ClientError {
    let mut answer_next = || {
        let Some(frame) = connection.receive(Instant::now() + Duration::from_secs(3600))? else { return Ok(()) };
        let Packet::Interest(interest) = frame.packet else { return Ok(()) };
        // These are copied since the frame borrows the connection, which also holds the signer.
        let interest = interest.wire().to_vec();
        let token = frame.headers.pit_token.to_vec();
        let Ok(interest) = Interest::parse(&interest) else { return Ok(()) };
        let Some(data) = answer(&interest, &*connection.signer)? else { return Ok(()) };
        if data.len() > MAX_FRAME || !Data::parse(&data).is_ok_and(|data| interest.matches(&data)) {
            return Ok(());
        }
        let mut reply = Vec::new();
        Headers { pit_token: &token, ..Headers::NONE }.encode(&data, &mut reply);
        connection.send(&reply)
    };
    loop {
        if let Err(error) = answer_next() {
            return error;
        }
    }
}
