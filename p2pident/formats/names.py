"""What the name of a file, a field or a variable says of the value under it."""

import os
import re
from typing import Literal

_WORD = re.compile(r"[A-Z0-9]+(?![a-z])|[A-Z]?[a-z0-9]+")
# Words that people run together, as in PRIVATEKEY and peerid.
_COMPOUND = re.compile(r"\b(private|priv|secret|public|pub|node|peer|host|net)(key|id)\b")
_PRIVATE = re.compile(r"priv|secret|seed")
_PUBLIC = re.compile(r"pub(?!sub|lish)")

_KEY_WORDS = {"key", "private", "priv", "secret", "seed", "public", "pub", "identity", "keypair"}
# These say what part a value plays, and nothing of whose it is.
_ROLE_WORDS = _KEY_WORDS | {"id", "peer", "hex", "b64", "base64", "pem", "jwk", "enr", "enode"}
_OWN_WORDS = {"node", "p2p", "libp2p", "peer", "identity", "self"}
_NO_IDENTITY = re.compile(
    r"wallet|account|validator|signer|deployer|batcher|proposer|sequencer|mnemonic|jwt|token"
    r"|password|\b(tls|ssl|ssh|api|psk|pnet|eth)\b|cluster secret$|swarm key"
)


def words(name: str) -> list[str]:
    return _COMPOUND.sub(r"\1 \2", " ".join(_WORD.findall(name)).lower()).split()


def half(name: str) -> Literal["private", "public", "both"] | None:
    """Which half of a key the name says that it holds."""
    private, public = (bool(each.search(name.lower())) for each in (_PRIVATE, _PUBLIC))
    return ("both" if public else "private") if private else ("public" if public else None)


def half_of_file(path: str | None) -> str | None:
    return half(os.path.basename(path or ""))


def says_key(name: str) -> bool:
    return not _KEY_WORDS.isdisjoint(words(name))


def owner(name: str) -> set[str]:
    """The words that say whose value it is: BOOTSTRAP of BOOTSTRAP_PEER_ID, none of NODE_KEY."""
    return set(words(name)) - _ROLE_WORDS - _OWN_WORDS


def says_node(name: str) -> bool:
    return not _OWN_WORDS.isdisjoint(words(name))


def says_no_identity(name: str) -> bool:
    return bool(_NO_IDENTITY.search(" ".join(words(name))))
