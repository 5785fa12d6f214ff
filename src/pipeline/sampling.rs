//! Samples of the names that are asked for, from which the daemon shows the popular prefixes.

use parking_lot::Mutex;

use crate::table::Time;
use crate::wire::{Name, NameBuf};

/// A worker samples a name at most this often.
const INTERVAL_MS: u64 = 2;
/// Samples that nobody collects stop at this many.
const MAX_SAMPLES: usize = 4096;
const MAX_DEPTH: usize = 4;
const MAX_NAME_LEN: usize = 256;

/// Names, each with the number of Interests that it stands for.
pub type Samples = Mutex<Vec<(NameBuf, u64)>>;

/// One worker's part.
#[derive(Default)]
pub struct Sampler {
    next_sample: Time,
    interests: u64,
}

impl Sampler {
    #[inline(always)]
    pub fn count(&mut self, now: Time, name: Name<'_>, samples: &Samples) {
        self.interests += 1;
        if now >= self.next_sample {
            self.sample(now, name, samples);
        }
    }

    #[cold]
    fn sample(&mut self, now: Time, name: Name<'_>, samples: &Samples) {
        self.next_sample = now.plus_ms(INTERVAL_MS);
        let interests = std::mem::take(&mut self.interests);
        let mut samples = samples.lock();
        if samples.len() < MAX_SAMPLES && !name.is_management() {
            let short = name.prefixes().take(MAX_DEPTH + 1).filter(|prefix| prefix.as_bytes().len() <= MAX_NAME_LEN);
            samples.extend(short.last().map(|prefix| (prefix.to_buf(), interests)));
        }
    }
}
