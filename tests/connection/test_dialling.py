"""What a dial does, on every loop."""

import asyncio
import contextlib
import errno
import math
import socket
import types

import anyio
import pytest
from multiaddr import Multiaddr

from p2pident import KeyType, errors
from p2pident._connection import sockets
from p2pident._connection.address import parse_address
from p2pident.handshake import Extensions, NoiseHandshake
from tests.connection.loops import (
    ALICE,
    BOB,
    CAROL,
    HEADER,
    OPENING,
    StuckSigner,
    accept,
    address_of,
    descriptors,
    needs_linux,
    no_collection,
    no_leaks,
    on_every_loop,
    port_of,
    receive,
    until,
)
from tests.support import id_of

pytestmark = no_leaks


@on_every_loop
async def test_addresses_in_every_form(loop):
    async with loop.serving() as address:
        assert address.startswith("/ip4/127.0.0.1/tcp/")
        assert address.endswith(f"/p2p/{id_of(BOB)}")
        named = [address.replace("/ip4/127.0.0.1", f"/{dns}/localhost") for dns in ("dns", "dns4")]
        for form in (address, Multiaddr(address), address.split("/p2p/")[0], *named):
            assert await loop.is_served(form)


@on_every_loop
@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("/ip4/127.0.0.1/udp/1/quic-v1", "uses quic-v1"),
        ("/ip4/127.0.0.1/tcp/1/ws", "uses ws"),
        (f"/ip4/127.0.0.1/tcp/1/p2p/{id_of(BOB)}/p2p-circuit", "uses p2p-circuit"),
        ("127.0.0.1:1", "not an ip4"),
        ("/ip4/localhost/tcp/1", "invalid ip4 host"),
        ("/ip4/127.0.0.1/tcp/65536", "TCP port"),
    ],
)
async def test_other_addresses_are_refused(loop, address, message):
    with pytest.raises(errors.InvalidAddress, match=message):
        await loop.dial(ALICE, address)


@on_every_loop
async def test_a_closed_port(loop):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(errors.ConnectionFailed, match=r"cannot reach .* refused"):
            await loop.dial(ALICE, address_of(unused))


@on_every_loop
async def test_the_wrong_peer_never_learns_who_dialled(loop, caplog):
    caplog.set_level("INFO", loop.logger)
    seen = []
    async with loop.serving(admit=seen.append) as address:
        with pytest.raises(errors.PeerIdMismatch):
            await loop.dial(ALICE, address.replace(str(id_of(BOB)), str(id_of(CAROL))))
        with pytest.raises(errors.PeerIdMismatch):
            await loop.dial(ALICE, address.split("/p2p/")[0], expect=str(id_of(CAROL)))
        with pytest.raises(errors.KeyTypeNotAllowed):
            await loop.dial(ALICE, address, allowed_types=[KeyType.ED25519])
        with pytest.raises(errors.MalformedMessage, match="prologue"):
            await loop.dial(ALICE, address, prologue=b"another network")
        await until(lambda: caplog.text.count("hung up") == 4)
        with pytest.raises(errors.InvalidAddress, match="different peers"):
            await loop.dial(ALICE, address, expect=id_of(CAROL))
    assert seen == []


@on_every_loop
@pytest.mark.parametrize(
    ("offered", "accepted", "muxer"),
    [("ab", "ba", "a"), ("abc", "cb", "b"), ("a", "b", None), ("", "a", None), ("a", "", None)],
)
async def test_the_dialers_first_common_muxer_wins(loop, offered, accepted, muxer):
    async def tell(stream):
        await stream.send_all(repr(stream.muxer).encode())

    ours, theirs = (Extensions(stream_muxers=list(x)) if x else None for x in (offered, accepted))
    async with (
        loop.serving(handler=tell, extensions=theirs) as address,
        await loop.dial(ALICE, address, extensions=ours) as stream,
    ):
        assert (stream.muxer, await stream.receive_some()) == (muxer, repr(muxer).encode())
        assert stream.remote.extensions.stream_muxers == tuple(accepted)


@contextlib.asynccontextmanager
async def scripted(script):
    """The address of a listener that runs `script` on its first client."""

    async def attend():
        with await accept(listener) as sock:
            await script(sock)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(attend)
            yield address_of(listener)


@on_every_loop
async def test_a_dial_needs_one_answer(loop):
    async def answer_once(sock):
        handshake, first = NoiseHandshake(BOB, initiator=False), await receive(sock)
        assert first.startswith(OPENING)
        sock.sendall(OPENING + handshake.start() + handshake.receive(first[len(OPENING) :]))
        handshake.receive(await receive(sock))
        assert handshake.remote.peer_id == id_of(ALICE)

    async with scripted(answer_once) as address, await loop.dial(ALICE, address) as stream:
        assert stream.remote_peer_id == id_of(BOB)


