//! A router with nothing to do.

use std::time::Duration;

use crate::support::{App, Router, wait_until};
use crate::{exchange, producer};

/// A number that rises whenever a worker runs.
fn activity(router: &Router) -> u64 {
    let threads = std::fs::read_dir(format!("/proc/{}/task", router.process.id())).unwrap().flatten();
    let read = |thread: &std::fs::DirEntry, file| std::fs::read_to_string(thread.path().join(file)).unwrap_or_default();
    let workers: Vec<_> = threads.filter(|thread| read(thread, "comm").starts_with("worker-")).collect();
    assert_eq!(workers.len(), 2);
    // The first number is the time that a thread has run, and the last is its number of turns.
    workers
        .iter()
        .flat_map(|it| {
            read(it, "schedstat").split_whitespace().step_by(2).map(|n| n.parse::<u64>().unwrap()).collect::<Vec<_>>()
        })
        .sum()
}

#[test]
fn workers_fall_asleep_even_with_busy_polling() {
    let router = Router::start("[forwarding]\nworkers = 2\nbusy_poll = \"20ms\"\n");
    let (mut consumer, mut serving) = (App::udp(router.port), producer(App::tcp(router.port), "/p"));
    exchange(&mut consumer, &mut serving, "/p/1");
    wait_until("the workers sleep through a whole second", || {
        let before = activity(&router);
        std::thread::sleep(Duration::from_secs(1));
        activity(&router) == before
    });
    exchange(&mut consumer, &mut serving, "/p/2");
}
