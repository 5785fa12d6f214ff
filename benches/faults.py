#!/usr/bin/env python3
"""Measures how real routers get over faults. It needs root, and all traffic stays in namespaces that it makes.

    benches/faults.py ring [--link later] [--loss carrier] [--neighbour nfd] [--scheme tcp]
    benches/faults.py redial [--loss carrier]
    benches/faults.py isolation [--unprivileged] [--rate 200]

Each takes about 25 s. NAMEFWD names the binary; the default is target/release/namefwd.
"""

import argparse
import itertools
import json
import os
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

NAMEFWD = str(Path(os.environ.get("NAMEFWD", "target/release/namefwd")).resolve())
NFD_CONFIG = Path(__file__).resolve().parent.parent / "tests/support/nfd.conf"
CHEAP_RATE, BACKUP_RATE = 20, 10
DEAD_HOSTS = (7, 8, 9)


def seconds_until(condition: Callable[[], bool], limit: float = 30) -> float:
    start = time.monotonic()
    while not condition():
        if time.monotonic() - start > limit:
            raise TimeoutError(f"gave up after {limit} s")
        time.sleep(0.05)
    return time.monotonic() - start


class Host:
    """A network namespace that lasts as long as the stack, with a folder and at most one router."""

    def __init__(self, stack: ExitStack) -> None:
        self.stack = stack
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        transport = f"unix://{self.folder}/nfd.sock"
        self.environment = {
            **os.environ,
            "HOME": str(self.folder),
            "NDN_CLIENT_TRANSPORT": transport,
        }
        self.enter: list[str] = []
        self.pid = self.spawn(
            "host",
            "unshare",
            "--net",
            "sh",
            "-c",
            "echo inside; exec sleep 600",
            until="inside",
        ).pid
        self.enter = ["nsenter", f"--net=/proc/{self.pid}/ns/net"]
        self.sh("ip link set lo up")

    def spawn(
        self, log: str, *command: str, until: str = ""
    ) -> "subprocess.Popen[bytes]":
        with open(self.folder / log, "wb") as out:
            process = subprocess.Popen(
                [*self.enter, *command],
                stdout=out,
                stderr=out,
                env=self.environment,
                cwd=self.folder,
            )
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        if until:
            seconds_until(lambda: until in self.read(log))
        return process

    def read(self, log: str) -> str:
        return (self.folder / log).read_text()

    def sh(self, script: str) -> str:
        return subprocess.check_output(
            [*self.enter, "sh", "-ec", script], env=self.environment, text=True
        )

    def link(self, other: "Host", number: int) -> None:
        """This end is 10.0.NUMBER.1, and the other 10.0.NUMBER.2."""
        self.sh(
            f"ip link add link{number} mtu 9000 type veth peer name link{number} mtu 9000 netns {other.pid}"
        )
        for end, host in enumerate((self, other), 1):
            host.sh(
                f"ip address add 10.0.{number}.{end}/24 dev link{number}; ip link set link{number} up"
            )

    def limit(self, number: int, megabits: int) -> None:
        self.sh(
            f"tc qdisc add dev link{number} root tbf rate {megabits}mbit burst 32kb latency 50ms"
        )

    def set_cut(self, number: int, loss: str, is_cut: bool) -> None:
        if loss == "carrier":
            self.sh(f"ip link set link{number} {'down' if is_cut else 'up'}")
        elif is_cut:
            chains = (("input", "iifname"), ("postrouting", "oifname"))
            chain = "chain {0} {{ type filter hook {0} priority 0; {1} link{2} drop; }}"
            rules = [chain.format(hook, way, number) for hook, way in chains]
            self.sh(f"nft 'table ip cut {{ {'; '.join(rules)}; }}'")
        else:
            self.sh("nft delete table ip cut")

    def start_router(self, routes: list[tuple[str, str, int]], *wrapper: str) -> None:
        """Each route is a prefix, a URI and a cost."""
        config = f"[listen]\nunix = '{self.folder}/nfd.sock'\nudp = ['0.0.0.0:6363']\ntcp = ['0.0.0.0:6363']\n"
        config += (
            "[cache]\ncapacity = 0\n[forwarding]\nworkers = 1\nstrategy = 'failover'\n"
        )
        # These faces carry only Interests. Without their marks, the router's count is of those on Data.
        for uri in sorted({uri for _, uri, _ in routes}):
            config += f"[[face]]\nuri = '{uri}'\ncongestion_marking = false\n"
        for prefix, uri, cost in routes:
            config += f"[[route]]\nprefix = '{prefix}'\nface = '{uri}'\ncost = {cost}\n"
        (self.folder / "router.toml").write_text(config)
        self.spawn(
            "router", *wrapper, NAMEFWD, "run", "--config", "router.toml", until="ready"
        )

    def start_nfd(self, routes: list[tuple[str, str, int]]) -> None:
        config = NFD_CONFIG.read_text().replace("{unix}", f"{self.folder}/nfd.sock")
        (self.folder / "nfd.conf").write_text(config)
        self.spawn("router", "nfd", "--config", "nfd.conf")
        seconds_until((self.folder / "nfd.sock").exists)
        seconds_until(lambda: "/localhost/nfd/rib" in self.sh("nfdc fib 2>&1 || true"))
        for prefix, uri, cost in routes:
            self.sh(
                f"nfdc face create {uri} permanent; nfdc route add {prefix} {uri} cost {cost}"
            )

    def start_ndnd(self, routes: list[tuple[str, str, int]]) -> None:
        config = f"faces:\n  unix:\n    socket_path: {self.folder}/nfd.sock\n"
        (self.folder / "ndnd.yml").write_text(config)
        self.spawn("router", "ndnd", "fw", "run", "ndnd.yml")
        seconds_until((self.folder / "nfd.sock").exists)
        for prefix, uri, cost in routes:
            self.sh(f"ndnd fw route-add prefix={prefix} face={uri} cost={cost}")

    def status(self) -> Any:
        return json.loads(self.sh(f"{NAMEFWD} status --json"))

    def serve(self) -> None:
        self.sh(f"truncate -s 1G {self.folder}/file")
        self.spawn("put", NAMEFWD, "put", "/file/v=1", "file", until="serving")
        self.spawn("pings", NAMEFWD, "ping", "--serve", "/ping")

    def start_transfer(self) -> None:
        self.spawn("fetched", NAMEFWD, "get", "/file/v=1", "--quiet")
        seconds_until(lambda: self.fetched() > 100_000)

    def fetched(self) -> int:
        return (self.folder / "fetched").stat().st_size

    def rate(self, seconds: float) -> float:
        """Of content written in order, in Mb/s."""
        start, before = time.monotonic(), self.fetched()
        time.sleep(seconds)
        return (self.fetched() - before) * 8e-6 / (time.monotonic() - start)

    def received(self, number: int) -> int:
        devices = Path(f"/proc/{self.pid}/net/dev").read_text()
        return int(devices.split(f"link{number}:")[1].split()[0])


