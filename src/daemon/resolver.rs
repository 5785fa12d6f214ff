//! Finds the address of a neighbour that the config gives by name, without letting a slow DNS hold up the router.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use super::config::Remote;
use crate::face::FaceUri;

const LOOKUP_TIME: Duration = Duration::from_secs(3);
/// A look-up cannot be cancelled, and each holds one of the threads that reloads and the web server need too.
const MAX_CONCURRENT: usize = 64;

pub struct Resolver {
    turns: Arc<Semaphore>,
}

impl Resolver {
    pub fn new() -> Self {
        Self { turns: Arc::new(Semaphore::new(MAX_CONCURRENT)) }
    }

    /// The address `in_use` is kept while the name still has it, and while DNS has no other.
    pub async fn look_up(&self, remote: &Remote, in_use: Option<FaceUri>) -> Result<FaceUri, String> {
        let (text, known) = match remote {
            Remote::Numeric(uri) => return Ok(uri.clone()),
            Remote::Named(text) => (text.clone(), in_use.clone()),
        };
        let found = match self.in_time(move || FaceUri::resolve_preferring(&text, known.as_ref())).await {
            Some(found) => found.map_err(|error| error.to_string()),
            None => Err(format!("no answer from DNS for {remote}")),
        };
        found.or_else(|cause| in_use.ok_or(cause))
    }

    async fn in_time<T: Send + 'static>(&self, ask: impl FnOnce() -> T + Send + 'static) -> Option<T> {
        let answer = async {
            let turn = self.turns.clone().acquire_owned().await.ok()?;
            let asking = tokio::task::spawn_blocking(move || {
                let _held_until_it_returns = turn;
                ask()
            });
            asking.await.ok()
        };
        tokio::time::timeout(LOOKUP_TIME, answer).await.ok()?
    }
}

#[cfg(test)]
mod tests {
    use std::sync::RwLock;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use futures_util::future::join_all;

    use super::*;

    #[test]
    fn look_ups_that_hang_take_only_so_many_threads() {
        static DNS: RwLock<()> = RwLock::new(());
        static STARTED: AtomicUsize = AtomicUsize::new(0);
        let ask = || {
            STARTED.fetch_add(1, Relaxed);
            drop(DNS.read());
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let (resolver, silence) = (Resolver::new(), DNS.write());
        let answers = runtime.block_on(join_all((0..10 * MAX_CONCURRENT).map(|_| resolver.in_time(ask))));
        drop(silence);
        assert!(answers.iter().all(Option::is_none));
        assert_eq!(runtime.block_on(resolver.in_time(|| 7)), Some(7));
        drop(runtime);
        assert!((1..=MAX_CONCURRENT).contains(&STARTED.load(Relaxed)));
    }
}
