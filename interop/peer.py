"""The stock stacks, and their adapter programs."""

import ssl
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cache
from ipaddress import IPv4Address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from p2pident.conformance import proofs
from p2pident.conformance.adapter import Adapter, Refused
from p2pident.conformance.proofs import generate

__all__ = ["HERE", "JS_HTTP", "KINDS", "LITEP2P", "STACKS", "Peer", "Refused", "Stack", "generate"]

HERE = Path(__file__).parent
KINDS = tuple(proofs.KINDS)
_ECDSA = ("p256", "p384", "p521")


@dataclass(frozen=True)
class Stack:
    name: str
    command: Sequence[str | Path]
    # What it cannot do, and why: a kind of key, or words of a row's title. Each is seen to fail.
    cannot: dict[str, str] = field(default_factory=dict)
    # How its agent's name begins in identify, if that is known.
    agent: str = ""
    # Whether its identify gives a signed peer record, and whether it reads ours.
    sends_record: bool = False
    reads_record: bool = True
    # The transports on which its identify does not say where it sees us.
    observes_nothing_on: tuple[str, ...] = ()


STACKS = {
    stack.name: stack
    for stack in (
        Stack(
            "go",
            [HERE / "go/peer"],
            {"mplex": "go-libp2p has dropped mplex"},
            agent="go-libp2p",
            sends_record=True,
        ),
        Stack(
            "rust",
            [HERE / "rust/target/debug/peer"],
            dict.fromkeys(("p384", "p521"), "rust-libp2p's ECDSA is P-256 only"),
            agent="rust-libp2p",
            sends_record=True,
            reads_record=False,  # it takes only the domain that came before the standard one
        ),
        Stack(
            "js",
            [HERE / "js/node_modules/.bin/node", HERE / "js/peer.js"],
            dict.fromkeys(_ECDSA, "js-libp2p has no ECDSA peer IDs"),
            agent="js-libp2p",
            sends_record=True,
        ),
        Stack(
            "py",
            [sys.executable, HERE / "py/peer.py"],
            dict.fromkeys(_ECDSA, "py-libp2p cannot read ECDSA keys")
            | {"private network": "py-libp2p encrypts a private network with Salsa20"},
            agent="py-libp2p",
            sends_record=True,
            observes_nothing_on=("ws", "wss"),
        ),
    )
}
# It is not among STACKS, whose tests need records, TLS and other kinds of key.
LITEP2P = Stack(
    "litep2p",
    [HERE / "rust/target/debug/litep2p"],
    dict.fromkeys(set(KINDS) - {"ed25519"}, "a litep2p node's key is Ed25519")
    | dict.fromkeys(("tls", "mplex", "private network"), "litep2p does not have it")
    | {"wss": "litep2p listens on no wss", "quic-v1": "litep2p's QUIC is optional, and not built"},
    agent="litep2p",
    reads_record=False,
)
JS_HTTP = Stack("js", [STACKS["js"].command[0], HERE / "js/http.js"])


class Peer(Adapter):
    def __init__(self, stack: Stack) -> None:
        super().__init__(stack.command)
        self.stack = stack


@cache
def web_pem() -> str:
    """A self-signed web certificate for 127.0.0.1, and its key: a peer's `web_pem` for wss."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=127.0.0.1")
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + timedelta(days=1))
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(IPv4Address("127.0.0.1"))]), critical=False
        )
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return (certificate.public_bytes(pem) + secret).decode()


def web_context(*, server: bool) -> ssl.SSLContext:
    """Our side of wss: it serves, or trusts, `web_pem()`."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "web.pem")).write_text(web_pem())
        (context.load_cert_chain if server else context.load_verify_locations)(path)
    return context
