"""Files that we recognise and cannot use: what each is, and what to do about it."""

from p2pident._shell import as_argument, command, suggested
from p2pident.errors import PrivateKeyRequired, UnsupportedKey
from p2pident.formats.base import OtherKey
from p2pident.formats.source import Source
from p2pident.formats.standard import pkcs

SQLITE_MAGIC, VAULT_ID = b"SQLite format 3\0", b"p2pi"
_CERTIFICATE = (
    OtherKey,
    "a certificate with no libp2p extension, not a key",
    "pass its key file, or take its public key out with `openssl x509 -pubkey -noout -in {file}`",
)
# The error's class, what the file is, and the remedy.
_BY_MARK = {
    "PuTTY-User-Key-File-": (
        UnsupportedKey,
        "a PuTTY key",
        "convert it with `puttygen {file} -O private-openssh -o converted.key`",
    ),
    "-----BEGIN PGP ": (
        UnsupportedKey,
        "an OpenPGP block",
        "export its key with the option --export-ssh-key of gpg",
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
    "SQLite format 3": (
        UnsupportedKey,
        "a database, which p2pident does not search",
        "export the key with the program that wrote it",
    ),
}
_BY_SHAPE = {
    "certificate": _CERTIFICATE,
    "pkcs12": (
        UnsupportedKey,
        "a PKCS#12 bundle",
        "extract its key with `openssl pkcs12 -nocerts -in {file} -out converted.pem`",
    ),
}


def is_vault(data: bytes) -> bool:
    return data.startswith(SQLITE_MAGIC) and data[68:72] == VAULT_ID


def explain(source: Source) -> None:
    """Raise if we can say what the input is."""
    file = source.file or "FILE"
    if is_vault(source.data):
        listing = suggested("vault list", file)
        raise UnsupportedKey(
            "this is a vault", f"write vault:{file}:NAME, with a name from {listing}"
        )
    text = source.text or source.data[:16].decode("latin-1")
    known = [what for mark, what in _BY_MARK.items() if mark in text]
    known += filter(None, (_BY_SHAPE.get(pkcs.shape(x) or "") for x in source.blobs.values()))
    if known:
        error, what, remedy = known[0]
        raise error(f"this is {what}", remedy.format(file=command(as_argument(file))))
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
