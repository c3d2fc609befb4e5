"""How a peer proves itself: Noise, multistream-select and TLS certificates. No I/O."""

from p2pident._protocols.multistream import Multistream
from p2pident._protocols.noise.channel import NoiseChannel
from p2pident._protocols.noise.handshake import NoiseHandshake
from p2pident._protocols.noise.payload import sign_payload, verify_payload
from p2pident._protocols.proof import Extensions, VerifiedPeer
from p2pident._protocols.tls.certificate import (
    TlsCertificate,
    create_certificate,
    verify_certificate,
)

__all__ = [
    "Extensions",
    "Multistream",
    "NoiseChannel",
    "NoiseHandshake",
    "TlsCertificate",
    "VerifiedPeer",
    "create_certificate",
    "sign_payload",
    "verify_certificate",
    "verify_payload",
]
