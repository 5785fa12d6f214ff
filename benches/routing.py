#!/usr/bin/env python3
"""How long 20 real routers on loopback take to converge: after the start, a silent cut, its repair, and a death.

Usage: [NAMEFWD=BINARY] benches/routing.py

A time ends when every FIB has been seen to lead to every router by a shortest path, and so without a loop.
"""

import json
import os
import select
import socket
import subprocess
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

ROUTERS = 20
NAMEFWD = os.environ.get(
    "NAMEFWD", str(Path(__file__).parent.parent / "target/release/namefwd")
)
PATIENCE_SECONDS = 12
# A ring with five chords. The first link is the one that is cut.
LINKS = [(i, (i + 1) % ROUTERS) for i in range(ROUTERS)] + [
    (i, i + 10) for i in range(1, 10, 2)
]
HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def bound_socket() -> socket.socket:
    udp = socket.socket(type=socket.SOCK_DGRAM)
    udp.bind(("127.0.0.1", 0))
    return udp


def free_ports() -> list[int]:
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(ROUTERS)]
    return [it.getsockname()[1] for it in sockets]


def relay(
    sockets: list[socket.socket], ports: list[int], is_cut: threading.Event
) -> None:
    """Carries the first link, so that it can be cut without either end being told."""
    while True:
        for ready in select.select(sockets, [], [])[0]:
            datagram = ready.recv(65536)
            other = 1 - sockets.index(ready)
            if not is_cut.is_set():
                sockets[other].sendto(datagram, ("127.0.0.1", ports[LINKS[0][other]]))


def config(router: int, ports: list[int], relay_ports: list[int]) -> str:
    address = f"127.0.0.1:{ports[router]}"
    text = f'name = "/net/r{router}"\n[routing]\nnetwork = "/net"\ntrust = "none"\n'
    text += f'[listen]\nudp = "{address}"\nhttp = "{address}"\n'
    for link in (link for link in LINKS if router in link):
        side = link.index(router)
        port = relay_ports[side] if link == LINKS[0] else ports[link[1 - side]]
        text += (
            f'[[face]]\nname = "{link[1 - side]}"\nuri = "udp4://127.0.0.1:{port}"\n'
        )
    return text


def distances_from(start: int, links: list[tuple[int, int]]) -> dict[int, int]:
    distances, frontier = {start: 0}, [start]
    for router in frontier:
        for other in (a + b - router for a, b in links if router in (a, b)):
            if other not in distances:
                distances[other] = distances[router] + 1
                frontier.append(other)
    return distances


def is_right(router: int, port: int, distances: list[dict[int, int]]) -> bool:
    try:
        status = json.load(HTTP.open(f"http://127.0.0.1:{port}/status.json", timeout=5))
    except OSError:
        return False
    names = {face["id"]: face["name"] for face in status["face_list"]}
    first_hops = {
        route["prefix"]: route["next_hops"][0] for route in status["route_list"]
    }
    for target in set(range(ROUTERS)) - {router}:
        hop, distance = first_hops.get(f"/net/r{target}"), distances[target].get(router)
        if hop is None or distance is None:
            if hop is not None or distance is not None:
                return False
            continue
        following = int(names[hop["face"]])
        is_nearer = (
            distances[target].get(following) == distance - 1
            and distances[router].get(following) == 1
        )
        if hop["cost"] != distance or not is_nearer:
            return False
    return True


def measure(what: str, ports: list[int], links: list[tuple[int, int]]) -> None:
    start = time.monotonic()
    distances = [distances_from(router, links) for router in range(ROUTERS)]
    alive = {router for link in links for router in link}
    while not all(is_right(router, ports[router], distances) for router in alive):
        if time.monotonic() - start > PATIENCE_SECONDS:
            raise SystemExit(f"{what}: not converged")
        time.sleep(0.05)
    print(f"{what:32}{time.monotonic() - start:.2f} s", flush=True)
    time.sleep(3)


def main() -> None:
    sockets, ports, is_cut = (
        [bound_socket(), bound_socket()],
        free_ports(),
        threading.Event(),
    )
    threading.Thread(target=relay, args=(sockets, ports, is_cut), daemon=True).start()
    routers: list[subprocess.Popen[bytes]] = []
    with tempfile.TemporaryDirectory() as folder:
        try:
            for router in range(ROUTERS):
                path = Path(folder, f"{router}.toml")
                path.write_text(
                    config(router, ports, [it.getsockname()[1] for it in sockets])
                )
                routers.append(
                    subprocess.Popen(
                        [NAMEFWD, "run", "--log-level", "error", "--config", path]
                    )
                )
            measure("from the last router's launch", ports, LINKS)
            is_cut.set()
            measure("after a link goes silent", ports, LINKS[1:])
            is_cut.clear()
            measure("after it is back", ports, LINKS)
            routers[5].kill()
            measure(
                "after a router is killed",
                ports,
                [link for link in LINKS if 5 not in link],
            )
        finally:
            for process in routers:
                process.kill()
                process.wait()


if __name__ == "__main__":
    main()
