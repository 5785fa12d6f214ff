//! A disk cache of each released format is served whole.
//!
//! `disk-1` is the folder of a router that was sent this, as Data that stays fresh for 100 years unless it says otherwise:
//!
//! | Name | Content | Segments | Then |
//! |---|---|---|---|
//! | `/kept/v=1` | `seq 1000` | 39 | SIGTERM |
//! | `/kept/v=2` | `seq 1001`, stale at once; and its metadata | 39 | SIGTERM |
//! | `/erased/v=1` | `seq 100` | 3 | `cache erase /erased` |
//! | `/unsealed/v=1` | `seq 200` | 7 | `kill -9` |
//! | `/large/v=1` | 270,000 zeros, after the last, so that it lies between gaps | 34 | `kill -9` |

use std::fs;
use std::time::UNIX_EPOCH;

use crate::support::{Router, interest, interest_with, wait_until};

const FORMATS: [&str; 1] = ["disk-1"];
/// When the samples were made, in Unix time.
const WRITTEN_BY: u64 = 1_798_151_599;

fn seq(last: usize) -> Vec<u8> {
    (1..=last).flat_map(|number| format!("{number}\n").into_bytes()).collect()
}

#[test]
fn a_released_disk_cache_is_served_with_its_freshness_and_its_erasures() {
    for format in FORMATS {
        let copy = tempfile::tempdir().unwrap();
        for file in fs::read_dir(crate::folder(format)).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
        }
        let router = Router::start(&format!("cache.disk = {{ path = {:?}, capacity = '1 GB' }}", copy.path()));
        let disk = || router.json(&["cache"])["disk"].clone();
        wait_until("it is loaded", || disk()["loading"] == false);

        let is_fresh = |uri| router.app().express(&interest_with(uri, |it| it.must_be_fresh(true))).nack().is_none();
        assert!(!is_fresh("/kept/v=2/seg=0"));
        // Data that arrived in this host's future has no known age.
        if UNIX_EPOCH.elapsed().unwrap().as_secs() > WRITTEN_BY {
            assert!(is_fresh("/kept/v=1/seg=38") && is_fresh("/unsealed/v=1/seg=0"));
        }
        let metadata = router.app().express(&interest_with("/kept/32=metadata", |it| it.can_be_prefix(true)));
        assert_eq!(metadata.data().name().to_string(), "/kept/32=metadata/v=2/seg=0");
        for (name, content) in
            [("/kept/v=1", seq(1000)), ("/kept/v=2", seq(1001)), ("/unsealed", seq(200)), ("/large", vec![0; 270_000])]
        {
            assert!(router.get(name) == content, "{format}: {name}");
        }
        assert!(router.app().express(&interest("/erased/v=1/seg=0")).nack().is_some());
        assert!(disk()["faults"].as_object().unwrap().values().all(|count| count == 0), "{}", disk());
    }
}
