"""Whole connections with a stock host. Each scenario runs on any loop, and raises if it fails."""

import os
from dataclasses import dataclass
from typing import Any

import anyio

from interop import loops
from interop.peer import Peer, generate, web_context, web_pem
from p2pident.conformance.proofs import id_of

ECHO, AGENT = "/echo/1.0.0", "p2pident-interop"
STREAMS, STREAM_BYTES = 3, 1_500_000
SWARM_KEY = f"/key/swarm/psk/1.0.0/\n/base16/\n{os.urandom(32).hex()}\n"
LISTEN_ADDRESSES = {
    "tcp": "/ip4/127.0.0.1/tcp/0",
    "ws": "/ip4/127.0.0.1/tcp/0/ws",
    "wss": "/ip4/127.0.0.1/tcp/0/tls/ws",
    "quic-v1": "/ip4/127.0.0.1/udp/0/quic-v1",
}
_ANSWERED = {ECHO, "/ipfs/id/1.0.0", "/ipfs/ping/1.0.0"}
_TIMEOUT = 50


@dataclass(frozen=True)
class Setup:
    """One way for a node to be set up. The stock host has that one alone, and we our defaults."""

    transport: str
    security: str
    private: bool = False
    muxer: str = "yamux"

    def __str__(self) -> str:
        parts = [self.transport, *[self.security] * (self.transport != "quic-v1")]
        parts += [self.muxer] * (self.muxer != "yamux")
        return ", ".join(parts + ["private network"] * self.private)

    def start(self, peer: Peer, key: Any = None) -> str:
        """Start the stock host, and return its address."""
        fields: dict[str, Any] = {"transport": self.transport, "security": [self.security]}
        if self.transport == "wss":
            fields["web_pem"] = web_pem()
        if self.muxer != "yamux":
            fields["muxer"] = self.muxer
        if self.private:
            fields["swarm_key"] = SWARM_KEY
        return peer.call("start", private_key=(key or generate()).to_protobuf(), **fields)[
            "address"
        ]

    def options(self, *, server: bool) -> dict[str, Any]:
        """What `listen` or `connect` needs beyond its defaults."""
        options: dict[str, Any] = {"agent": AGENT}
        if self.transport == "wss":
            options["ssl_context"] = web_context(server=server)
        if server and self.muxer != "yamux":  # a dialer falls back on it by itself
            options["muxers"] = ("yamux", self.muxer)
        if self.private:
            options["swarm_key"] = SWARM_KEY.encode()
        return options

    def check(self, connection: Any) -> None:
        assert (connection.transport, connection.security) == (self.transport, self.security)
        assert self.transport == "quic-v1" or connection.muxer == self.muxer


NOISE, TLS, QUIC = Setup("tcp", "noise"), Setup("tcp", "tls"), Setup("quic-v1", "tls")
SETUPS = [
    NOISE,
    TLS,
    QUIC,
    Setup("ws", "noise"),
    Setup("ws", "tls"),
    Setup("wss", "noise"),
    Setup("tcp", "noise", private=True),
    Setup("ws", "tls", private=True),
]
MPLEX = Setup("tcp", "noise", muxer="mplex")
MPLEX_SETUPS = [MPLEX, Setup("tcp", "tls", muxer="mplex"), Setup("ws", "noise", muxer="mplex")]


async def ask(peer: Peer, op: str, **fields: Any) -> Any:
    return await anyio.to_thread.run_sync(lambda: peer.call(op, **fields))


def _without_peer(address: object) -> str:
    return str(address).partition("/p2p/")[0].replace("/wss", "/tls/ws")


async def echo_on_streams(connection: Any, count: int, size: int) -> None:
    async def send(stream: Any, data: bytes) -> None:
        await stream.send_all(data)
        await stream.send_eof()

    async def receive(stream: Any, data: bytes) -> None:
        assert await loops.read_to_end(stream) == data, "the echo differs"
        await stream.aclose()

    async with anyio.create_task_group() as tasks:
        for _ in range(count):
            # One answer before the next stream: Rust's libp2p-stream drops those that come at once.
            stream = await loops.open_stream(connection, ECHO)
            await stream.send_all(b"?")
            assert await stream.receive_some() == b"?"
            data = os.urandom(size)
            tasks.start_soon(send, stream, data)
            tasks.start_soon(receive, stream, data)


async def we_dial(peer: Peer, setup: Setup, idle: float = 0) -> None:
    ours, theirs = generate(), generate()
    address = await anyio.to_thread.run_sync(setup.start, peer, theirs)
    with anyio.fail_after(_TIMEOUT + idle):
        async with loops.connect(ours, address, **setup.options(server=False)) as connection:
            assert connection.remote_peer_id == id_of(theirs)
            setup.check(connection)
            info = await connection.identify()
            assert info.agent.startswith(peer.stack.agent), info
            assert set(info.protocols) >= _ANSWERED, info
            assert _without_peer(address) in map(_without_peer, info.addresses), info
            if setup.transport not in peer.stack.observes_nothing_on:
                assert str(info.observed_address).startswith("/ip4/127.0.0.1/"), info
            if peer.stack.sends_record:
                assert info.record.peer_id == id_of(theirs)
            assert (await ask(peer, "accepted"))["peer_id"] == str(id_of(ours))
            await anyio.sleep(idle)
            assert await connection.ping() > 0
            await echo_on_streams(connection, STREAMS, STREAM_BYTES)


async def they_dial(peer: Peer, setup: Setup, idle: float = 0) -> None:
    ours, theirs, connections = generate(), generate(), []

    async def echo(stream: Any) -> None:
        connections.append(stream.connection)
        await loops.echo(stream)

    await anyio.to_thread.run_sync(setup.start, peer, theirs)
    where, options = LISTEN_ADDRESSES[setup.transport], setup.options(server=True)
    with anyio.fail_after(_TIMEOUT + idle):
        async with loops.listen(ours, {ECHO: echo}, where, **options) as listener:
            address = str(listener.addresses[0])
            info = await ask(peer, "identify", address=address)
            assert (info["peer_id"], info["agent"]) == (str(id_of(ours)), AGENT), info
            assert set(info["protocols"]) >= _ANSWERED, info
            assert _without_peer(address) in map(_without_peer, info["addresses"]), info
            assert info["observed_address"].startswith("/ip4/127.0.0.1/"), info
            assert info["signed_record"] or not peer.stack.reads_record, "it took no signed record"
            await ask(peer, "echo", address=address, streams=1, size=1)
            await anyio.sleep(idle)
            await ask(peer, "ping", address=address)
            await ask(peer, "echo", address=address, streams=STREAMS, size=STREAM_BYTES)
            connection = connections[0]
            assert connections == [connection] * (1 + STREAMS), "it had to connect again"
            assert connection.remote_peer_id == id_of(theirs)
            setup.check(connection)
            assert await connection.ping() > 0  # the listener's end opens streams too