def ring(stack: ExitStack, options: argparse.Namespace) -> None:
    """Link N joins host N to the next. The consumer is on host 0 and the producer on host 2."""
    hosts = [Host(stack) for _ in range(5)]
    for number, host in enumerate(hosts):
        host.link(hosts[(number + 1) % 5], number)
    near, far = hosts[0], hosts[2]
    far.limit(1, CHEAP_RATE)
    far.limit(2, BACKUP_RATE)
    far.start_router([])
    far.serve()
    for number in (1, 3, 4, 0):
        ways = [
            (f"10.0.{number}.2", (7 - number) % 5),
            (f"10.0.{(number + 4) % 5}.1", (number + 3) % 5),
        ]
        routes = [
            (prefix, f"{options.scheme}4://{peer}:6363", cost)
            for prefix in ("/file", "/ping")
            for peer, cost in ways
        ]
        if number == 1 and options.neighbour != "namefwd":
            start = (
                hosts[1].start_nfd
                if options.neighbour == "nfd"
                else hosts[1].start_ndnd
            )
            start([route for route in routes if "10.0.1.2" in route[1]])
        else:
            hosts[number].start_router(routes)
    near.start_transfer()
    near.spawn(
        "ping", NAMEFWD, "ping", "/ping", "--count", "600", "--interval", "100ms"
    )
    time.sleep(3)
    print(f"before the cut: {near.rate(2):.1f} Mb/s of {CHEAP_RATE}")

    link = 0 if options.link == "first" else 1
    watcher = hosts[link] if link == 0 or options.neighbour == "namefwd" else None
    downs = hosts[link].read("router").count("face down")
    hosts[link + 1].set_cut(link, options.loss, True)
    cut = time.monotonic()
    time.sleep(0.1)
    answers = near.read("ping").count(" ms")
    print(
        f"pings are answered after {0.1 + seconds_until(lambda: near.read('ping').count(' ms') > answers):.1f} s"
    )
    down_after = None
    samples: list[tuple[float, int]] = []
    while (elapsed := time.monotonic() - cut) < 10:
        samples.append((elapsed, near.fetched()))
        if (
            watcher
            and not down_after
            and watcher.read("router").count("face down") > downs
        ):
            down_after = elapsed
            print(f"the face is down after {elapsed:.1f} s")
        time.sleep(0.05)
    for start_at, end_at in ((0, 5), (5, 10)):
        span = [sample for sample in samples if start_at <= sample[0] < end_at]
        rate = (span[-1][1] - span[0][1]) * 8e-6 / (span[-1][0] - span[0][0])
        print(
            f"{start_at} to {end_at} s after the cut: {rate / BACKUP_RATE:.2f} of the backup's rate"
        )

    hosts[link + 1].set_cut(link, options.loss, False)
    before = near.received(0)
    print(
        f"back on the cheap path after {seconds_until(lambda: near.received(0) > before + 300_000):.1f} s"
    )
    time.sleep(2)
    print(
        f"after the repair: {near.rate(2):.1f} Mb/s of {CHEAP_RATE}; pings lost: {near.read('ping').count('timed out')}"
    )


