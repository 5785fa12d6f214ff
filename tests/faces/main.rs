//! Faces on real links, between real routers: Ethernet, multicast, narrow and slow paths, a browser, and floods.

#[path = "../support/mod.rs"]
pub mod support;

mod browser;
mod ethernet;
mod floods;
mod idle;
mod liveness;
mod multicast;
mod paths;
mod tls;
mod workers;

use std::time::Duration;

use serde_json::Value;
use support::{App, Namespace, Router, data, interest, noise, wait_until};

/// Two namespaces, joined by `link1`.
fn two_hosts() -> Option<(Namespace, Namespace)> {
    let (left, right) = (Namespace::new()?, Namespace::new()?);
    left.link(&right, 1);
    Some((left, right))
}

/// One of the face layer's counters.
fn link_events(router: &Router, counter: &str) -> u64 {
    router.json(&["status"])["link_events"][counter].as_u64().unwrap()
}

/// The face whose remote URI starts like this, as `status` shows it.
fn find_face(router: &Router, remote: &str) -> Option<Value> {
    let status = router.json(&["status"]);
    status["face_list"]
        .as_array()
        .unwrap()
        .iter()
        .find(|it| it["remote"].as_str().unwrap().starts_with(remote))
        .cloned()
}

/// Waits for a face to be in this state, and gives its id.
#[track_caller]
fn wait_for_face(router: &Router, remote: &str, up: bool) -> String {
    let mut face = None;
    wait_until(&format!("{remote} has up = {up}"), || {
        face = find_face(router, remote).filter(|face| face["up"] == up);
        face.is_some()
    });
    face.unwrap()["id"].to_string()
}

/// Carries 8000 bytes from `producer` to `consumer`. It asks again for what a link that is still settling loses.
#[track_caller]
fn exchange(consumer: &mut App, producer: &mut App, name: &str) {
    let (content, wait) = (noise(8000), Duration::from_millis(400));
    wait_until(&format!("{name} arrives"), || {
        consumer.send(&interest(name));
        while let Some(request) = producer.try_receive(wait) {
            if request.interest().name().to_string() == name {
                producer.send(&data(name, &content));
                break;
            }
        }
        let mut answers = std::iter::from_fn(|| consumer.try_receive(wait)).filter(|answer| answer.nack().is_none());
        answers.any(|answer| answer.data().wire() == data(name, &content))
    });
}

/// An application that has registered `prefix`.
fn producer(mut app: App, prefix: &str) -> App {
    app.register(prefix);
    app
}
