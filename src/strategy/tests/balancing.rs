//! lb and lb-perf.

use std::collections::BTreeMap;

use super::*;

/// Two upstreams that answer after a fixed delay, or not at all.
struct Paths {
    rig: Rig,
    delays_ms: [Option<u64>; 2],
    due: BTreeMap<(u64, u32), (FaceId, String)>,
    asked: u32,
}

impl Paths {
    fn new(strategy: &str, delays_ms: [u64; 2]) -> Self {
        Self::with_workers(strategy, delays_ms, 1)
    }

    fn with_workers(strategy: &str, delays_ms: [u64; 2], workers: usize) -> Self {
        let rig = rig_with_workers(strategy, workers);
        rig.route("/", &[(UP, 0), (UP2, 10)]);
        rig.control.configure_cache(|cache| cache.admit = false);
        Self { rig, delays_ms: delays_ms.map(Some), due: BTreeMap::new(), asked: 0 }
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
            self.rig.send(face, &data(&uri));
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
fn lb_perf_keeps_each_popular_object_on_one_path_and_spreads_the_rest() {
    let paths = &mut Paths::new("lb-perf(period=500)", [5, 5]);
    let mut faces_of = |object: &str| {
        let mut faces: Vec<_> = (0..16).map(|chunk| paths.ask(&format!("/{object}/seg={chunk}"))).collect();
        faces.sort();
        faces.dedup();
        faces
    };
    let mut round = |number: usize| ["a", "b", &number.to_string()].map(&mut faces_of);
    (0..30).for_each(|number| drop(round(number)));
    let [a, b, rare] = round(30);
    assert_eq!((a.len(), b.len(), rare.len()), (1, 1, 2));
    assert_ne!(a, b);
}
