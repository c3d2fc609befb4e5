"""A py-libp2p peer that speaks the protocol of docs/conformance.md. It imports nothing of ours."""

import json
import logging
import sys
from pathlib import Path
from typing import Any

import trio
from libp2p import new_host
from libp2p.abc import INotifee
from libp2p.crypto.keys import KeyPair
from libp2p.crypto.serialization import deserialize_private_key
from libp2p.identity_utils import load_identity, save_identity
from libp2p.peer.envelope import ENVELOPE_DOMAIN, consume_envelope, seal_record
from libp2p.peer.id import ID
from libp2p.peer.peer_record import PeerRecord
from libp2p.peer.peerinfo import info_from_p2p_addr
from multiaddr import Multiaddr

PATIENCE = 20
ED25519_WITH_PUBLIC_HALF = bytes.fromhex("08011240")
Reply = dict[str, Any]


def key_pair(private_key: str) -> KeyPair:
    data = bytes.fromhex(private_key)
    if data.startswith(ED25519_WITH_PUBLIC_HALF):  # py-libp2p reads the seed alone
        data = bytes.fromhex("08011220") + data[4:36]
    key = deserialize_private_key(data)
    return KeyPair(key, key.get_public_key())


class Witness(INotifee):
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

    async def _run(self, scope: trio.CancelScope, task_status: Any) -> None:
        with scope:
            async with self._host.run([Multiaddr("/ip4/127.0.0.1/tcp/0")]):
                task_status.started()
                await trio.sleep_forever()

    async def start(self, private_key: str) -> Reply:
        self._running.cancel()
        self._running, self._witness = trio.CancelScope(), Witness()
        self._host = new_host(key_pair(private_key))
        self._host.get_network().register_notifee(self._witness)
        await self._nursery.start(self._run, self._running)
        return {"peer_id": str(self._host.get_id()), "address": str(self._host.get_addrs()[0])}

    async def dial(self, address: str) -> Reply:
        target = info_from_p2p_addr(Multiaddr(address))
        self._host.get_peerstore().add_addrs(target.peer_id, target.addrs, 60)
        connections = await self._host.get_network().dial_peer(target.peer_id)
        return {"peer_id": str(connections[0].muxed_conn.peer_id)}

    async def accepted(self) -> Reply:
        return {"peer_id": await self._witness.inbound.receive()}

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
                with trio.fail_after(PATIENCE):
                    reply = await getattr(peer, request.pop("op"))(**request)
            except Exception as error:
                reply = {"error": causes(error)}
            print(json.dumps(reply), flush=True)
        nursery.cancel_scope.cancel()


if __name__ == "__main__":
    logging.disable()  # it complains of each peer that does not answer identify
    trio.run(main)
