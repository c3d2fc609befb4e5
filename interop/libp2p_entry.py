"""p2pident's entry in libp2p's own test of transports: one program that listens or dials.

The environment gives its role and protocols. The listener pushes its address onto a Redis list, and
the dialer pops it, connects, pings, and prints how long that took. This file stands alone, on
p2pident's public API, so that it can be copied into a container.
"""

import importlib
import json
import os
import ssl
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import redis
import trio
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from p2pident import P2PIdentError, PrivateKey, net

ENDINGS = {"tcp": "tcp/0", "ws": "tcp/0/ws", "wss": "tcp/0/tls/ws", "quic-v1": "udp/0/quic-v1"}
# The dialer imports these before it starts the clock, or their loading would count as handshake.
LOADED_ON_FIRST_USE = ("OpenSSL.SSL", "aioquic.quic.connection", "websockets.client", "multiaddr")


def as_json(total: float, ping: float) -> str:
    # The third l is the convention's own.
    return json.dumps({"handshakePlusOneRTTMillis": total, "pingRTTMilllis": ping})


def as_yaml(total: float, ping: float) -> str:
    return f"latency:\n  handshake_plus_one_rtt: {total:.3f}\n  ping_rtt: {ping:.3f}\n  unit: ms"


class Convention(NamedTuple):
    """The names of one repository's variables, its Redis key and its form of the result."""

    is_dialer: str
    transport: str
    security: str
    muxer: str
    ip: str
    redis_address: str
    timeout: str
    key: str
    render: Callable[[float, float], str]


TEST_PLANS = Convention(
    *("is_dialer", "transport", "security", "muxer", "ip", "redis_addr", "test_timeout_seconds"),
    key="listenerAddr",
    render=as_json,
)
# Its guide speaks of setting and polling the key, but its entries use a list here too.
UNIFIED_TESTING = Convention(
    *("IS_DIALER", "TRANSPORT", "SECURE_CHANNEL", "MUXER", "LISTENER_IP", "REDIS_ADDR"),
    timeout="TEST_TIMEOUT_SECS",
    key="{TEST_KEY}_listener_multiaddr",
    render=as_yaml,
)


def self_signed_context() -> ssl.SSLContext:
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name, day = x509.Name.from_rfc4514_string("CN=p2pident"), timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    both = builder.sign(key, hashes.SHA256()).public_bytes(pem)
    both += key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "web.pem")).write_bytes(both)
        context.load_cert_chain(path)
    return context


def trusting_context() -> ssl.SSLContext:
    """Each entry makes up its web certificate. The libp2p handshake inside proves the peer."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


class Entry:
    def __init__(self, environment: Mapping[str, str]) -> None:
        """Raises KeyError for a missing variable, and ValueError for one that we cannot use."""
        self.names = names = UNIFIED_TESTING if "TEST_KEY" in environment else TEST_PLANS
        self.is_dialer = environment[names.is_dialer] == "true"
        self.transport, self.key = environment[names.transport], names.key.format_map(environment)
        if self.transport not in ENDINGS:
            raise ValueError(f"{names.transport} is none of {', '.join(ENDINGS)}")
        self.options: dict[str, Any] = {}
        if self.transport != "quic-v1":
            self.options = {
                "security": environment[names.security],
                "muxers": [environment[names.muxer]],
            }
        self.ip = environment.get(names.ip) or "0.0.0.0"
        self.timeout = float(environment.get(names.timeout) or 180)
        host, _, port = (environment.get(names.redis_address) or "redis:6379").rpartition(":")
        self.redis_address = host, int(port)

    async def _wait_for_redis(self) -> str:
        """Its container may start after ours. Returns our IP address on the network that has it."""
        while True:
            try:
                async with await trio.open_tcp_stream(*self.redis_address) as stream:
                    return stream.socket.getsockname()[0]
            except OSError:
                await trio.sleep(0.1)

    async def _ask_redis(self, *command: object) -> Any:
        def ask() -> Any:
            with redis.Redis(*self.redis_address, decode_responses=True, socket_timeout=None) as db:
                return db.execute_command(*command)

        return await trio.to_thread.run_sync(ask, abandon_on_cancel=True)

    async def listen(self) -> None:
        reachable_ip = await self._wait_for_redis()
        ip = reachable_ip if self.ip == "0.0.0.0" else self.ip
        address = f"/{'ip6' if ':' in ip else 'ip4'}/{ip}/{ENDINGS[self.transport]}"
        web = {"ssl_context": self_signed_context()} if self.transport == "wss" else {}
        async with net.listen(PrivateKey.generate(), {}, address, **self.options, **web) as node:
            # Every stack dials this older spelling, and py-libp2p no other.
            published = str(node.addresses[0]).replace("/tls/ws", "/wss")
            await self._ask_redis("RPUSH", self.key, published)
            await trio.sleep_forever()  # the runner ends us once the dialer has finished

    async def dial(self) -> None:
        for module in LOADED_ON_FIRST_USE:
            importlib.import_module(module)
        await self._wait_for_redis()
        _, address = await self._ask_redis("BLPOP", self.key, 0)
        web = {"ssl_context": trusting_context()} if self.transport == "wss" else {}
        key, started = PrivateKey.generate(), time.perf_counter()
        async with net.connect(key, address, **self.options, **web) as connection:
            ping = await connection.ping()
            print(self.names.render(1000 * (time.perf_counter() - started), 1000 * ping))

    async def run(self) -> None:
        with trio.fail_after(self.timeout):
            await (self.dial() if self.is_dialer else self.listen())


def main() -> None:
    try:
        entry = Entry(os.environ)
    except KeyError as error:
        sys.exit(f"the variable {error} is not set")
    except ValueError as error:
        sys.exit(str(error))
    try:
        trio.run(entry.run)
    except trio.TooSlowError:
        sys.exit(f"the test's {entry.timeout:g} s are over")
    except (P2PIdentError, redis.RedisError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
