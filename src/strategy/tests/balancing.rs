//! lb and lb-perf.

use std::collections::BTreeMap;

use super::*;

/// Two upstreams that answer after a fixed delay, or not at all.
struct Paths {
    rig: Rig,
    delays_ms: [Option<u64>; 2],
    due: BTreeMap<(u64, u32), (FaceId, String)>,
    asked: u32,
    /// Whether their Data is tagged as coming from their caches.
    are_caching: bool,
}

impl Paths {
    fn new(strategy: &str, delays_ms: [u64; 2]) -> Self {
        Self::with_workers(strategy, delays_ms, 1)
    }

    fn with_workers(strategy: &str, delays_ms: [u64; 2], workers: usize) -> Self {
        let rig = rig_with_workers(strategy, workers);
        rig.route("/", &[(UP, 0), (UP2, 10)]);
        rig.control.configure_cache(|cache| cache.admit = false);
        Self { rig, delays_ms: delays_ms.map(Some), due: BTreeMap::new(), asked: 0, are_caching: false }
    }

    /// Takes 1 ms, and gives the face that the Interest went to first.
    fn ask(&mut self, uri: &str) -> FaceId {
        self.asked += 1;
        let (now, sent) = (u64::from(self.asked), self.rig.send(A, &interest(uri, self.asked)));
        for (face, _) in &sent.0 {
            let delay = self.delays_ms[usize::from(*face == UP2)];
            self.due.extend(delay.map(|delay| ((now + delay, self.asked), (*face, uri.to_owned()))));
        }
        self.rig.wait_ms(1);
        while let Some(next) = self.due.first_entry().filter(|next| next.key().0 <= now + 1) {
            let (face, uri) = next.remove();
            let tsb = if self.are_caching { 1 } else { 2 };
            self.rig.send(face, &framed(&data(&uri), |headers| headers.tags.tsb = Some(tsb)));
        }
        sent.0[0].0
    }

    fn share_of_first(&mut self, count: usize) -> f64 {
        (0..count).filter(|_| self.ask(&format!("/{}", self.asked)) == UP).count() as f64 / count as f64
    }
}

#[test]
fn lb_weighs_each_path_by_the_inverse_of_its_pending_interests() {
    // Pending is rate times delay, so the rates settle in the ratio of the inverse square roots of the delays.
    for workers in [1, 16] {
        let share = Paths::with_workers("lb", [5, 45], workers).share_of_first(4000);
        assert!((share - 0.75).abs() < 0.03, "{workers} workers: {share}");
    }
}

#[test]
fn lb_leaves_a_silent_path_and_returns_when_it_answers_again() {
    let paths = &mut Paths::new("lb", [10, 30]);
    paths.share_of_first(200);
    paths.delays_ms[1] = None;
    paths.share_of_first(300);
    assert_eq!(paths.share_of_first(5000), 1.0);
    paths.delays_ms[1] = Some(30);
    paths.share_of_first(500);
    let share = paths.share_of_first(1000);
    assert!((share - 0.63).abs() < 0.06, "{share}");
}

#[test]
fn lb_tries_another_path_after_a_nack() {
    let rig = &mut rig("lb");
    rig.route("/", &[(UP, 0), (UP2, 0)]);
    let first = rig.send(A, &interest("/a", 1)).0[0].0;
    let (second, sent) =
        (if first == UP { UP2 } else { UP }, rig.send(first, &nack(&interest("/a", 1), NackReason::NoRoute)));
    rig.expect(second, &nack(sent.interest_to(second).wire(), NackReason::Congestion), "Congestion /a > 300");
}

#[test]
fn lb_per_object_lets_each_object_start_evenly() {
    // Each of these names is an object of its own.
    let share = Paths::new("lb(per=object)", [20, 180]).share_of_first(2000);
    assert!((share - 0.5).abs() < 0.04, "{share}");
}

/// Asks for two popular objects and a new one, many times. Gives the faces that each took the last time.
fn faces_of_objects(paths: &mut Paths) -> [Vec<FaceId>; 3] {
    let mut last = [const { Vec::new() }; 3];
    for _ in 0..30 {
        last = ["a", "b", &paths.asked.to_string()].map(|object| {
            let mut faces: Vec<_> = (0..16).map(|chunk| paths.ask(&format!("/{object}/seg={chunk}"))).collect();
            faces.sort();
            faces.dedup();
            faces
        });
    }
    last
}

#[test]
fn lb_perf_keeps_each_popular_object_on_one_path_and_spreads_the_rest() {
    let [a, b, rare] = faces_of_objects(&mut Paths::new("lb-perf(period=500, pin=always)", [5, 5]));
    assert_eq!((a.len(), b.len(), rare.len()), (1, 1, 2));
    assert_ne!(a, b);
}

#[test]
fn lb_perf_pins_an_object_only_while_its_path_caches_it() {
    let paths = &mut Paths::new("lb-perf(period=500)", [5, 5]);
    for (are_caching, expected) in [(false, [2, 2, 2]), (true, [1, 1, 2]), (false, [2, 2, 2])] {
        paths.are_caching = are_caching;
        assert_eq!(faces_of_objects(paths).map(|faces| faces.len()), expected);
    }
}
