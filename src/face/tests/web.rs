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

fn close_code(socket: &mut WebSocket<TcpStream>) -> u16 {
    loop {
        if let Message::Close(frame) = socket.read().unwrap() {
            return frame.expect("a close frame with a code").code.into();
        }
    }
}

#[test]
fn only_listed_pages_and_plain_programs_get_a_local_face() {
    let rig = Rig::new(2);
    let router = rig.listen(Listener::WebSocket(WebSocketListener::new(loopback())));
    for (origin, is_local) in [
        (None, true),
        (Some("http://localhost:3000"), true),
        (Some("https://localhost"), true),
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
    assert_eq!(close_code(&mut socket), 1000);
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

#[test]
fn a_close_says_why() {
    let rig = Rig::new(1);
    let router = rig.listen(Listener::WebSocket(WebSocketListener::new(loopback())));
    let code_after = |bytes: &[u8]| {
        let (mut socket, _) = open(&rig, router, None);
        std::io::Write::write_all(socket.get_mut(), bytes).unwrap();
        close_code(&mut socket)
    };
    // Frames from a client, with a mask of zeros: too long, of an unknown kind, text that is not UTF-8, and a close.
    assert_eq!(code_after(&[&[0x82, 0xFE, 0x80, 0, 0, 0, 0, 0][..], &[6; 0x8000]].concat()), 1009);
    assert_eq!(code_after(&[0x83, 0x80, 0, 0, 0, 0]), 1002);
    assert_eq!(code_after(&[0x81, 0x81, 0, 0, 0, 0, 0xFF]), 1007);
    assert_eq!(code_after(&[0x88, 0x82, 0, 0, 0, 0, 0x0F, 0xA1]), 4001);

    let (mut held, _) = open(&rig, router, None);
    rig.faces.set_limits(Limits { connections: 1, ..Limits::default() });
    let (mut refused, _) = tungstenite::client(format!("ws://{router}/"), TcpStream::connect(router).unwrap()).unwrap();
    assert_eq!(close_code(&mut refused), 1013);
    rig.faces.shutdown();
    assert_eq!(close_code(&mut held), 1001);
}
