"""A libp2p TLS certificate, which names its peer in an extension. Its own key is a throwaway."""

from p2pident.errors import InvalidCertificate, InvalidKey, P2PIdentError
from p2pident.formats.base import Found
from p2pident.formats.source import Source

NAME = "libp2p-tls"
_EXTENSION_OID = bytes.fromhex("060a2b0601040183a25a0101")


def all_in(source: Source) -> list[bytes]:
    """The DER of each libp2p certificate."""
    if found := [blob for blob in source.blobs.values() if _EXTENSION_OID in blob]:
        from p2pident.formats.standard import pkcs

        found = [blob for blob in found if pkcs.shape(blob) == "certificate"]
    for block in source.blocks:
        if block.label.endswith("CERTIFICATE"):
            found.append(block.decode())
    return [data for data in found if _EXTENSION_OID in data]


def peer_of(data: bytes) -> Found:
    from cryptography import x509

    from p2pident.handshake import verify_certificate
    from p2pident.keys import library

    try:
        certificate = x509.load_der_x509_certificate(data)
        # A certificate names the same peer once it has expired.
        peer = verify_certificate(data, now=certificate.not_valid_before_utc)
        own_key = certificate.public_key()
    except P2PIdentError:
        raise
    except (ValueError, x509.InvalidVersion):
        raise InvalidCertificate("the libp2p certificate does not parse", "copy it again") from None
    try:
        throwaway = library.public_from(own_key)
    except InvalidKey:  # of a type that no identity has
        throwaway = None
    return Found(NAME, peer.public_key, throwaway=throwaway, decided_by="its signed extension")


def read(source: Source) -> Found | None:
    return next(map(peer_of, all_in(source)), None)