def redial(stack: ExitStack, options: argparse.Namespace) -> None:
    near, far = Host(stack), Host(stack)
    near.link(far, 0)
    far.limit(0, CHEAP_RATE)
    far.start_router([])
    far.serve()
    near.start_router([("/file", "tcp4://10.0.0.2:6363", 0)])
    near.start_transfer()
    time.sleep(1)
    far.set_cut(0, options.loss, True)
    time.sleep(17)
    far.set_cut(0, options.loss, False)
    repair, ups, before = (
        time.monotonic(),
        near.read("router").count("face up"),
        near.fetched(),
    )
    print(
        f"after 17 s, the face is up {seconds_until(lambda: near.read('router').count('face up') > ups):.1f} s later"
    )
    seconds_until(lambda: near.fetched() > before)
    print(f"the transfer goes on {time.monotonic() - repair:.1f} s after the repair")


def ask_the_dead(host: Host, seconds: float) -> None:
    """Sends 1,000 Interests a second towards each switched-off neighbour."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(f"{host.folder}/nfd.sock")
        start = time.monotonic()
        for tick in range(int(seconds * 100)):
            for dead, number in itertools.product(
                DEAD_HOSTS, range(10 * tick, 10 * tick + 10)
            ):
                name = b"\x08\x05dead%d\x08\x08%08d" % (dead, number)
                body = bytes([7, len(name)]) + name + b"\x0a\x04" + os.urandom(4)
                connection.sendall(bytes([5, len(body)]) + body)
            time.sleep(max(0, start + tick / 100 - time.monotonic()))


def isolation(stack: ExitStack, options: argparse.Namespace) -> None:
    """The bottleneck is in a host between the routers, so that the transfer has no queue at the far one."""
    near, middle, far = Host(stack), Host(stack), Host(stack)
    near.link(middle, 0)
    middle.link(far, 1)
    middle.sh("echo 1 >/proc/sys/net/ipv4/ip_forward")
    middle.limit(0, options.rate)
    near.sh("ip route add default via 10.0.0.2")
    far.sh("ip route add default via 10.0.1.1")
    wrapper = (
        ["setpriv", "--bounding-set=-net_admin", "--inh-caps=-net_admin"]
        if options.unprivileged
        else []
    )
    far.start_router(
        [(f"/dead{host}", f"udp4://10.0.1.{host}:6363", 0) for host in DEAD_HOSTS],
        *wrapper,
    )
    far.serve()
    near.start_router([("/file", "udp4://10.0.1.2:6363", 0)])
    near.start_transfer()
    time.sleep(2)

    def totals() -> tuple[int, int]:
        status = far.status()
        dead = [
            face
            for face in status["face_list"]
            if face["remote"].startswith("udp4://10.0.1.")
        ]
        return status["link_events"]["congestion_marks"], sum(
            face["out_interests"] for face in dead
        )

    marks, _ = totals()
    alone = near.rate(8)
    marks_alone = totals()[0] - marks
    print(f"alone: {alone:.1f} Mb/s, {marks_alone} marks")
    asking = threading.Thread(target=ask_the_dead, args=(far, 8))
    asking.start()
    ratio = near.rate(8) / alone
    asking.join()
    marks_after, sent = totals()
    print(
        f"with {sent / 8:.0f} Interests a second to the dead: {ratio:.2f} of that, ",
        end="",
    )
    print(f"{marks_after - marks - marks_alone} marks")


def main() -> None:
    cases = {case.__name__: case for case in (ring, redial, isolation)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("case", choices=cases)
    parser.add_argument("--link", choices=["first", "later"], default="first")
    parser.add_argument("--loss", choices=["packets", "carrier"], default="packets")
    parser.add_argument(
        "--neighbour", choices=["namefwd", "nfd", "ndnd"], default="namefwd"
    )
    parser.add_argument("--scheme", choices=["udp", "tcp"], default="udp")
    parser.add_argument(
        "--rate", type=int, default=200, help="of the healthy transfer, in Mb/s"
    )
    parser.add_argument(
        "--unprivileged", action="store_true", help="without CAP_NET_ADMIN"
    )
    options = parser.parse_args()
    with ExitStack() as stack:
        cases[options.case](stack, options)


if __name__ == "__main__":
    main()
