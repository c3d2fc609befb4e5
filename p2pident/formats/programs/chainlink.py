"""What `chainlink keys p2p export` writes: the key's protobuf in a version 3 `crypto` object."""

from p2pident._sealing import KdfLimits, Password, exact_bytes
from p2pident._wire.multibase import decode_hex
from p2pident.formats.base import Found, OtherKey, damaged
from p2pident.formats.ethereum import cipher
from p2pident.formats.source import Source
from p2pident.ids import PeerId
from p2pident.keys import PrivateKey, PublicKey

NAME = "chainlink"
_WHAT = "Chainlink export"
# Chainlink puts the kind of key in front of the password that its user gave.
_PASSWORD_PREFIX = b"p2pkey"


def _stated_key(peer_id: object, in_hex: object) -> PublicKey:
    try:
        key, stated = PeerId.parse(str(peer_id)).public_key, decode_hex(str(in_hex))
    except ValueError:
        raise damaged(_WHAT, "its peerID or its publicKey does not parse") from None
    # Some releases write the public key's protobuf, and the others its 32 bytes.
    if key is None or stated not in (key.to_raw(), key.to_protobuf()):
        raise damaged(_WHAT, "its peerID and its publicKey disagree")
    return key


def read(source: Source) -> Found | None:
    match source.json:
        # The first releases wrote no keyType.
        case {"crypto": dict(crypto), "peerID": peer_id, "publicKey": in_hex}:
            stated, encrypted = _stated_key(peer_id, in_hex), cipher.from_v3(crypto)
        case {"crypto": dict(), "keyType": "P2P"}:
            raise damaged(_WHAT, "its peerID or its publicKey is missing")
        case {"crypto": dict(), "keyType": str(kind)} if "version" not in source.json:
            name = f"its {kind} key" if kind.isalnum() and len(kind) <= 10 else "another key"
            raise OtherKey(
                f"this is a Chainlink node's export of {name}, which is not its identity",
                "pass the file that `chainlink keys p2p export` writes",
            )
        case _:
            return None

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        secret = encrypted.decrypt(_PASSWORD_PREFIX + exact_bytes(password), limits)
        return PrivateKey.from_protobuf(secret)

    return Found(NAME, stated, unlock, evidence="it is Chainlink's export of its P2P key")
