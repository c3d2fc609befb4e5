import contextlib

import trio

from p2pident.conformance import cases, proofs, yamux
from p2pident.conformance.adapter import Reply
from p2pident.conformance.case import judge
from p2pident.conformance.conversation import Conversation
from p2pident.conformance.node import Node, Timing
from p2pident.conformance.reader import HEADER, NA, Garbled, HungUp, Reader, line
from p2pident.conformance.script import Script, Seen, Stage
from tests.fuzz.common import KEYS, Target

STATIC = bytes(range(32))
OWN_PROOF = [case for case in cases.DIALER if "/own-" in case.name or "first-message" in case.name]


class Says:
    """A node that says this, whatever it is told, and hangs up."""

    def __init__(self, data):
        self.data = data

    async def receive_some(self):
        data, self.data = self.data, b""
        return data

    async def send_all(self, data):
        pass


async def _wire(data):
    for part in (Conversation.as_dialer, Conversation.as_listener):
        conversation = Conversation(Script())
        await part(conversation, Says(data), 60)
        assert "it " in str(conversation.seen)
        assert not conversation.seen.finished
    node = Says(data)
    with contextlib.suppress(HungUp, Garbled):
        await yamux.round_trip(node.send_all, Reader(node.receive_some))


def wire_seeds():
    agreed = HEADER + line("/noise")
    noise = [agreed + size.to_bytes(2) + STATIC.ljust(size) for size in (32, 200)]
    return [*noise, HEADER + line("/tls/1.0.0") + NA, yamux.filler(20) + b"\0\2\0\1" + bytes(8)]


async def _proof(data):
    async def meet(script, patience):
        return Seen(Stage.ANSWERED, ephemeral=b"e", early_data=data, static=STATIC, payload=data)

    node = Node(meet, None, Timing(gap=0))
    await node.names_yamux()
    for case in OWN_PROOF:
        assert (await judge(case, node)).seen.isprintable()


def proof_seeds():
    return [variant.payload(key, STATIC) for key in KEYS for variant in proofs.SOUND.values()]


TARGETS = {
    "conform-wire": Target(lambda data: trio.run(_wire, data), wire_seeds),
    "conform-proof": Target(lambda data: trio.run(_proof, data), proof_seeds),
    "conform-reply": Target(
        lambda data: Reply.parse(data).text("peer_id"), lambda: [b'{"peer_id": "Qm", "seq": [1]}']
    ),
}
