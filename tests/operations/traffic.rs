//! Traffic that flows while a test does something else.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::Duration;

use crate::support::{App, data, interest, wait_until};

/// Small enough for any socket buffer, so that a lost packet is the router's doing.
const WINDOW: usize = 32;

/// A consumer that never asks twice, and producers that answer all.
pub struct Traffic {
    consumer: JoinHandle<()>,
    asking: Arc<AtomicBool>,
    answered: Arc<AtomicU64>,
}

impl Traffic {
    /// `name` gives the name of each Interest from its number. `pause` follows each Data.
    pub fn start(mut consumer: App, producers: Vec<App>, pause: Duration, name: fn(u64) -> String) -> Self {
        let (asking, answered) = (Arc::new(AtomicBool::new(true)), Arc::new(AtomicU64::new(0)));
        for mut producer in producers {
            let is_needed = Arc::downgrade(&answered);
            std::thread::spawn(move || {
                while is_needed.strong_count() > 0 {
                    if let Some(received) = producer.try_receive(Duration::from_millis(50)) {
                        producer.send(&data(&received.interest().name().to_string(), &[7; 100]));
                    }
                }
            });
        }
        let (still_asking, count) = (asking.clone(), answered.clone());
        let consumer = std::thread::spawn(move || {
            let (mut pending, mut names) = (HashSet::new(), (0..).map(name));
            while still_asking.load(Relaxed) || !pending.is_empty() {
                while still_asking.load(Relaxed) && pending.len() < WINDOW {
                    let name = names.next().unwrap();
                    if pending.insert(name.clone()) {
                        consumer.send(&interest(&name));
                    }
                }
                assert!(pending.remove(&consumer.receive().data().name().to_string()));
                count.fetch_add(1, Relaxed);
                std::thread::sleep(pause);
            }
        });
        Self { consumer, asking, answered }
    }

    pub fn wait_for_more(&self, answers: u64) {
        let enough = self.answered.load(Relaxed) + answers;
        wait_until("more Interests are answered", || {
            assert!(!self.consumer.is_finished(), "an Interest was lost");
            self.answered.load(Relaxed) >= enough
        });
    }

    /// Waits for every Interest to get its Data, and gives their number.
    pub fn finish(self) -> u64 {
        self.asking.store(false, Relaxed);
        self.consumer.join().expect("an Interest was lost");
        self.answered.load(Relaxed)
    }
}

/// A neighbour on UDP, and the `[[face]]` that reaches it.
pub fn neighbour(name: &str) -> (std::net::UdpSocket, String) {
    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let face =
        format!("[[face]]\nname = {name:?}\nuri = 'udp4://{}'\nliveness = false\n", socket.local_addr().unwrap());
    (socket, face)
}

pub fn connect(socket: std::net::UdpSocket, port: u16) -> App {
    socket.connect(("127.0.0.1", port)).unwrap();
    App::new(socket)
}

/// Sends one Interest and its Data across a router.
pub fn exchange(consumer: &mut App, producer: &mut App, name: &str) {
    consumer.send(&interest(name));
    assert_eq!(producer.receive().interest().name().to_string(), name);
    producer.send(&data(name, b"content"));
    assert_eq!(consumer.receive().data().content(), b"content");
}
