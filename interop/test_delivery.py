"""Stock nodes that are slow, refuse streams or are far away, and what then arrives."""

import contextlib
import hashlib
import os
import re
import subprocess
import sys

import anyio
import pytest

from interop import loops
from interop.connections import ECHO, NOISE, QUIC, Setup, ask, echo_on_streams
from interop.nginx import nginx
from interop.peer import HERE, generate
from interop.test_transports import KEY, listening, run
from p2pident import errors
from p2pident._connection.transports import tcp_carrier
from p2pident.conformance.adapter import Refused
from tests.connection.relay import Relay
from tests.http.servers import listen
from tests.transports.udp_relay import UdpRelay

on_both_loops = pytest.mark.parametrize("loop", ["trio", "asyncio"])
on_both_muxers = pytest.mark.parametrize("setup", [NOISE, QUIC], ids=str)
LATE, REFUSING = "/late/1.0.0", "/refusing/1.0.0"  # interop/go/streams.go describes them

# The manual's recipe, with a short timeout for an idle connection.
(RECIPE,) = re.findall(
    r"(?s)```nginx\n(.*?)```", (HERE.parent / "docs/recipes.md").read_text("utf-8")
)
SUB_PATH = f"""
server {{
    listen 127.0.0.1:%(port)s;
    proxy_read_timeout 3s;
    location / {{ return 404; }}
    {RECIPE.replace("4002", "%(node)s")}
}}
"""


async def send_and_close(connection, protocol, data):
    stream = await loops.open_stream(connection, protocol)
    await stream.send_all(data)
    await stream.aclose()


def test_the_example_sends_a_file_over_40_kilobytes_a_second(go, tmp_path):
    (tmp_path / "file").write_bytes(data := os.urandom(240_000))
    with Relay(NOISE.start(go), rate=40_000) as relay:
        command = [sys.executable, HERE.parent / "examples/send_file.py", tmp_path / "file"]
        printed = subprocess.check_output([*command, relay.address], text=True, timeout=60)
    assert printed.endswith(f"received {hashlib.sha256(data).hexdigest()}\n")


@on_both_loops
@on_both_muxers
def test_a_handler_that_reads_late_gets_everything(go, loop, setup):
    async def main():
        async with loops.connect(KEY, address) as connection:
            await send_and_close(connection, LATE, bytes(1000))

    address = setup.start(go)
    run(loop, main)
    assert go.call("read_late")["bytes"] == 1000


@on_both_loops
@on_both_muxers
@pytest.mark.parametrize("size", [1000, 300_000])
def test_a_reset_with_an_error_code_is_no_delivery(go, loop, setup, size):
    async def main():
        async with loops.connect(KEY, address) as connection:
            await send_and_close(connection, REFUSING, bytes(size))

    address = setup.start(go)
    with pytest.raises(errors.ConnectionFailed, match="reset the stream with code 0xf4240"):
        run(loop, main)


@on_both_muxers
def test_each_stream_of_a_burst_is_answered_or_fails(go, setup):
    async def request(connection):
        try:
            await echo_on_streams(connection, 1, 100)
            outcomes.append(True)
        except* errors.ConnectionFailed:  # a stock node allows a peer only so many
            outcomes.append(False)

    async def main():
        async with loops.connect(KEY, address) as connection, anyio.create_task_group() as tasks:
            for _ in range(600):
                tasks.start_soon(request, connection)

    address, outcomes = setup.start(go), []
    run("asyncio", main)
    assert len(outcomes) == 600 and any(outcomes)


@on_both_loops
def test_streams_that_open_right_after_the_dial_reach_js(peers, loop):
    async def main():
        for _ in range(5):
            async with loops.connect(KEY, address) as connection:
                await echo_on_streams(connection, 25, 100)

    address = NOISE.start(peers("js"))
    run(loop, main)


def test_js_writes_megabytes_at_once_over_tls_inside_websocket(peers):
    async def main():
        async with listening("ws") as node:
            await ask(js, "echo", address=str(node.addresses[0]), streams=8, size=4 * 2**20)

    Setup("ws", "tls").start(js := peers("js"))
    run("asyncio", main)


def test_go_learns_at_once_that_we_have_restarted(go):
    async def main():
        with contextlib.ExitStack() as owner:
            with contextlib.suppress(ZeroDivisionError):
                async with listening("quic-v1") as node:
                    relay = owner.enter_context(UdpRelay(address := str(node.addresses[0])))
                    await ask(go, "echo", address=relay.address, streams=1, size=100)
                    relay.is_cut = True
                    raise ZeroDivisionError
            await anyio.sleep(0.1)
            async with loops.listen(KEY, {ECHO: loops.echo}, address):
                relay.is_cut = False
                with pytest.raises(Refused, match="stateless reset"):
                    await ask(go, "echo", address=relay.address, streams=1, size=100)

    QUIC.start(go)
    run("trio", main)


def test_an_idle_node_under_a_sub_path_of_nginx(tmp_path, monkeypatch):
    async def main():
        async with listening("ws") as node:
            ports = {"port": port, "node": node.addresses[0].value_for_protocol("tcp")}
            with nginx(SUB_PATH % ports, listener, tmp_path):
                with pytest.raises(errors.HandshakeError, match="404"):
                    await loops.connect(generate(), address).__aenter__()
                async with loops.connect(KEY, f"{address}/http-path/p2p%2Fnode") as connection:
                    await anyio.sleep(4.5)
                    await echo_on_streams(connection, 1, 100_000)

    monkeypatch.setattr(tcp_carrier, "PING_INTERVAL", 1)
    with listen() as listener:
        address = f"/ip4/127.0.0.1/tcp/{(port := listener.getsockname()[1])}/ws"
        run("trio", main)
