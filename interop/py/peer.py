"""A py-libp2p peer that speaks the protocol of docs/conformance.md. It imports nothing of ours."""

import contextlib
import json
import logging
import os
import ssl
import sys
import tempfile
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Any

import trio
from libp2p import new_host
from libp2p.abc import INotifee
from libp2p.crypto import x25519
from libp2p.crypto.keys import KeyPair
from libp2p.crypto.serialization import deserialize_private_key, deserialize_public_key
from libp2p.host.ping import PingService
from libp2p.identity.identify.identify import ID as IDENTIFY
from libp2p.identity.identify.identify import parse_identify_response
from libp2p.identity_utils import load_identity, save_identity
from libp2p.network.stream.exceptions import StreamEOF
from libp2p.peer.envelope import ENVELOPE_DOMAIN, consume_envelope, seal_record
from libp2p.peer.id import ID
from libp2p.peer.peer_record import PeerRecord
from libp2p.peer.peerinfo import PeerInfo, info_from_p2p_addr
from libp2p.security.noise.transport import Transport as NoiseTransport
from libp2p.security.tls.transport import TLSTransport
from libp2p.stream_muxer.mplex.mplex import MPLEX_PROTOCOL_ID, Mplex
from libp2p.transport.quic.config import QUICTransportConfig
from libp2p.utils.varint import decode_varint_with_size
from multiaddr import Multiaddr

TIMEOUT = 40
ED25519_WITH_PUBLIC_HALF = bytes.fromhex("08011240")
ECHO = "/echo/1.0.0"
LISTEN_ADDRESSES = {
    "tcp": "/ip4/127.0.0.1/tcp/0",
    "ws": "/ip4/127.0.0.1/tcp/0/ws",
    "wss": "/ip4/127.0.0.1/tcp/0/tls/ws",
    "quic-v1": "/ip4/127.0.0.1/udp/0/quic-v1",
}
Reply = dict[str, Any]


def key_pair(private_key: str) -> KeyPair:
    data = bytes.fromhex(private_key)
    if data.startswith(ED25519_WITH_PUBLIC_HALF):  # py-libp2p reads the seed alone
        data = bytes.fromhex("08011220") + data[4:36]
    key = deserialize_private_key(data)
    return KeyPair(key, key.get_public_key())


def peer_info(address: str) -> PeerInfo:
    # py-libp2p dials a secure WebSocket only under the older spelling.
    return info_from_p2p_addr(Multiaddr(address.replace("/tls/ws", "/wss")))


def web_contexts(pem: str) -> dict[str, ssl.SSLContext]:
    """One self-signed web certificate, which the host both serves and trusts."""
    client, server = map(ssl.SSLContext, (ssl.PROTOCOL_TLS_CLIENT, ssl.PROTOCOL_TLS_SERVER))
    with tempfile.NamedTemporaryFile("w") as file:
        print(pem, file=file, flush=True)
        client.load_verify_locations(file.name)
        server.load_cert_chain(file.name)
    return {"tls_client_config": client, "tls_server_config": server}


def make_host(pair: KeyPair, transport: str, security: Sequence[str], **options: Any) -> Any:
    handshakes = {
        "noise": lambda: ("/noise", NoiseTransport(pair, x25519.create_new_key_pair().private_key)),
        "tls": lambda: ("/tls/1.0.0", TLSTransport(pair)),
    }
    return new_host(
        pair,
        sec_opt=dict(handshakes[name]() for name in security),
        listen_addrs=[Multiaddr(LISTEN_ADDRESSES[transport])],
        **options,
    )


async def chunks(stream: Any) -> AsyncIterator[bytes]:
    with contextlib.suppress(StreamEOF):
        while data := await stream.read(65_536):
            yield data
    # On QUIC, it reports the end ahead of data that arrived with the end.
    if left := getattr(stream.muxed_stream, "_receive_buffer", None):
        yield bytes(left)


async def serve_echo(stream: Any) -> None:
    async for data in chunks(stream):
        await stream.write(data)
    await stream.close()


async def echo_once(stream: Any, sent: bytes) -> None:
    async def write() -> None:
        for at in range(0, len(sent), 65_536):
            await stream.write(sent[at : at + 65_536])
        await stream.close_write()

    async with trio.open_nursery() as nursery:
        nursery.start_soon(write)
        # Not to the end: py-libp2p reports the end of a QUIC stream that we closed as a reset.
        received = bytearray()
        async with contextlib.aclosing(chunks(stream)) as answer:
            async for data in answer:
                received += data
                if len(received) >= len(sent):
                    break
        if received != sent:
            raise ValueError("the echo differs")


async def echo_in_turns(stream: Any, sent: bytes) -> None:
    """On py-libp2p's mplex, a read that is waiting holds a lock that a write needs."""
    for at in range(0, len(sent), 65_536):
        await stream.write(piece := sent[at : at + 65_536])
        received = b""
        while len(received) < len(piece):
            received += await stream.read(len(piece) - len(received))
        if received != piece:
            raise ValueError("the echo differs")
    await stream.close()


class InboundLog(INotifee):
    def __init__(self) -> None:
        self.report, self.inbound = trio.open_memory_channel[str](64)

    async def connected(self, network: Any, conn: Any) -> None:
        if not conn.muxed_conn.is_initiator:
            self.report.send_nowait(str(conn.muxed_conn.peer_id))

    async def _ignore(self, *_: object) -> None:
        pass

    opened_stream = closed_stream = disconnected = listen = listen_close = _ignore


