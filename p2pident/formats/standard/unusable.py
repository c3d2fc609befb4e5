"""Files that we recognise and cannot use: what each is, and what to do about it."""

from p2pident.errors import PrivateKeyRequired, UnsupportedKey
from p2pident.formats.base import OtherKey
from p2pident.formats.source import Source
from p2pident.formats.standard import pkcs

_CERTIFICATE = (
    OtherKey,
    "a certificate with no libp2p extension, not a key",
    "pass its key file, or take its public key out with `openssl x509 -pubkey -noout -in FILE`",
)
# The error's class, what the file is, and the remedy.
_BY_MARK = {
    "PuTTY-User-Key-File-": (
        UnsupportedKey,
        "a PuTTY key",
        "convert it with `puttygen FILE -O private-openssh -o NEW`",
    ),
    "-----BEGIN PGP ": (
        UnsupportedKey,
        "an OpenPGP block",
        "export its key with `gpg --export-ssh-key`",
    ),
    "-----BEGIN CERTIFICATE": _CERTIFICATE,
    "/key/swarm/psk/": (
        OtherKey,
        "the shared secret of a private network, which names no peer",
        "pass the node's data folder",
    ),
    "AGE-SECRET-KEY-": (
        OtherKey,
        "an age key, which is X25519 and cannot sign",
        "pass the node's key",
    ),
    "SQLite format 3": (UnsupportedKey, "a database", "name a key in a vault as vault:FILE:NAME"),
}
_BY_SHAPE = {
    "certificate": _CERTIFICATE,
    "pkcs12": (
        UnsupportedKey,
        "a PKCS#12 bundle",
        "extract its key with `openssl pkcs12 -nocerts -in FILE -out NEW`",
    ),
}


def explain(source: Source) -> None:
    """Raise if we can say what the input is."""
    text = source.text or source.data[:16].decode("latin-1")
    known = [what for mark, what in _BY_MARK.items() if mark in text]
    known += filter(None, (_BY_SHAPE.get(pkcs.shape(x) or "") for x in source.blobs.values()))
    if known:
        error, what, remedy = known[0]
        raise error(f"this is {what}", remedy)
    match source.json:
        case {"Identity": dict(identity)} if not identity.get("PrivKey"):
            raise PrivateKeyRequired(
                "the Kubo config has no Identity.PrivKey, which `ipfs config show` leaves out",
                "pass the config file itself",
            )
        case {"name": str(), "id": str(), **others} if not others:
            raise UnsupportedKey(
                "this is the index entry of a js-libp2p keychain, whose id is no peer ID",
                "pass the file of the same name in the pkcs8 folder",
            )
