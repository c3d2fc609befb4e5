"""Our entry in libp2p's own test of transports, against itself and through a real Redis."""

import contextlib
import json
import os
import socket
import subprocess
import sys

import pytest
import redis
import yaml

from interop.peer import HERE
from p2pident import PrivateKey, net

ENTRY = [sys.executable, HERE / "libp2p_entry.py"]
SETUPS = [
    ("quic-v1",),
    *(
        (transport, security, muxer)
        for transport in ("tcp", "ws", "wss")
        for security in ("noise", "tls")
        for muxer in ("yamux", "mplex")
    ),
]
# As the two repositories' runners set them, spelled out here so that a slip in the entry shows.
VARIABLES = {
    "test-plans": ("is_dialer", "redis_addr", "ip", "transport", "security", "muxer"),
    "unified-testing": (
        *("IS_DIALER", "REDIS_ADDR", "LISTENER_IP"),
        *("TRANSPORT", "SECURE_CHANNEL", "MUXER"),
    ),
}
KEYS = {"test-plans": "listenerAddr", "unified-testing": "a5b50d5e_listener_multiaddr"}


@contextlib.contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def redis_server(port, folder):
    options = ["--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    return running(["redis-server", *options], cwd=folder, stdout=subprocess.DEVNULL)


@pytest.fixture
def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@pytest.fixture
def port(free_port, tmp_path):
    with redis_server(free_port, tmp_path):
        yield free_port


def environment(convention, is_dialer, port, setup, **more):
    values = (str(is_dialer).lower(), f"127.0.0.1:{port}", "0.0.0.0", *setup)
    key = {"TEST_KEY": "a5b50d5e"} if convention == "unified-testing" else {}
    return os.environ | dict(zip(VARIABLES[convention], values, strict=False)) | key | more


def listener(convention, port, setup):
    return running(ENTRY, env=environment(convention, False, port, setup))


def dial(convention, port, setup, **more):
    variables = environment(convention, True, port, setup, **more)
    return subprocess.run(ENTRY, env=variables, capture_output=True, text=True, timeout=60)


def times_in(convention, printed):
    if convention == "test-plans":
        result = json.loads(printed)
        return result["handshakePlusOneRTTMillis"], result["pingRTTMilllis"]
    result = yaml.safe_load(printed)["latency"]
    assert result["unit"] == "ms"
    return result["handshake_plus_one_rtt"], result["ping_rtt"]


@pytest.mark.parametrize("setup", SETUPS, ids="-".join)
@pytest.mark.parametrize("convention", VARIABLES)
def test_against_itself(port, convention, setup):
    with listener(convention, port, setup):
        done = dial(convention, port, setup)
    assert (done.returncode, done.stderr) == (0, "")
    total, ping = times_in(convention, done.stdout)
    assert 0 < ping < total < 60_000


@pytest.mark.parametrize("convention", VARIABLES)
async def test_the_listener_waits_for_redis_and_pushes_its_address(free_port, tmp_path, convention):
    with listener(convention, free_port, ("ws", "tls", "yamux")) as process:
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1.5)
        with redis_server(free_port, tmp_path):
            retry = redis.retry.Retry(redis.backoff.ConstantBackoff(0.1), 300)
            with redis.Redis("127.0.0.1", free_port, retry=retry, socket_timeout=None) as db:
                _, address = db.blpop(KEYS[convention], 30)
            async with net.connect(PrivateKey.generate(), address.decode()) as connection:
                assert (connection.transport, connection.security) == ("ws", "tls")


@pytest.mark.parametrize(
    ("setup", "cause"),
    [
        (("tcp", "tls", "yamux"), "/tls/1.0.0"),
        (("tcp", "noise", "mplex"), "mplex"),
        (("webrtc-direct",), "transport is none of"),
        (("tcp",), "'security' is not set"),
    ],
)
def test_a_dialer_that_fails_prints_no_result(port, setup, cause):
    with listener("test-plans", port, ("tcp", "noise", "yamux")):
        done = dial("test-plans", port, setup)
    assert (done.returncode, done.stdout) == (1, "")
    assert cause in done.stderr


@pytest.mark.parametrize("is_dialer", [False, True])
def test_with_no_peer_it_fails_in_time(port, is_dialer):
    variables = environment("test-plans", is_dialer, port, ("quic-v1",), test_timeout_seconds="1")
    done = subprocess.run(ENTRY, env=variables, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr) == (1, "", "the test's 1 s are over\n")
