#!/usr/bin/env python3
"""Compares `namefwd get` with ndnget over a round trip of 100 ms, with and without loss.

Two routers are joined by a UDP relay that delays and drops, since not every kernel has netem.
Usage: [NAMEFWD=BINARY] benches/long_path.py [MEGABYTES], with ndnget on the PATH.
"""

import collections
import contextlib
import os
import random
import select
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

ONE_WAY_SECONDS = 0.05
SO_RCVBUFFORCE = 33


class Relay(threading.Thread):
    """Passes datagrams between the router at `far` and whoever else sends to it."""

    def __init__(self, far: tuple[str, int]) -> None:
        super().__init__(daemon=True)
        self.far = self.near = far
        self.loss = 0.0
        self.random = random.Random(1)
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        for option in (socket.SO_RCVBUF, SO_RCVBUFFORCE):
            with contextlib.suppress(PermissionError):
                self.socket.setsockopt(socket.SOL_SOCKET, option, 32 << 20)
        self.socket.bind(("127.0.0.1", 0))

    def run(self) -> None:
        queue: collections.deque[tuple[float, bytes, tuple[str, int]]]
        queue = collections.deque()
        while True:
            wait = max(0, queue[0][0] - time.monotonic()) if queue else None
            if select.select([self.socket], [], [], wait)[0]:
                datagram, sender = self.socket.recvfrom(65536)
                if sender != self.far:
                    self.near = sender
                receiver = self.near if sender == self.far else self.far
                if self.random.random() >= self.loss:
                    due = time.monotonic() + ONE_WAY_SECONDS
                    queue.append((due, datagram, receiver))
            if queue and queue[0][0] <= time.monotonic():
                self.socket.sendto(*queue.popleft()[1:])


def start(stack: contextlib.ExitStack, ready: str, *command: str) -> None:
    log = Path(f"{time.monotonic_ns()}.log")
    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output)
    stack.callback(process.wait)
    stack.callback(process.terminate)
    while ready not in log.read_text():
        if process.poll() is not None:
            sys.exit(log.read_text())
        time.sleep(0.05)


def measure(command: list[str], expected: bytes) -> float:
    """The rate in Mb/s, from the start of the program to its end."""
    with open("received", "wb") as output:
        began = time.monotonic()
        subprocess.run(command, stdout=output, check=True, timeout=120)
        seconds = time.monotonic() - began
    if Path("received").read_bytes() != expected:
        sys.exit(f"{command[0]} gave wrong bytes")
    return len(expected) * 8e-6 / seconds


def main(stack: contextlib.ExitStack) -> None:
    default = Path(__file__).parent / "../target/release/namefwd"
    namefwd = os.path.abspath(os.environ.get("NAMEFWD") or default)
    megabytes = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    os.chdir(folder)
    os.environ.update(HOME=folder, NDN_CLIENT_TRANSPORT=f"unix://{folder}/near.sock")
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        far = probe.getsockname()
    relay = Relay(far)
    relay.start()
    uri = f"udp4://127.0.0.1:{relay.socket.getsockname()[1]}"
    for router, port in (("far", far[1]), ("near", 0)):
        listen = f'unix = "{folder}/{router}.sock"\nudp = ["127.0.0.1:{port}"]'
        Path(f"{router}.toml").write_text(f"[listen]\n{listen}\n[cache]\ncapacity = 0")
        start(stack, "ready", namefwd, "run", "--config", f"{router}.toml")
    route = [namefwd, "route", "add", "/p", uri]
    subprocess.run(route, check=True, stdout=subprocess.DEVNULL)
    os.mkdir("site")
    transport = f"--transport={folder}/far.sock"
    start(stack, "serving", namefwd, "serve", "/p", "site", transport)

    for relay.loss, size in ((0.0, megabytes), (0.001, megabytes // 2)):
        content = os.urandom(size * 1_000_000)
        rates = []
        for index, program in enumerate(([namefwd, "get"], ["ndnget"])):
            file = f"{relay.loss}-{index}"
            Path("site", file).write_bytes(content)
            relay.random.seed(1)
            rates.append(measure([*program, "-q", f"/p/{file}"], content))
        ours, theirs = rates
        print(
            f"{size} MB, loss {relay.loss:.1%} each way: get {ours:.0f} Mb/s,",
            f"ndnget {theirs:.0f} Mb/s, ratio {ours / theirs:.2f}",
        )


with contextlib.ExitStack() as cleanup:
    main(cleanup)
