"""What the name of a file, a field or a variable says of the value under it."""

import os
import re
from collections.abc import Sequence
from typing import Literal

from p2pident.keys import KeyType

_WORD = re.compile(r"(?i:libp2p|p2p|b64|base64|ed25519)|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+")
# Words that people run together, as in PRIVATEKEY and peerid.
_COMPOUND = re.compile(
    r"\b(private|priv|secret|public|pub|node|peer|host|network|net)(key|id)(hex)?\b"
)
_PRIVATE = re.compile(r"priv|secret|seed")
# PUBLIC_NODE_KEY is the key of a public node.
_PUBLIC = re.compile(r"(?<!re)pub(lic)?([\W_]?(key|hex|b64|base64|pem)|\.|$)")

_KEY_WORDS = {"key", "private", "priv", "secret", "seed", "public", "pub", "identity", "keypair"}
# These say what part a value plays, and nothing of whose it is.
_ROLE_WORDS = _KEY_WORDS | {"id", "hex", "b64", "base64", "pem", "jwk", "enr", "enode", "ed25519"}
_OWN_WORDS = {"node", "p2p", "libp2p", "peer", "self"}
# These patterns match a name's words, in lower case and with blanks between them.
_BETWEEN = r"private|priv|secret|id|local|host|ed25519|secp 256 k 1|rsa|ecdsa|\d+"
_ENCODING = (
    r"key|hex|raw|plain|b64|base64|pem|der|pkcs|bin|dat|txt|json|ya?ml|toml|pb|protobuf|bytes"
    r"|ed25519|secp 256 k 1|\d+"
)
_NODE_KEY = re.compile(
    rf"\b((p2p|libp2p|peer)( ({_BETWEEN}|identity|store))* (key|keypair|seed|priv|private|identity)"
    rf"|(node|network|net|gossip)( ({_BETWEEN}))* (key|keypair|seed|priv|private)"
    r"|(node|p2p|libp2p) secret (pem|der|pkcs)|(p2p|libp2p) (pem|pk|sk)|key (p2p|libp2p))"
    rf"( ({_ENCODING}))*$"
)
_IDENTITY = re.compile(
    rf"\b(identity|self(?= ))(( ({_BETWEEN}))* (key|seed|priv|private)( ({_ENCODING}))*)?$"
)
_OTHER_PEER = re.compile(r"boot|relay|remote|trusted|static|peers|peering|nodes")
_SAMPLE = re.compile(r"(?i)examples?|samples?|templates?|tmpl|tpl|testdata|fixtures")
_TLS_KEY, IPNS_KEY = "a TLS key", "a key for an IPNS name"
_OTHER_JOBS = {
    _TLS_KEY: r"\b(m?tls|ssl|https|certs?|certificates?|ca)\b",
    IPNS_KEY: r"\bipns\b",
    "a wallet's key": r"wallet|account|mnemonic|deployer|faucet|payer|withdraw|coinbase|reward"
    r"|treasury|\b(eth|ethereum|evm|btc|bitcoin|solana)\b",
    "a validator's key": r"validator|consensus|attester|proposer|sequencer|batcher|authority"
    r"|\b(bls(keys)?|vrf|kes|stak(e|er|ing)|vot(e|ing)|guardian|grandpa|babe|aura|tss)\b",
    "an operator's key": r"\b(operator|admin|owner|management)\b",
    "a signing key": r"\bsign(er|ing)\b",
    "a JWT secret": r"jwt",
    "an API secret or a password": r"token|password|\b(api|aws|rpc|auth)\b",
    "the shared secret of a private network": r"cluster secret|swarm key|\b(psk|pnet)\b",
    "an encryption key": r"\b(encryption|entropy|x 25519|wireguard|wg|onion|noise|webrtc|dtls)\b",
    "an SSH key": r"\bssh\b",
}
# The whole name of a folder that a program made. People call theirs `node` or `my-validator`.
_FOLDER_WITH_A_JOB = re.compile(
    r"(?i)\.?((lib)?p2p|peer|network|wallet|account|validator|consensus|bls|tls|ssl|cert|ssh|staking)"
    r"s?[_-]?(store|keys?)?"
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


def may_name_a_key(name: str) -> bool:
    """A quick test that every name of a node's key passes."""
    return bool(re.search(r"(?i)key|priv|secret|seed|identity|p2p|\.pem$", name))


def says_node_key(name: str) -> bool:
    """As NODE_KEY and p2p.private_key do. NODE_SECRET may be any secret of the node's."""
    return bool(_NODE_KEY.search(" ".join(words(name))))


def says_identity(name: str) -> bool:
    """This is less than evidence: many a program has an identity beside its libp2p one."""
    return bool(_IDENTITY.search(" ".join(words(name))))


def says_other_peer(name: str) -> bool:
    return bool(_OTHER_PEER.search(name.lower()))


def says_sample(folders: Sequence[str], name: str) -> bool:
    return any(map(_SAMPLE.fullmatch, (*folders, *words(name))))


def type_of_node_key(name: str, stated: str = "") -> KeyType | None:
    """The type that a node key's name gives, or the text that is stated with it."""
    text = f"{name} {stated}".lower()
    types = [each for each in (KeyType.ED25519, KeyType.SECP256K1) if str(each).lower() in text]
    return types[0] if len(types) == 1 and says_node_key(name) else None


def says_signer(name: str) -> bool:
    return not {"signer", "signing"}.isdisjoint(words(name))


def folder_says_job(name: str) -> bool:
    return bool(_FOLDER_WITH_A_JOB.fullmatch(name))


def other_job_of_section(section: str, name: str) -> str | None:
    """The job that a section gives to a key in it. A validator has a node key too; TLS has not."""
    spelled = " ".join(words(section))
    job = next((job for job, pattern in _OTHER_JOBS.items() if re.search(pattern, spelled)), None)
    return None if job != _TLS_KEY and says_node_key(f"{section} {name}") else job


def other_job(name: str) -> str | None:
    """What a key's own name says that it is, if that is no identity."""
    return other_job_of_section(name, "")
