import io
import json

from p2pident._wire.protobuf import bytes_field
from p2pident.cli import lines, multiaddrs
from p2pident.cli.commands import swarm_key
from p2pident.cli.reading import Reading, identify
from p2pident.formats.base import Found
from p2pident.records import IpnsRecord, PubsubMessage, ipns
from tests.fuzz.common import KEY, KEYS, TYPED, Target
from tests.support import id_of

ID = id_of(KEY)
ADDRESS = f"/ip4/127.0.0.1/tcp/1/p2p/{ID}"


def pubsub(data):
    """The bytes as a message, then as the signed part of one."""
    with TYPED:
        PubsubMessage.open(data)
    opened = PubsubMessage.open(data + bytes_field(5, KEY.sign(b"libp2p-pubsub:" + data)))
    assert PubsubMessage.open(opened.seal(KEY)) == opened


def pubsub_seeds():
    sealed = [PubsubMessage("topic", b"data", 7).seal(key) for key in (KEY, KEYS[-1])]
    return [*sealed, sealed[0][:-66]]


def pasted(data):
    """The bytes as a list, a swarm key to import, an IPNS record and Waku's ENR entry."""
    for field in (None, "boot"):
        reading = Reading(None, None, None, field)
        with TYPED:
            for batch in filter(
                None, lines.Lines(io.BufferedReader(io.BytesIO(data)), "", reading)
            ):
                for entry in (x for line in batch.lines() for x in batch.entries_of(*line)):
                    with TYPED:
                        identify(entry.text.encode(errors="replace"), reading, "", is_line=True)
    with TYPED:
        assert len(swarm_key._key_to_import(data)) == 32
    with TYPED:
        ipns.read_unverified(data)
    multiaddrs.to_dial(Found("enr", entries=((b"multiaddrs", data),)), ID)


def pasted_seeds():
    texts = [
        f"{ADDRESS},{bytes(ID).hex()}\n- ipns://{ID}/a # note",
        json.dumps({"boot": [ADDRESS, ADDRESS], "cluster": {"secret": "5a" * 32}}),
        f"a: &a [{ADDRESS}]\nboot: *a",
        f'[p2p]\nboot = ["{ADDRESS}"]',
    ]
    record = IpnsRecord("/ipfs/bafkqaaa", expires_ns=0).seal(KEY)
    return [*map(str.encode, texts), record, bytes.fromhex("0008047f000001060001")]


TARGETS = {"pasted": Target(pasted, pasted_seeds), "pubsub": Target(pubsub, pubsub_seeds)}
