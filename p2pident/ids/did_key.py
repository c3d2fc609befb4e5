"""did:key: a public key's multicodec number and bytes, in base58."""

from p2pident._wire import multibase, varint
from p2pident.errors import InvalidArgument, InvalidId, UnsupportedKey
from p2pident.ids.base import pasted
from p2pident.keys import PublicKey

PREFIX = "did:key:"
# It holds the key itself: an 8192-bit RSA key, repeated as a fragment, must fit.
_MAX_TEXT_LENGTH = 4096


def to_did_key(public_key: PublicKey) -> str:
    """Write a key as a did:key, the W3C identifier that holds the key itself.

    Args:
        public_key: The key.

    Returns:
        Text such as `did:key:z6Mk...`.
    """
    from p2pident.keys import multicodec

    if not isinstance(public_key, PublicKey):
        raise InvalidArgument("a did:key comes from a PublicKey", "pass key.public_key")
    codec, data = multicodec.encode(public_key)
    return PREFIX + multibase.encode(varint.encode(codec) + data, "base58btc")


def from_did_key(text: str) -> PublicKey:
    """Read the key in a did:key.

    Args:
        text: The identifier, or its `z...` part alone.

    Returns:
        The key.

    Raises:
        InvalidId: The text is no did:key.
        InvalidKey: It holds no key that libp2p can use.
    """
    from p2pident.keys import multicodec

    value, _, fragment = pasted(text, _MAX_TEXT_LENGTH).removeprefix(PREFIX).partition("#")
    try:
        if not value.startswith("z"):
            raise ValueError("it does not start with did:key:z")
        if fragment not in ("", value):
            raise ValueError("its fragment names another key")
        data = multibase.decode(value)
        codec, offset = varint.decode(data)
    except ValueError as error:
        raise InvalidId(f"not a did:key: {error}", "copy the whole identifier") from None
    if codec not in multicodec.PUBLIC_CODECS:
        raise UnsupportedKey(
            "the did:key holds no public signing key that libp2p knows",
            "use an Ed25519, secp256k1, P-256, P-384, P-521 or RSA one",
        )
    return multicodec.decode_public(codec, data[offset:])
