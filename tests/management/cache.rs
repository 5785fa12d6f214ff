//! The `cs` module, and `namefwd cache`.

use namefwd::wire::control::{ControlParameters, CsInfo};
use serde_json::json;

use crate::named;
use crate::support::{App, Router, data, interest, run};

/// A consumer and a producer on one router.
struct Pair(App, App);

impl Pair {
    fn new(router: &Router) -> Self {
        let mut producer = router.app();
        producer.register("/");
        Self(router.app(), producer)
    }

    /// Fetches `name`, which must not be in the cache.
    fn miss(&mut self, name: &str) {
        self.0.send(&interest(name));
        self.1.receive().interest();
        self.1.send(&data(name, b""));
        self.0.receive().data();
    }

    fn entries(&mut self) -> u64 {
        self.0.dataset::<CsInfo>("cs/info")[0].entries
    }
}

#[test]
fn erasing_goes_256_at_a_time_and_says_when_more_remain() {
    let router = Router::start("[forwarding]\nworkers = 2");
    let mut pair = Pair::new(&router);
    (0..900).for_each(|index| pair.miss(&format!("/a/{index}")));
    pair.miss("/b");
    let mut erase = |count| {
        let body = pair.0.must("cs/erase", &ControlParameters { count, ..named("/a") });
        (body.count.unwrap(), body.capacity)
    };
    assert_eq!([erase(Some(10)), erase(Some(256)), erase(None)], [(10, None), (256, None), (256, Some(256))]);
    assert_eq!(router.json(&["cache", "erase", "/a"]), json!({"prefix": "/a", "erased": 378}));
    assert_eq!(pair.entries(), 1);
}

#[test]
fn a_lower_capacity_evicts_at_once_and_the_switches_change_only_under_their_mask() {
    let router = Router::start("");
    let mut pair = Pair::new(&router);
    (0..10).for_each(|index| pair.miss(&format!("/{index}")));
    let change = ControlParameters { capacity: Some(4), flags: Some(0), mask: Some(2), ..Default::default() };
    assert_eq!(pair.0.must("cs/config", &change), ControlParameters { flags: Some(1), mask: None, ..change });
    assert_eq!(pair.entries(), 4);
    pair.miss("/9");
    router.json(&["cache", "set", "--serve", "on"]);
    pair.0.express(&interest("/9")).data();
}

#[test]
fn the_policies_change_on_a_running_router_which_keeps_what_it_holds() {
    let router = Router::start("");
    let mut pair = Pair::new(&router);
    pair.miss("/before");
    let cache = router.json(&["cache", "set", "--admission", "never", "--replacement", "fifo", "--capacity", "1 MiB"]);
    assert_eq!(
        [&cache["admission"], &cache["replacement"], &cache["capacity_bytes"]],
        [&json!("never"), &json!("fifo"), &json!(1 << 20)]
    );
    pair.miss("/after");
    pair.miss("/after");
    pair.0.express(&interest("/before")).data();

    // FIFO evicts the first packet although it has just been used, where LRU would evict the second.
    router.json(&["cache", "set", "--admission", "lce", "--capacity", "2"]);
    pair.miss("/second");
    pair.0.express(&interest("/before")).data();
    pair.miss("/third");
    pair.miss("/before");

    let error = run(&mut router.namefwd(&["cache", "set", "--admission", "lcx"])).failure(2);
    assert!(error.contains("lcd"), "{error}");
}

#[test]
fn setting_a_capacity_above_the_memory_warns_the_operator() {
    let router = Router::start("");
    for (capacity, warns) in [("1000 TiB", true), ("64 MiB", false)] {
        let finished = run(&mut router.namefwd(&["cache", "set", "--capacity", capacity]));
        assert_eq!(finished.code, Some(0), "{}", finished.stderr);
        assert_eq!(finished.stderr.contains("of memory here"), warns, "{}", finished.stderr);
    }
}
