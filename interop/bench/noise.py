"""Handshakes and encrypted streams. Both ends run in one process, on Ed25519 keys."""

import contextlib
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import trio
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from libp2p.crypto import ed25519, x25519
from libp2p.io.trio import TrioTCPStream
from libp2p.network.connection.raw_connection import RawConnection
from libp2p.security.noise.transport import Transport
from nacl import bindings as sodium

from interop.bench.timing import (
    BARE,
    GO,
    PY,
    US,
    Contender,
    Stopwatch,
    Target,
    Timing,
    each,
    in_go,
    row,
)
from interop.peer import Peer
from p2pident import PeerId, PrivateKey
from p2pident.handshake import NoiseHandshake
from p2pident.net import secure_inbound, secure_outbound

Upgrade = Callable[[trio.SocketStream], Awaitable[Any]]
CLIENT, SERVER = PrivateKey.generate(), PrivateKey.generate()
SERVER_ID = PeerId.from_public_key(SERVER.public_key)


class Ours:
    async def outbound(self, stream: trio.SocketStream) -> Any:
        return await secure_outbound(stream, CLIENT, expect=SERVER_ID)

    async def inbound(self, stream: trio.SocketStream) -> Any:
        return await secure_inbound(stream, SERVER)

    send, receive = "send_all", "receive_some"


class Theirs:
    def __init__(self) -> None:
        self._client, self._server = (
            Transport(ed25519.create_new_key_pair(), x25519.create_new_key_pair().private_key)
            for _ in range(2)
        )

    async def outbound(self, stream: trio.SocketStream) -> Any:
        raw = RawConnection(TrioTCPStream(stream), True)
        return await self._client.secure_outbound(raw, self._server.local_peer)

    async def inbound(self, stream: trio.SocketStream) -> Any:
        return await self._server.secure_inbound(RawConnection(TrioTCPStream(stream), False))

    send, receive = "write", "read"


@contextlib.asynccontextmanager
async def _secured(stack: Ours | Theirs, listener: trio.SocketListener) -> AsyncIterator[list[Any]]:
    ends = [None, None]

    async def upgrade(index: int, how: Upgrade, stream: trio.SocketStream) -> None:
        ends[index] = await how(stream)

    with trio.socket.socket() as near:
        await near.connect(listener.socket.getsockname())
        with (far := await listener.accept()).socket:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(upgrade, 1, stack.inbound, far)
                await upgrade(0, stack.outbound, trio.SocketStream(near))
            yield ends


def _with_listener(work: Callable[[trio.SocketListener], Awaitable[Timing]]) -> Contender:
    async def run() -> Timing:
        (listener,) = await trio.open_tcp_listeners(0, host="127.0.0.1")
        async with listener:
            return await work(listener)

    return lambda: trio.run(run)


def _handshakes(stack: Ours | Theirs, count: int) -> Contender:
    async def work(listener: trio.SocketListener) -> Timing:
        watch = Stopwatch()
        for _ in range(count):
            async with _secured(stack, listener):
                pass
        return watch.per(count)

    return _with_listener(work)


def _stream(stack: Ours | Theirs, message: bytes, count: int) -> Contender:
    async def send_all(send: Callable[[bytes], Awaitable[None]]) -> None:
        for _ in range(count):
            await send(message)

    async def work(listener: trio.SocketListener) -> Timing:
        async with _secured(stack, listener) as (near, far), trio.open_nursery() as nursery:
            receive, left = getattr(far, stack.receive), count * len(message)
            watch = Stopwatch()
            nursery.start_soon(send_all, getattr(near, stack.send))
            while left:
                left -= len(await receive())
            return watch.per(count)

    return _with_listener(work)


def _in_memory(_: object) -> None:
    client = NoiseHandshake(CLIENT, initiator=True, expect=SERVER_ID)
    server = NoiseHandshake(SERVER, initiator=False)
    server.start()
    server.receive(client.receive(server.receive(client.start())))
    assert server.done


def _bare_handshake() -> Callable[[object], None]:
    """At each end: a new key, three exchanges and a verification. We sign once for all."""
    static = X25519PrivateKey.generate()
    public, secret = sodium.crypto_sign_keypair()
    static_public, signed = static.public_key(), sodium.crypto_sign(bytes(56), secret)

    def run(_: object) -> None:
        for _ in range(2):
            ephemeral = X25519PrivateKey.generate()
            ephemeral.exchange(static_public)
            ephemeral.exchange(static_public)
            static.exchange(ephemeral.public_key())
            sodium.crypto_sign_open(signed, public)

    return run


def handshake(go: Peer) -> None:
    count, bare = 200, _bare_handshake()
    row(
        "Noise handshake on loopback TCP, both ends",
        {
            US: _handshakes(Ours(), count),
            PY: _handshakes(Theirs(), count),
            GO: in_go(go, "handshake on TCP", count),
        },
        Target(PY, speed=2),
        Target(GO, time=1, clock="cpu"),
    )
    row(
        "Noise handshake without I/O, both ends",
        {
            US: each(_in_memory, lambda: range(count)),
            GO: in_go(go, "handshake in memory", count),
            BARE: each(bare, lambda: range(count)),
        },
        Target(BARE, time=1.5),
    )


def stream(go: Peer) -> None:
    cipher, nonce = ChaCha20Poly1305(os.urandom(32)), bytes(12)
    for title, size, count, target in (
        ("encrypted stream, one 64 KiB write", 65_536, 1000, Target(PY, speed=2)),
        ("encrypted stream, one 100-byte write", 100, 3000, Target(PY)),
    ):
        message = os.urandom(size)
        contenders = {
            US: _stream(Ours(), message, count),
            PY: _stream(Theirs(), message, count),
            GO: in_go(go, "stream", count, message=message),
            BARE: each(
                lambda data: cipher.decrypt(nonce, cipher.encrypt(nonce, data, None), None),
                lambda m=message, n=count: [m] * n,
            ),
        }
        row(title, contenders, target)
