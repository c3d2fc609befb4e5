import contextlib
from functools import partial

import trio
from cryptography.hazmat.primitives.serialization import Encoding

from p2pident.conformance import specs, yamux
from p2pident.conformance.adapter import Reply
from p2pident.conformance.case import judge
from p2pident.conformance.certificates import issue
from p2pident.conformance.node import Node, Timing, names_yamux
from p2pident.conformance.noise_session import NoiseSession
from p2pident.conformance.reader import HEADER, NA, Garbled, HungUp, Reader, line
from p2pident.conformance.script import Observation, Script, Stage
from p2pident.conformance.specs import noise
from tests.fuzz.common import KEYS, Target

STATIC = bytes(range(32))
OWN_PROOF = [case for case in specs.DIALER if "/own-" in case.name or "first-message" in case.name]


class CannedStream:
    """A node that sends this, whatever it receives, and hangs up."""

    def __init__(self, data):
        self.data = data

    async def receive_some(self):
        data, self.data = self.data, b""
        return data

    async def send_all(self, data):
        pass


async def _wire(data):
    for initiator in (True, False):
        session = NoiseSession(Script())
        await session.run(CannedStream(data), 60, initiator=initiator)
        assert "it " in str(session.seen)
        assert not session.seen.finished
    node = CannedStream(data)
    with contextlib.suppress(HungUp, Garbled):
        await yamux.round_trip(node.send_all, Reader(node.receive_some))


def wire_seeds():
    agreed = HEADER + line("/noise")
    messages = [agreed + size.to_bytes(2) + STATIC.ljust(size) for size in (32, 200)]
    return [*messages, HEADER + line("/tls/1.0.0") + NA, yamux.filler(20) + b"\0\2\0\1" + bytes(8)]


async def _proof(data):
    async def connect(script, timeout):
        noise = {"ephemeral": b"e", "early_data": data, "static": STATIC, "payload": data}
        return Observation("noise", Stage.ANSWERED, certificates=[data], **noise)

    node = Node(connect, None, Timing(gap=0))
    names_yamux(data)
    for case in OWN_PROOF:
        assert (await judge(case, partial(case.check, node))).seen.isprintable()


def proof_seeds():
    scripts = [script for script, _ in noise.payload.scripts.values()]
    certificates = [issue(key).chain[0].public_bytes(Encoding.DER) for key in KEYS]
    return [each.payload(key, STATIC) for key in KEYS for each in scripts] + certificates


TARGETS = {
    "conform-wire": Target(lambda data: trio.run(_wire, data), wire_seeds),
    "conform-proof": Target(lambda data: trio.run(_proof, data), proof_seeds),
    "conform-reply": Target(
        lambda data: Reply.parse(data).text("peer_id"), lambda: [b'{"peer_id": "Qm", "seq": [1]}']
    ),
}
