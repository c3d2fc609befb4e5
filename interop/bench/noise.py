"""Handshakes and encrypted streams. Both ends run in one process, on Ed25519 keys."""

import contextlib
import functools
import os
from collections.abc import Awaitable, Callable
from typing import Any

import trio
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from libp2p.crypto import ed25519, x25519
from libp2p.io.trio import TrioTCPStream
from libp2p.network.connection.raw_connection import RawConnection
from libp2p.security.noise.transport import Transport
from nacl import bindings as sodium

from interop.bench import noise_aio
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
from p2pident._protocols.noise.channel import MAX_PLAINTEXT_SIZE
from p2pident.handshake import NoiseHandshake
from p2pident.net import secure_inbound, secure_outbound, socket_io
from p2pident.net.secure_stream import _descriptor_of, wire_of

Upgrade = Callable[[trio.SocketStream], Awaitable[Any]]
Pair = tuple[Any, Any]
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


class Floor:
    """The three messages and the curve operations, with no hashing, parsing or timeout."""

    def __init__(self) -> None:
        self._curve_operations = _bare_handshake()

    async def outbound(self, stream: trio.SocketStream) -> None:
        send, receive, _ = wire_of(stream)
        await send(bytes(34))
        await receive(4096)
        self._curve_operations(None)
        await send(bytes(170))

    async def inbound(self, stream: trio.SocketStream) -> None:
        send, receive, _ = wire_of(stream)
        await receive(4096)
        await send(bytes(202))
        await receive(4096)


async def _secure_all(stack: Ours | Theirs | Floor, pairs: list[Pair]) -> Pair:
    """Run one handshake after another, and give the two ends of the last."""
    ends = [None, None]

    async def upgrade_all(end: int, upgrade: Upgrade) -> None:
        for pair in pairs:
            ends[end] = await upgrade(pair[end])

    async with trio.open_nursery() as nursery:
        nursery.start_soon(upgrade_all, 0, stack.outbound)
        nursery.start_soon(upgrade_all, 1, stack.inbound)
    return ends[0], ends[1]


def _on_connections(count: int, work: Callable[[list[Pair]], Awaitable[Timing]]) -> Contender:
    async def run() -> Timing:
        async with contextlib.AsyncExitStack() as stack:
            keep = stack.enter_async_context
            listener = await keep(*await trio.open_tcp_listeners(0, host="127.0.0.1"))
            connect = functools.partial(trio.open_tcp_stream, *listener.socket.getsockname())
            return await work(
                [
                    (await keep(await connect()), await keep(await listener.accept()))
                    for _ in range(count)
                ]
            )

    return lambda: trio.run(run)


def _handshakes(stack: Ours | Theirs | Floor, count: int) -> Contender:
    async def work(pairs: list[Pair]) -> Timing:
        watch = Stopwatch()
        await _secure_all(stack, pairs)
        return watch.per(count)

    return _on_connections(count, work)


def _stream(stack: Ours | Theirs, message: bytes, count: int) -> Contender:
    async def send_all(send: Callable[[bytes], Awaitable[None]]) -> None:
        for _ in range(count):
            await send(message)

    async def work(pairs: list[Pair]) -> Timing:
        near, far = await _secure_all(stack, pairs)
        receive, left, watch = getattr(far, stack.receive), count * len(message), Stopwatch()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(send_all, getattr(near, stack.send))
            while left:
                left -= len(await receive())
        return watch.per(count)

    return _on_connections(1, work)


def _bare_stream(message: bytes, count: int) -> Contender:
    """The cipher both ways, and the same system calls and checkpoints, with no framing."""
    cipher, nonce = ChaCha20Poly1305(os.urandom(32)), bytes(12)
    pieces = [
        message[at : at + MAX_PLAINTEXT_SIZE] for at in range(0, len(message), MAX_PLAINTEXT_SIZE)
    ]
    sealed = [cipher.encrypt(nonce, piece, None) for piece in pieces] * count

    async def send_all(stream: trio.SocketStream) -> None:
        descriptor = _descriptor_of(stream)
        for piece in pieces * count:
            await trio.lowlevel.checkpoint_if_cancelled()
            frame = cipher.encrypt(nonce, piece, None)
            if (sent := socket_io.try_send(descriptor, frame)) == len(frame):
                await trio.lowlevel.cancel_shielded_checkpoint()
            else:
                await stream.send_all(memoryview(frame)[sent:])

    async def work(pairs: list[Pair]) -> Timing:
        near, far, held, watch = pairs[0][0], _descriptor_of(pairs[0][1]), 0, Stopwatch()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(send_all, near)
            for frame in sealed:
                while held < len(frame):
                    held += len(await socket_io.receive(far))
                held -= len(frame)
                cipher.decrypt(nonce, frame, None)
        return watch.per(count)

    return _on_connections(1, work)


def _in_memory(_: object) -> None:
    client = NoiseHandshake(CLIENT, initiator=True, expect=SERVER_ID)
    server = NoiseHandshake(SERVER, initiator=False)
    server.start()
    server.receive(client.receive(server.receive(client.start())))
    assert server.done


def _bare_handshake() -> Callable[[object], None]:
    """At each end: a new key, three exchanges and a verification. We sign once for all."""
    static_public = sodium.crypto_scalarmult_base(static := os.urandom(32))
    public, secret = sodium.crypto_sign_keypair()
    signed = sodium.crypto_sign(bytes(56), secret)

    def run(_: object) -> None:
        for _ in range(2):
            ephemeral_public = sodium.crypto_scalarmult_base(ephemeral := os.urandom(32))
            sodium.crypto_scalarmult(ephemeral, static_public)
            sodium.crypto_scalarmult(ephemeral, static_public)
            sodium.crypto_scalarmult(static, ephemeral_public)
            sodium.crypto_sign_open(signed, public)

    return run


def handshake(go: Peer) -> None:
    count, bare = 100, _bare_handshake()
    row(
        "Noise handshake on Trio, both ends",
        {
            US: _handshakes(Ours(), count),
            PY: _handshakes(Theirs(), count),
            GO: in_go(go, "handshake on TCP", count),
            BARE: _handshakes(Floor(), count),
        },
        Target(PY, speed=2),
        Target(GO, time=1, clock="cpu"),
        rounds=41,
    )
    row(
        "a whole connection on uvloop, both ends",
        {US: noise_aio.dials(count), PY: _handshakes(Theirs(), count)},
        Target(PY),
    )
    row(
        "Noise handshake without I/O, both ends",
        {
            US: each(_in_memory, lambda: range(count)),
            GO: in_go(go, "handshake in memory", count),
            BARE: each(bare, lambda: range(count)),
        },
        Target(BARE, time=1.5),
        rounds=41,
    )


def stream(go: Peer) -> None:
    for size, count in ((100, 3000), (16_384, 1000), (65_519, 500), (2**20, 30)):
        message = os.urandom(size)
        in_their_go = in_go(go, "stream", count, message=message)
        contenders = {
            US: _stream(Ours(), message, count),
            PY: _stream(Theirs(), message, count),
            GO: in_their_go,
            BARE: _bare_stream(message, count),
        }
        row(f"stream on Trio, a write of {size:,} bytes", contenders, Target(PY, speed=2))
        contenders = {US: noise_aio.stream(message, count), GO: in_their_go}
        target = Target(GO, time=1.25 if size == 100 else None, clock="cpu")
        row(f"stream on uvloop, a write of {size:,} bytes", contenders, target)
