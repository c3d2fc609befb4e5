"""What a server does, on every loop."""

import asyncio
import contextlib
import errno
import math
import socket
import subprocess
import sys

import anyio
import pytest

from p2pident import KeyType, errors
from p2pident._connection import limiter, sockets
from p2pident._connection.slots import Slots
from p2pident._protocols.noise.xx import NoiseXX
from tests.connection.loops import (
    ALICE,
    CAROL,
    HEADER,
    OPENING,
    Loop,
    descriptors,
    echo,
    needs_linux,
    no_leaks,
    on_every_loop,
    raw,
    until,
    until_closed,
)
from tests.connection.test_dialling import resolve_to
from tests.support import KINDS, id_of, key_of

pytestmark = no_leaks
STALLS = [b"", OPENING[:9], OPENING, OPENING + b"\0\x20" + bytes(range(32))]


@on_every_loop
async def test_ip6(loop):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        with pytest.raises(errors.ConnectionFailed, match="cannot listen"):
            async with loop.serving("/ip6/::1/tcp/0"):
                pass
    else:
        async with loop.serving_all(["/ip6/::1/tcp/0", "/dns4/localhost/tcp/0"]) as bound:
            assert str(bound[0]).startswith("/ip6/::1/")
            assert [await loop.is_served(address) for address in bound] == [True, True]


@on_every_loop
async def test_a_server_that_cannot_start(loop):
    async with loop.serving() as taken:
        for address, options, error in [
            (["/ip4/127.0.0.1/tcp/0", taken], {}, errors.ConnectionFailed),
            (f"/ip4/127.0.0.1/tcp/0/p2p/{id_of(ALICE)}", {}, errors.InvalidAddress),
            ([], {}, errors.InvalidArgument),
            (taken, {"max_handshakes": 0}, errors.InvalidArgument),
            (taken, {"handshake_timeout": math.nan}, errors.InvalidArgument),
        ]:
            with pytest.raises(error):
                async with loop.serving(address, **options):
                    pass


async def only_alice(peer_id):
    return peer_id == id_of(ALICE)


@on_every_loop
@pytest.mark.parametrize(
    "options",
    [
        {"admit": {id_of(ALICE)}.__contains__},
        {"admit": only_alice},
        {"allowed_types": {KeyType.ED25519}},
    ],
)
async def test_who_is_admitted(loop, options):
    async with loop.serving(**options) as address:
        assert [await loop.is_served(address, key) for key in (CAROL, ALICE)] == [False, True]


@on_every_loop
@pytest.mark.parametrize("data", [b"GET /\r\n", OPENING + b"\0\0", OPENING + b"\0\x20" + bytes(32)])
async def test_a_malformed_client_costs_its_own_connection(loop, data):
    async with loop.serving() as address:
        await until_closed(raw(address, data))
        assert await loop.is_served(address)


@on_every_loop
async def test_clients_that_say_too_little_are_dropped(loop):
    async with loop.serving(handshake_timeout=0.5) as address:
        silent, stalled = raw(address), raw(address, OPENING)
        assert (await until_closed(silent), await until_closed(stalled)) == (HEADER, OPENING)


@on_every_loop
async def test_the_timeout_ends_with_the_handshake(loop):
    async with (
        loop.serving(handler=echo, handshake_timeout=1) as address,
        await loop.dial(ALICE, address) as stream,
    ):
        await until_closed(raw(address))
        await stream.send_all(b"still here")
        assert await stream.receive_some() == b"still here"


@contextlib.contextmanager
def flood(address, count, stalls, source):
    with contextlib.ExitStack() as sockets:
        for number in range(count):
            sockets.enter_context(raw(address, stalls[number % len(stalls)], source))
        yield


@on_every_loop
async def test_a_silent_client_takes_no_slot(loop, monkeypatch):
    monkeypatch.setattr(limiter, "GRACE", 600)
    async with loop.serving(max_handshakes=1, handshake_timeout=600) as address:
        with flood(address, 50, [b""], "127.0.0.1"):
            assert await loop.is_served(address)


@on_every_loop
@needs_linux
@pytest.mark.parametrize("stalls", [STALLS[:1], STALLS[1:]], ids=["silent", "stalled"])
async def test_a_flood_costs_only_its_own_address(loop, monkeypatch, stalls):
    monkeypatch.setattr(limiter, "GRACE", 600)
    monkeypatch.setattr(limiter, "MAX_WAITING", 12)
    async with loop.serving(max_handshakes=8, handshake_timeout=600) as address:
        before = descriptors()
        with flood(address, 100, stalls, "127.0.0.2"):
            assert await loop.is_served(address)
            await until(lambda: descriptors() <= before + 100 + 20)


