"""dial and serve, on loopback."""

import contextlib
import errno
import functools
import logging
import socket

import pytest
import trio
from multiaddr import Multiaddr

from p2pident import KeyType, errors
from p2pident.net import dial, serve, slots
from tests.support import id_of, key_of

ALICE, BOB, CAROL = key_of("ed25519"), key_of("secp256k1"), key_of("p256")
OPENING = b"\x13/multistream/1.0.0\n\7/noise\n"


async def greet(stream):
    await stream.send_all(str(stream.remote_peer_id).encode())


async def start(nursery, *arguments, handler=greet, **options):
    bound = await nursery.start(functools.partial(serve, BOB, handler, *arguments, **options))
    return str(bound[0])


async def is_served(address, key=ALICE):
    async with await dial(key, address) as stream:
        with contextlib.suppress(trio.BrokenResourceError):
            return await stream.receive_some() == str(id_of(key)).encode()
    return False


async def raw(address, data=b""):
    stream = await trio.open_tcp_stream("127.0.0.1", int(address.split("/")[4]))
    await stream.send_all(data)
    return stream


async def until_closed(stream):
    received = b""
    async with stream:
        with trio.fail_after(30), contextlib.suppress(trio.BrokenResourceError):
            async for data in stream:
                received += data
    return received


async def test_addresses_in_every_form(nursery):
    address = await start(nursery)
    assert address.startswith("/ip4/127.0.0.1/tcp/")
    assert address.endswith(f"/p2p/{id_of(BOB)}")
    named = [address.replace("/ip4/127.0.0.1", f"/{dns}/localhost") for dns in ("dns", "dns4")]
    for form in (address, Multiaddr(address), address.split("/p2p/")[0], *named):
        assert await is_served(form)


async def test_ip6(nursery):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        with pytest.raises(errors.ConnectionFailed, match="cannot listen"):
            await serve(BOB, greet, "/ip6/::1/tcp/0")
    else:
        bound = await nursery.start(serve, BOB, greet, ["/ip6/::1/tcp/0", "/ip4/127.0.0.1/tcp/0"])
        assert str(bound[0]).startswith("/ip6/::1/")
        assert [await is_served(address) for address in bound] == [True, True]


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
async def test_other_addresses_are_refused(address, message):
    with pytest.raises(errors.InvalidAddress, match=message):
        await dial(ALICE, address)


async def test_a_port_that_is_closed_or_taken(nursery):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(errors.ConnectionFailed, match="cannot reach"):
            await dial(ALICE, f"/ip4/127.0.0.1/tcp/{unused.getsockname()[1]}")
    with pytest.raises(errors.ConnectionFailed, match="cannot listen"):
        await serve(BOB, greet, await start(nursery))


async def test_the_wrong_peer_never_learns_who_dialled(nursery, caplog):
    caplog.set_level(logging.INFO, "p2pident.net")
    seen = []
    address = await start(nursery, admit=seen.append)
    with pytest.raises(errors.PeerIdMismatch):
        await dial(ALICE, address.replace(str(id_of(BOB)), str(id_of(CAROL))))
    with trio.fail_after(30):
        while "hung up" not in caplog.text:
            await trio.sleep(0.01)
    assert seen == []
    with pytest.raises(errors.InvalidAddress, match="different peers"):
        await dial(ALICE, address, expect=id_of(CAROL))


async def only_alice(peer_id):
    return peer_id == id_of(ALICE)


@pytest.mark.parametrize(
    "options",
    [
        {"admit": {id_of(ALICE)}.__contains__},
        {"admit": only_alice},
        {"allowed_types": {KeyType.ED25519}},
    ],
)
async def test_who_is_admitted(nursery, options):
    address = await start(nursery, **options)
    assert [await is_served(address, key) for key in (CAROL, ALICE)] == [False, True]


@pytest.mark.parametrize("data", [b"GET /\r\n", OPENING + b"\0\0", OPENING + b"\0\x20" + bytes(32)])
async def test_a_malformed_client_costs_its_own_connection(nursery, data):
    address = await start(nursery)
    await until_closed(await raw(address, data))
    assert await is_served(address)


async def test_a_silent_client_is_dropped(nursery):
    address = await start(nursery, handshake_timeout=0.5)
    assert await until_closed(await raw(address, OPENING)) == OPENING


async def test_stalled_clients_cannot_hold_every_slot(nursery, monkeypatch):
    monkeypatch.setattr(slots, "GRACE", 0.3)
    address = await start(nursery, max_handshakes=4, handshake_timeout=600)
    stalled = [await raw(address, OPENING * (number % 2)) for number in range(12)]
    assert await is_served(address)
    for stream in stalled[:4]:
        await until_closed(stream)
    for stream in stalled:
        await stream.aclose()


async def test_a_rush_of_honest_clients_all_get_through(nursery, monkeypatch):
    monkeypatch.setattr(slots, "GRACE", 30)
    address, served = await start(nursery, max_handshakes=2), []

    async def visit():
        served.append(await is_served(address))

    async with trio.open_nursery() as clients:
        for _ in range(40):
            clients.start_soon(visit)
    assert served == [True] * 40


async def test_a_frame_that_breaks_a_handler_spares_the_server(nursery):
    async def greet_then_read(stream):
        await greet(stream)
        await stream.receive_some()

    address = await start(nursery, handler=greet_then_read)
    stream = await dial(ALICE, address)
    await stream.transport_stream.send_all(b"\0\x10" + bytes(16))
    await until_closed(stream)
    assert await is_served(address)


async def test_a_handlers_own_bug_is_not_swallowed():
    async def buggy(_):
        raise ZeroDivisionError

    with pytest.raises(ExceptionGroup) as caught:
        async with trio.open_nursery() as nursery:
            await is_served(await start(nursery, handler=buggy))
    assert caught.group_contains(ZeroDivisionError)


async def test_a_silent_server_times_out():
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(errors.HandshakeTimeout):
        await dial(ALICE, f"/ip4/127.0.0.1/tcp/{silent.getsockname()[1]}", timeout=0.05)


async def test_running_out_of_descriptors_is_survived(nursery, monkeypatch, caplog):
    accept, failures = trio.SocketListener.accept, [OSError(errno.EMFILE, "Too many open files")]

    async def accept_or_fail(listener):
        if failures:
            raise failures.pop()
        return await accept(listener)

    monkeypatch.setattr(trio.SocketListener, "accept", accept_or_fail)
    assert await is_served(await start(nursery))
    assert "Too many open files" in caplog.text


async def test_a_server_whose_key_is_closed_stops():
    with pytest.raises(ExceptionGroup) as caught:
        async with trio.open_nursery() as nursery:
            with key_of("ed25519") as key:
                (address,) = await nursery.start(serve, key, greet)
            await is_served(address)
    assert caught.group_contains(errors.KeyClosed)
