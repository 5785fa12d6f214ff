use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

use super::*;

fn open(rig: &Rig, router: SocketAddr, origin: Option<&str>) -> (WebSocket<TcpStream>, FaceStatus) {
    let mut request = format!("ws://{router}/").into_client_request().unwrap();
    request.headers_mut().extend(origin.map(|origin| (tungstenite::http::header::ORIGIN, origin.parse().unwrap())));
    let stream = TcpStream::connect(router).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let remote = FaceUri::WsClient(stream.local_addr().unwrap());
    (tungstenite::client(request, stream).unwrap().0, wait_for("the face", || rig.find(&remote)))
}

fn receive(socket: &mut WebSocket<TcpStream>) -> Option<String> {
    std::iter::from_fn(|| socket.read().ok()).find(Message::is_binary).map(|message| summary(&message.into_data()))
}

#[test]
fn only_listed_pages_and_plain_programs_get_a_local_face() {
    let rig = Rig::new(2);
    let router = rig.listen(Listener::WebSocket(WebSocketListener::new(loopback())));
    for (origin, is_local) in [
        (None, true),
        (Some("http://localhost:3000"), true),
        (Some("https://example.net"), false),
        (Some("null"), false),
    ] {
        assert_eq!(open(&rig, router, origin).1.is_local, is_local, "{origin:?}");
    }
}

#[test]
fn each_packet_is_one_message_until_the_face_is_destroyed() {
    let rig = Rig::new(2);
    let producer = rig.producer("/p");
    let (mut socket, face) = open(&rig, rig.listen(Listener::WebSocket(WebSocketListener::new(loopback()))), None);
    socket.send(Message::text("not a packet")).unwrap();
    (0..50).for_each(|number| socket.send(Message::binary(interest(&format!("/p/{number}")))).unwrap());
    (0..50).for_each(|_| drop(producer.receive()));
    producer.send(&(0..50).flat_map(|number| data(&format!("/p/{number}"), 3000)).collect::<Vec<_>>());
    (0..50).for_each(|number| assert_eq!(receive(&mut socket), Some(format!("Data /p/{number}"))));
    assert!(rig.faces.destroy(face.id));
    assert_eq!(receive(&mut socket), None);
}

#[test]
fn clients_that_never_finish_their_handshake_lock_nobody_out() {
    let rig = Rig::new(1);
    let router = rig.listen(Listener::WebSocket(WebSocketListener::new(loopback())));
    let mute: Vec<_> = (0..140).map(|_| Client::tcp(router)).collect();
    let (mut socket, face) = open(&rig, router, None);
    assert_eq!(mute[0].try_receive(), None);
    socket.send(Message::binary(vec![6; 9000])).unwrap();
    wait_for("an oversized message to end the face", || rig.faces.get(face.id).is_none().then_some(()));
}