@on_every_loop
async def test_stalled_clients_cannot_hold_the_slots_of_their_own_address(loop, monkeypatch):
    monkeypatch.setattr(limiter, "GRACE", 0.3)
    asked, ask = [], Slots.ask
    monkeypatch.setattr(Slots, "ask", lambda *arguments: asked.append(ask(*arguments)))
    async with loop.serving(max_handshakes=4, handshake_timeout=600) as address:
        with flood(address, 6, STALLS[1:], "127.0.0.1"):
            await until(lambda: len(asked) == 6)
            assert await loop.is_served(address)


@on_every_loop
async def test_a_rush_of_honest_clients_all_get_through(loop, monkeypatch):
    for name, value in {"GRACE": 30, "_SILENT_TIMEOUT": 30, "MAX_WAITING": 10}.items():
        monkeypatch.setattr(limiter, name, value)
    served = []

    async def visit():
        served.append(await loop.is_served(address))

    async with loop.serving(max_handshakes=2) as address, anyio.create_task_group() as clients:
        for _ in range(60):
            clients.start_soon(visit)
    assert served == [True] * 60


@needs_linux
def test_the_length_of_a_backlog():
    with socket.create_server(("127.0.0.1", 0)) as listener, contextlib.ExitStack() as clients:
        for _ in range(3):
            clients.enter_context(socket.create_connection(listener.getsockname()))
        assert sockets.backlog_length(listener) == 3
        listener.accept()[0].close()
        assert sockets.backlog_length(listener) == 2


@on_every_loop
@needs_linux
async def test_when_descriptors_run_out_the_flood_gives_them_back(loop, monkeypatch, caplog):
    accept, before = socket.socket.accept, math.inf

    def accept_up_to_twenty(listener):
        if descriptors() >= before + 20:
            raise OSError(errno.EMFILE, "Too many open files")
        return accept(listener)

    monkeypatch.setattr(socket.socket, "accept", accept_up_to_twenty)
    async with loop.serving(handshake_timeout=600) as address:
        with flood(address, 100, STALLS, "127.0.0.2"):
            before = descriptors()
            assert await loop.is_served(address)
    assert "Too many open files" in caplog.text


@on_every_loop
async def test_a_list_of_ids_in_any_spelling_admits_just_those(loop):
    async with loop.serving(admit=[id_of(ALICE).to_cid("base36")]) as address:
        assert [await loop.is_served(address, key) for key in (CAROL, ALICE)] == [False, True]


@on_every_loop
@pytest.mark.parametrize("where", ["handshake", "admit"])
async def test_nothing_before_the_handler_ends_a_server(loop, monkeypatch, caplog, where):
    def fail(*_, **__):
        raise ImportError("no descriptor is left")

    if loop.name != "trio":
        asyncio.get_running_loop().set_exception_handler(None)  # which logs
    async with loop.serving(admit=lambda peer: peer == id_of(ALICE) or fail()) as address:
        with monkeypatch.context() as patch:
            if where == "handshake":
                patch.setattr(NoiseXX, "read_3", fail)
            assert not await loop.is_served(address, CAROL)
        assert await loop.is_served(address)
    assert "no descriptor is left" in caplog.text


LAST_DESCRIPTOR = """
import os, resource, sys, trio
from p2pident import PrivateKey, net

async def greet(stream):
    await stream.send_all(str(stream.remote_peer_id).encode())

async def main():
    async with trio.open_nursery() as nursery:
        (address,) = await nursery.start(net.serve, PrivateKey.generate(), greet)
        os.close(lowest_free := os.dup(0))
        resource.setrlimit(resource.RLIMIT_NOFILE, (lowest_free + 1, lowest_free + 1))
        print(address, flush=True)
        await trio.lowlevel.wait_readable(0)
        nursery.cancel_scope.cancel()

trio.run(main)
"""


@needs_linux
def test_the_last_descriptor_serves_each_new_type_of_key():
    command, pipe, loop = [sys.executable, "-c", LAST_DESCRIPTOR], subprocess.PIPE, Loop("trio")
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as server:
        address = server.stdout.readline().strip()
        assert all(loop.run(loop.is_served, address, key_of(kind)) for kind in KINDS)
    assert server.returncode == 0


@on_every_loop
async def test_a_name_with_an_address_that_this_machine_lacks(loop, monkeypatch):
    def create_server(address, **options):
        if options["family"] == socket.AF_INET6:
            raise OSError(errno.EADDRNOTAVAIL, "as where IPv6 is switched off")
        return real_create_server(address, **options)

    real_create_server = socket.create_server
    monkeypatch.setattr(socket, "create_server", create_server)
    resolve_to(loop, monkeypatch, ("::1", 0), ("127.0.0.1", 0))
    async with loop.serving("/dns/node.test/tcp/0") as address:
        assert await loop.is_served(address)
    with pytest.raises(errors.ConnectionFailed, match="address of this machine"):
        async with loop.serving("/ip6/::1/tcp/0"):
            pass
