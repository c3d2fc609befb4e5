"""Mina's libp2p key pair: a line of text, which its key file holds in a NaCl secret box."""

import hashlib
import re

from argon2.exceptions import HashingError
from argon2.low_level import Type, hash_secret_raw
from nacl.exceptions import CryptoError
from nacl.secret import SecretBox

from p2pident._sealing import KdfLimits, Password, check_cost, exact_bytes
from p2pident._wire import multibase
from p2pident.errors import LimitExceeded, UnknownFormat, WrongPassword
from p2pident.formats.base import Found, OtherKey, damaged
from p2pident.formats.source import Source
from p2pident.ids import PeerId
from p2pident.keys import PrivateKey

NAME = "mina"
_WHAT, _EVIDENCE = "Mina key", "it is Mina's libp2p key pair"
# The private key's protobuf and the public key's, in base64, and the peer ID.
_KEY_PAIR = re.compile(r"(CAESQ[\w+/]{86}=?)[,;](CAESI[\w+/]{43})[,;](\w+)", re.ASCII)
_BASE58CHECK_VERSION = b"\x02"
_SALT_SIZE, _MIN_MEMORY = 16, 8192
# A wallet's key is in the same kind of box. It is 33 bytes, and the line is nearly 200.
_LONGEST_WALLET_BOX = 64


def _key_of(line: str) -> PrivateKey:
    if not (match := _KEY_PAIR.fullmatch(line)):
        raise UnknownFormat(
            "the password opens this Mina file, but it holds no libp2p key pair",
            "pass the file that `mina libp2p generate-keypair` wrote",
        )
    try:
        private, public = map(multibase.decode_base64, match.group(1, 2))
        peer_id = PeerId.parse(match[3])
    except ValueError:
        raise damaged(_WHAT, "a part of its key pair does not parse") from None
    key = PrivateKey.from_protobuf(private)
    if public != key.public_key.to_protobuf() or not peer_id.matches(key.public_key):
        raise damaged(_WHAT, "its private key, public key and peer ID disagree")
    return key


def _base58check(source: Source, field: str) -> bytes:
    try:
        data = multibase.decode_base58(str(source.json.get(field)))
    except ValueError:
        data = b""
    checksum = hashlib.sha256(hashlib.sha256(data[:-4]).digest()).digest()[:4]
    if not data.startswith(_BASE58CHECK_VERSION) or data[-4:] != checksum:
        raise damaged(_WHAT, f"its {field} field is missing or fails its checksum")
    return data[1:-4]


def _cost(source: Source) -> tuple[int, int]:
    """Argon2i's memory in KiB, and its passes."""
    match source.json.get("pwdiff"):
        case [int(memory), int(passes)] if memory >= _MIN_MEMORY and passes >= 1:
            return memory // 1024, passes
    raise damaged(_WHAT, "its pwdiff field is missing or impossible")


def _read_box(source: Source) -> Found:
    primitives = source.json["box_primitive"], source.json.get("pw_primitive")
    if primitives != ("xsalsa20poly1305", "argon2i"):
        raise UnknownFormat("this Mina file uses an unknown cipher or KDF", "upgrade p2pident")
    nonce, salt, box = (_base58check(source, name) for name in ("nonce", "pwsalt", "ciphertext"))
    memory_kib, passes = _cost(source)
    if (len(nonce), len(salt)) != (SecretBox.NONCE_SIZE, _SALT_SIZE):
        raise damaged(_WHAT, "its nonce or its salt has the wrong size")
    if len(box) <= _LONGEST_WALLET_BOX:
        raise OtherKey(
            "this is a Mina wallet's key, not the node's identity",
            "pass the libp2p key, which has a .peerid file beside it",
        )

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        check_cost("Argon2i", limits, memory_kib=memory_kib, passes=passes)
        try:
            key = hash_secret_raw(exact_bytes(password), salt, passes, memory_kib, 1, 32, Type.I)
            line = SecretBox(key).decrypt(box, nonce)
        except (HashingError, OverflowError):
            raise LimitExceeded(
                f"Argon2i could not run with {memory_kib:,} KiB", "give the process more memory"
            ) from None
        except CryptoError:  # the checksums have ruled out most damage
            raise WrongPassword(f"wrong password for the {_WHAT}", "check the password") from None
        return _key_of(line.decode(errors="replace"))

    return Found(NAME, unlock=unlock, evidence=_EVIDENCE)


def read(source: Source) -> Found | None:
    if _KEY_PAIR.fullmatch(source.token):
        return Found(NAME, _key_of(source.token), evidence=_EVIDENCE)
    return _read_box(source) if "box_primitive" in source.json else None
