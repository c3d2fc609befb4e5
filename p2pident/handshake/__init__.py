"""How a peer proves itself: Noise, multistream-select and TLS certificates. No I/O."""

from p2pident.handshake.certificate import TlsCertificate, create_certificate, verify_certificate
from p2pident.handshake.channel import NoiseChannel
from p2pident.handshake.multistream import Multistream
from p2pident.handshake.noise import NoiseHandshake
from p2pident.handshake.payload import Extensions, VerifiedPeer, sign_payload, verify_payload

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
