//! Reading counters and making changes, on a thread of their own so that the consumers keep their pace.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::Scope;
use std::time::Instant;

use crate::lab::testbed::routers::Counts;
use crate::lab::testbed::{Change, Error, Interrupt, Result, Routers, Testbed};

pub(super) enum Errand {
    /// With the chunks that have been delivered so far.
    Read(u64),
    Change(Change),
}

pub(super) struct Reading {
    pub taken: Instant,
    pub chunks: u64,
    /// By node.
    pub counts: Vec<Counts>,
}

/// Errands are done in order.
pub(super) struct Errands {
    orders: Sender<Errand>,
    outcomes: Receiver<Result<Option<Reading>>>,
    pending: usize,
    pub readings: Vec<Reading>,
}

impl Errands {
    pub fn start<'a>(
        scope: &'a Scope<'a, '_>,
        routers: &'a Routers,
        testbed: Option<&'a Testbed>,
        interrupt: &'a Interrupt,
    ) -> Self {
        let ((orders, inbox), (outbox, outcomes)) = (channel(), channel());
        let perform = move |errand| match errand {
            Errand::Read(chunks) => Ok(Some(Reading { taken: Instant::now(), chunks, counts: routers.read() })),
            Errand::Change(change) => {
                if let Change::Stop(node) = change {
                    // Its counts would die with it.
                    routers.read_one(node);
                }
                testbed.map_or(Ok(()), |testbed| testbed.change(change, interrupt)).map(|()| None)
            }
        };
        scope.spawn(move || inbox.into_iter().try_for_each(|errand| outbox.send(perform(errand)).ok()));
        Self { orders, outcomes, pending: 0, readings: Vec::new() }
    }

    pub fn order(&mut self, errand: Errand) {
        self.pending += usize::from(self.orders.send(errand).is_ok());
    }

    /// Takes in the errands that are done or, with `wait`, all of them.
    pub fn collect(&mut self, wait: bool) -> Result {
        while self.pending > 0 {
            let outcome = match self.outcomes.try_recv() {
                Ok(outcome) => outcome,
                Err(_) if wait => self.outcomes.recv().map_err(|_| Error::Failed("a thread has died".into()))?,
                Err(_) => break,
            };
            self.pending -= 1;
            self.readings.extend(outcome?);
        }
        Ok(())
    }
}
