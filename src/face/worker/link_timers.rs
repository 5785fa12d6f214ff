//! When reliable links next have something to send of their own accord: an acknowledgement or a retransmission.

use hashbrown::HashMap;

use crate::pipeline::{FaceId, Time};

#[derive(Default)]
pub(super) struct LinkTimers {
    due: HashMap<FaceId, Time>,
    /// No later than the earliest of them.
    earliest: Option<Time>,
}

impl LinkTimers {
    /// Replaces the face's timer.
    pub fn set(&mut self, face: FaceId, at: Time) {
        self.due.insert(face, at);
        self.earliest = Some(self.earliest.map_or(at, |earliest| earliest.min(at)));
    }

    pub fn deadline(&self) -> Option<Time> {
        self.earliest
    }

    /// Removes the timers that are due, and returns their faces.
    pub fn take_due(&mut self, now: Time) -> Vec<FaceId> {
        let faces = self.due.extract_if(|_, at| *at <= now).map(|(face, _)| face).collect();
        self.earliest = self.due.values().min().copied();
        faces
    }
}
