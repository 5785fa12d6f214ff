"""Applications that use python-ndn as its documentation shows.

serve NAME    publishes the file `in` without metadata, registering with the old signed form
fetch NAME    writes the object to the file `out`
manage URI    runs every management command, with a face to URI, and checks the datasets
"""

import sys
from pathlib import Path

from ndn import appv2
from ndn.app import NDNApp
from ndn.app_support import nfd_mgmt as nfd
from ndn.app_support.segment_fetcher import segment_fetcher
from ndn.encoding import Component, Name, parse_and_check_tl
from ndn.security import DigestSha256Signer, KeychainDigest


def serve(uri):
    app, content = NDNApp(keychain=KeychainDigest()), Path("in").read_bytes()
    chunks = [content[at : at + 4400] for at in range(0, len(content), 4400)]
    versioned, last = (
        Name.from_str(f"{uri}/v=7"),
        Component.from_segment(len(chunks) - 1),
    )

    @app.route(uri)
    def answer(name, _param, _app_param):
        number = (
            Component.to_number(name[-1])
            if Component.get_type(name[-1]) == Component.TYPE_SEGMENT
            else 0
        )
        segment = [*versioned, Component.from_segment(number)]
        if number < len(chunks) and Name.is_prefix(name, segment):
            app.put_data(
                segment, chunks[number], freshness_period=10_000, final_block_id=last
            )

    app.run_forever()


def fetch(uri, freshness="fresh"):
    app = NDNApp(keychain=KeychainDigest())

    async def main():
        fresh = freshness == "fresh"
        segments = segment_fetcher(app, uri, retry_times=15, must_be_fresh=fresh)
        chunks = [bytes(chunk) async for chunk in segments]
        Path("out").write_bytes(b"".join(chunks))
        app.shutdown()

    app.run_forever(main())


class Manager:
    def __init__(self):
        self.app = appv2.NDNApp()

    async def send(self, verb, **fields):
        name, signer = (
            nfd.make_command_v2(*verb.split("/"), **fields),
            DigestSha256Signer(for_interest=True),
        )
        return (
            await self.app.express(name, appv2.pass_all, b"", signer, lifetime=30_000)
        )[1]

    async def command(self, verb, expected=200, **fields):
        reply = nfd.parse_response(await self.send(verb, **fields))
        assert reply["status_code"] == expected, (verb, reply)
        return reply

    async def face_command(self, verb, **fields):
        # python-ndn cannot read the fields that NFD puts after Flags in these replies, so only the code is read.
        assert (
            bytes(parse_and_check_tl(await self.send(verb, **fields), 101)[:3])
            == b"\x66\x01\xc8"
        ), verb

    async def dataset(self, path):
        name = f"/localhost/nfd/{path}"
        reply = await self.app.express(
            name,
            appv2.pass_all,
            can_be_prefix=True,
            must_be_fresh=True,
            lifetime=30_000,
        )
        return reply[1] or b""

    async def query(self, uri):
        query = nfd.FaceQueryFilter()
        query.face_query_filter = nfd.FaceQueryFilterValue()
        query.face_query_filter.uri = uri
        component = Component.to_str(Component.from_bytes(query.encode()))
        return nfd.FaceStatusMsg.parse(
            await self.dataset(f"faces/query/{component}")
        ).face_status

    async def check_routes(self, face):
        await self.command(
            "rib/register",
            name="/a",
            face_id=face,
            origin=255,
            cost=10,
            expiration_period=3_600_000,
        )
        await self.command("fib/add-nexthop", name="/b", face_id=face, cost=3)
        await self.command("fib/add-nexthop", 410, name="/b", face_id=9999)
        (entry,) = nfd.RibStatus.parse(await self.dataset("rib/list")).entries
        route = entry.routes[0]
        assert (Name.to_str(entry.name), route.face_id, route.origin, route.cost) == (
            "/a",
            face,
            255,
            10,
        )
        fib = nfd.FibStatus.parse(await self.dataset("fib/list")).entries
        assert {Name.to_str(it.name): it.next_hop_records[0].cost for it in fib} == {
            "/localhost/nfd": 0,
            "/a": 10,
            "/b": 3,
        }
        await self.command("rib/unregister", name="/a", face_id=face, origin=255)
        await self.command("fib/remove-nexthop", name="/b", face_id=face)
        assert (
            nfd.GeneralStatus.parse(await self.dataset("status/general")).n_fib_entries
            == 1
        )

    async def check_strategies_and_cache(self):
        await self.command(
            "strategy-choice/set",
            name="/a",
            strategy="/localhost/nfd/strategy/multicast",
        )
        choices = nfd.StrategyChoiceMsg.parse(
            await self.dataset("strategy-choice/list")
        ).strategy_choices
        chosen = {Name.to_str(it.name): Name.to_str(it.strategy.name) for it in choices}
        assert chosen["/a"] == "/localhost/nfd/strategy/multicast/v=5", chosen
        await self.command("strategy-choice/unset", name="/a")
        assert (await self.command("cs/config", capacity=77))["capacity"] == 77
        assert (
            nfd.CsInfo.parse(
                parse_and_check_tl(await self.dataset("cs/info"), 128)
            ).capacity
            == 77
        )
        assert (await self.command("cs/erase", name="/a"))["count"] == 0

    async def check(self, uri):
        try:
            await self.face_command("faces/create", uri=uri)
            (face,) = await self.query(uri)
            await self.face_command("faces/update", face_id=face.face_id, mtu=1300)
            faces = nfd.FaceStatusMsg.parse(
                await self.dataset("faces/list")
            ).face_status
            assert [it.mtu for it in faces if it.uri == uri] == [1300]
            assert b"unix://" in bytes(await self.dataset("faces/channels"))
            event = nfd.FaceEventNotification.parse(
                await self.dataset("faces/events/seq=1")
            ).event
            assert (event.face_event_kind, event.uri) == (
                nfd.FaceEventKind.CREATED,
                uri,
            )
            await self.check_routes(face.face_id)
            await self.check_strategies_and_cache()
            await self.command("faces/destroy", face_id=face.face_id)
            assert not await self.query(uri)
        finally:
            self.app.shutdown()


def manage(uri):
    manager = Manager()
    manager.app.run_forever(manager.check(uri))


{"serve": serve, "fetch": fetch, "manage": manage}[sys.argv[1]](*sys.argv[2:])
