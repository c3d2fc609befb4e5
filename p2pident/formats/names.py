"""What the name of a file, a field or a variable says of the value under it."""

import os
import re
from typing import Literal

_WORD = re.compile(r"(?i:libp2p|p2p|b64|base64|ed25519)|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+")
# Words that people run together, as in PRIVATEKEY and peerid.
_COMPOUND = re.compile(r"\b(private|priv|secret|public|pub|node|peer|host|net)(key|id)(hex)?\b")
_PRIVATE = re.compile(r"priv|secret|seed")
# PUBLIC_NODE_KEY is the key of a public node.
_PUBLIC = re.compile(r"(?<!re)pub(lic)?([\W_]?(key|hex|b64|base64|pem)|\.|$)")

_KEY_WORDS = {"key", "private", "priv", "secret", "seed", "public", "pub", "identity", "keypair"}
# These say what part a value plays, and nothing of whose it is.
_ROLE_WORDS = _KEY_WORDS | {"id", "hex", "b64", "base64", "pem", "jwk", "enr", "enode", "ed25519"}
_OWN_WORDS = {"node", "p2p", "libp2p", "peer", "self"}
_NODE_KEY = re.compile(
    r"\b(node|p2p|libp2p|peer|identity|self)( \d+)?( private| priv| secret)? "
    r"(key|seed|priv|private)( key)?( hex| raw| b64| base64| pem)?$|\bidentity$"
)
_OTHER_PEER = re.compile(r"boot|relay|remote|trusted|static|peers|peering|nodes")
_SURELY_NO_IDENTITY = re.compile(r"wallet|cluster secret$|swarm key")
_NO_IDENTITY = re.compile(
    r"account|validator|signer|deployer|batcher|proposer|sequencer|mnemonic|jwt|token"
    r"|password|\b(tls|ssl|https|ssh|api|aws|psk|pnet|eth)\b"
)


def words(name: str) -> list[str]:
    return _COMPOUND.sub(r"\1 \2 \3", " ".join(_WORD.findall(name)).lower()).split()


def may_be_secret(name: str) -> bool:
    """Whether text that stands where a name should is too unlike words to be shown.

    A key with a stray `=`, `:` or line end in it parses as a name and a value.
    """
    runs = re.findall(r"[A-Za-z0-9+/]{8,}", name)
    return name.count(" ") > 3 or not all(map(_is_wordy, runs))


def _is_wordy(run: str) -> bool:
    parts = _WORD.findall(run)
    without_vowel = [x for x in parts if not re.search(r"(?i)[aeiouy]|p2p", x)]
    return not (
        re.search(r"^CA[A-M]S|\+|^[0-9a-fA-F]+$", run)
        or len(without_vowel) > 1
        or 3 * len(parts) > len(run)
        or any(len(part) > 16 for part in parts)
    )


def half(name: str) -> Literal["private", "public", "both"] | None:
    """Which half of a key the name says that it holds."""
    private, public = (bool(each.search(name.lower())) for each in (_PRIVATE, _PUBLIC))
    return ("both" if public else "private") if private else ("public" if public else None)


def half_of_file(path: str | None) -> str | None:
    return half(os.path.basename(path or ""))


def says_key(name: str) -> bool:
    return not _KEY_WORDS.isdisjoint(word.removesuffix("s") for word in words(name))


def owner(name: str) -> set[str]:
    """The words that say whose value it is: BOOTSTRAP of BOOTSTRAP_PEER_ID, none of NODE_KEY."""
    return set(words(name)) - _ROLE_WORDS - _OWN_WORDS


def says_node_key(name: str) -> bool:
    """As NODE_KEY and p2p.private_key do. NODE_SECRET may be any secret of the node's."""
    return bool(_NODE_KEY.search(" ".join(words(name))))


def says_other_peer(name: str) -> bool:
    return bool(_OTHER_PEER.search(name.lower()))


def says_no_identity(name: str) -> bool:
    return says_surely_no_identity(name) or bool(_NO_IDENTITY.search(" ".join(words(name))))


def says_surely_no_identity(name: str) -> bool:
    return bool(_SURELY_NO_IDENTITY.search(" ".join(words(name))))