@on_every_loop
@pytest.mark.parametrize(
    ("answer", "message"),
    [(HEADER + b"\3na\n", "does not support /noise"), (b"SSH-2.0", "not speak"), (b"", "hung up")],
)
async def test_a_listener_that_refuses_and_resets(loop, answer, message):
    async def refuse(sock):
        await anyio.wait_readable(sock)
        sock.sendall(answer)

    async with scripted(refuse) as address:
        with pytest.raises(errors.HandshakeError, match=message):
            await loop.dial(ALICE, address)


@on_every_loop
async def test_a_silent_server_times_out(loop):
    NoiseHandshake(ALICE, initiator=True)
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(errors.HandshakeTimeout, match="did not prove itself"),
    ):
        await loop.dial(ALICE, address_of(silent), timeout=0.05)


@on_every_loop
async def test_the_timeout_covers_the_signer(loop):
    async with loop.serving() as address:
        with StuckSigner(ALICE) as signer, pytest.raises(errors.HandshakeTimeout, match="signer"):
            await loop.dial(signer, address, timeout=0.05)


@on_every_loop
async def test_a_timeout_is_a_number_of_seconds(loop):
    async with loop.serving(handshake_timeout=math.inf) as address:
        for timeout in (math.nan, -1):
            with pytest.raises(errors.InvalidArgument, match="timeout"):
                await loop.dial(ALICE, address, timeout=timeout)
        async with await loop.dial(ALICE, address, timeout=math.inf) as stream:
            assert await stream.receive_some()


def resolve_to(loop, monkeypatch, *addresses):
    async def getaddrinfo(host, port, **_):
        found = addresses if host == "node.test" else [(host, port)]  # uvloop asks of numbers too
        families = [socket.AF_INET6 if ":" in each[0] else socket.AF_INET for each in found]
        return [
            (family, socket.SOCK_STREAM, 6, "", x)
            for family, x in zip(families, found, strict=True)
        ]

    if loop.name == "trio":
        monkeypatch.setattr("trio.socket.getaddrinfo", getaddrinfo)
    else:
        monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", getaddrinfo)


@contextlib.contextmanager
def stalling(port):
    """Another loopback address, where the backlog is full, so a connect gets no answer."""
    with (
        socket.create_server(("127.0.0.2", port), backlog=0) as listener,
        socket.create_connection(listener.getsockname()),
    ):
        yield listener.getsockname()


@on_every_loop
@needs_linux
@pytest.mark.parametrize("dns", ["dns", "dns4", "dns6"])
async def test_the_addresses_of_a_name_race(loop, monkeypatch, dns):
    async with loop.serving() as address:
        port = port_of(address)
        with stalling(port) as stalled, no_collection():
            resolve_to(loop, monkeypatch, stalled, ("127.0.0.3", port), ("127.0.0.1", port))
            before = descriptors()
            assert await loop.is_served(f"/{dns}/node.test/tcp/{port}")
            await until(lambda: descriptors() == before)
            resolve_to(loop, monkeypatch, stalled, ("127.0.0.3", port))
            with pytest.raises(errors.HandshakeTimeout):
                await loop.dial(ALICE, f"/{dns}/node.test/tcp/{port}", timeout=0.3)
            assert descriptors() == before


@on_every_loop
async def test_a_name_that_leads_nowhere(loop, monkeypatch):
    with socket.socket() as one, socket.socket() as other:
        for unused in (one, other):
            unused.bind(("127.0.0.1", 0))
        for found, message in ([one, other], "refused"), ([], "does not resolve"):
            resolve_to(loop, monkeypatch, *(each.getsockname() for each in found))
            with pytest.raises(errors.ConnectionFailed, match=message):
                await loop.dial(ALICE, "/dns/node.test/tcp/1")


async def test_the_families_take_turns():
    four, six = socket.AF_INET, socket.AF_INET6

    async def getaddrinfo(*_, **__):
        found = [(six, "a"), (six, "b"), (six, "b"), (six, "c"), (four, "d")]
        return [(family, 1, 6, "", (host, 1)) for family, host in found]

    endpoints = await sockets.resolve(
        types.SimpleNamespace(getaddrinfo=getaddrinfo), parse_address("/dns/node.test/tcp/1")
    )
    assert [endpoint.address[0] for endpoint in endpoints] == list("adbc")


@on_every_loop
async def test_running_out_of_descriptors_is_named(loop, monkeypatch):
    def no_descriptor(*_, **__):
        raise OSError(errno.EMFILE, "Too many open files")

    with monkeypatch.context() as patch:
        patch.setattr(socket.socket, "__init__", no_descriptor)
        with pytest.raises(errors.ConnectionFailed, match="ulimit -n"):
            await loop.dial(ALICE, "/ip4/127.0.0.1/tcp/1")
        with pytest.raises(errors.ConnectionFailed, match="ulimit -n"):
            async with loop.serving():
                pass