class Peer:
    def __init__(self, nursery: trio.Nursery) -> None:
        self._nursery = nursery
        self._running = trio.CancelScope()

    async def _run(self, scope: trio.CancelScope, address: str, task_status: Any) -> None:
        with scope:
            async with self._host.run([Multiaddr(address)]):
                task_status.started()
                await trio.sleep_forever()

    async def start(
        self,
        private_key: str,
        transport: str = "tcp",
        security: Sequence[str] = (),
        muxer: str = "yamux",
        swarm_key: str | None = None,
        web_pem: str | None = None,
    ) -> Reply:
        psk = swarm_key and swarm_key.split()[-1]  # py-libp2p takes the hex digits alone
        options: dict[str, Any] = web_contexts(web_pem) if web_pem else {}
        if transport == "quic-v1":  # it learns of a refusal only by timing out, after 10 s
            config = QUICTransportConfig(CONNECTION_HANDSHAKE_TIMEOUT=3)
            options = {"enable_quic": True, "quic_transport_opt": config}
        if muxer == "mplex":  # by default it has both, and prefers yamux
            options["muxer_opt"] = {MPLEX_PROTOCOL_ID: Mplex}
        self._running.cancel()
        self._running, self._log = trio.CancelScope(), InboundLog()
        self._host = make_host(key_pair(private_key), transport, security, psk=psk, **options)
        self._host.get_network().retry_config.max_retries = 0  # or one dial would be four
        self._host.set_stream_handler(ECHO, serve_echo)
        self._host.get_network().register_notifee(self._log)
        await self._nursery.start(self._run, self._running, LISTEN_ADDRESSES[transport])
        return {"peer_id": str(self._host.get_id()), "address": str(self._host.get_addrs()[0])}

    async def dial(self, address: str) -> Reply:
        target = peer_info(address)
        self._host.get_peerstore().add_addrs(target.peer_id, target.addrs, 60)
        connections = await self._host.get_network().dial_peer(target.peer_id)
        return {"peer_id": str(connections[0].muxed_conn.peer_id)}

    async def _connect(self, address: str) -> ID:
        await self._host.connect(target := peer_info(address))
        return target.peer_id

    async def identify(self, address: str) -> Reply:
        stream = await self._host.new_stream(await self._connect(address), [IDENTIFY])
        answer = b"".join([data async for data in chunks(stream)])
        length, prefix = decode_varint_with_size(answer)
        if prefix + length != len(answer):  # its parser would also take a message with no length
            raise ValueError("the identify message lacks its length")
        info = parse_identify_response(answer)
        await stream.close()
        peer_id = ID.from_pubkey(deserialize_public_key(info.public_key))
        record = info.signedPeerRecord and consume_envelope(info.signedPeerRecord, ENVELOPE_DOMAIN)
        return {
            "peer_id": str(peer_id),
            "agent": info.agent_version,
            "protocols": list(info.protocols),
            "addresses": [str(Multiaddr(packed)) for packed in info.listen_addrs],
            "observed_address": str(Multiaddr(info.observed_addr)),
            "signed_record": bool(record) and record[1].peer_id == peer_id,
        }

    async def ping(self, address: str) -> Reply:
        (milliseconds,) = await PingService(self._host).ping(await self._connect(address))
        return {"seconds": milliseconds / 1000}

    async def echo(self, address: str, size: int, streams: int) -> Reply:
        peer_id = await self._connect(address)
        async with trio.open_nursery() as nursery:
            for _ in range(streams):
                stream = await self._host.new_stream(peer_id, [ECHO])
                echo = echo_in_turns if isinstance(stream.muxed_conn, Mplex) else echo_once
                nursery.start_soon(echo, stream, os.urandom(size))
        return {"bytes": size * streams}

    async def accepted(self) -> Reply:
        return {"peer_id": await self._log.inbound.receive()}

    async def seal_record(self, private_key: str, addresses: list[str]) -> Reply:
        pair = key_pair(private_key)
        record = PeerRecord(ID.from_pubkey(pair.public_key), list(map(Multiaddr, addresses)))
        envelope = seal_record(record, pair.private_key)
        return {"envelope": envelope.marshal_envelope().hex(), "seq": record.seq}

    async def open_record(self, envelope: str) -> Reply:
        opened, record = consume_envelope(bytes.fromhex(envelope), ENVELOPE_DOMAIN)
        if record.peer_id != ID.from_pubkey(opened.public_key):
            raise ValueError("the signer is not the record's peer")
        addresses = list(map(str, record.addrs))
        return {"peer_id": str(record.peer_id), "seq": record.seq, "addresses": addresses}

    async def save_key(self, private_key: str, path: str) -> Reply:
        save_identity(key_pair(private_key), Path(path))
        return {}

    async def load_key(self, path: str) -> Reply:
        return {"peer_id": str(ID.from_pubkey(load_identity(Path(path)).public_key))}


def causes(error: BaseException | None) -> str:
    if isinstance(error, BaseExceptionGroup):
        return "; ".join(map(causes, error.exceptions))
    return "" if error is None else f"{error!r} {causes(error.__cause__)}"


async def main() -> None:
    async with trio.open_nursery() as nursery:
        peer = Peer(nursery)
        while line := await trio.to_thread.run_sync(sys.stdin.readline):
            request = json.loads(line)
            try:
                with trio.fail_after(TIMEOUT):
                    reply = await getattr(peer, request.pop("op"))(**request)
            except Exception as error:
                reply = {"error": causes(error)}
            print(json.dumps(reply), flush=True)
        nursery.cancel_scope.cancel()


if __name__ == "__main__":
    logging.disable()  # it complains of each peer that does not answer identify
    trio.run(main)
