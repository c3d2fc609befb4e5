"""DefraDB's file keyring: each key's bare bytes in a JWE under a password (RFC 7518, 4.8)."""

import hashlib
import json
import os
import re
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.keywrap import InvalidUnwrap, aes_key_unwrap

from p2pident._sealing import KdfLimits, Password, check_cost, exact_bytes
from p2pident._wire.multibase import decode_base64
from p2pident.errors import InvalidKey, UnknownFormat
from p2pident.formats.base import Found, OtherKey, damaged, wrong_password_or_damage
from p2pident.formats.source import Source, base64_field
from p2pident.keys import PrivateKey, bare

NAME = "defradb"
_WHAT = "JWE"
_KEY_WRAP, _CIPHER = "PBES2-HS512+A256KW", "A256GCM"
# The header, the wrapped key, the IV, the ciphertext and the tag.
_COMPACT_JWE = re.compile(r"(eyJ[\w-]{1,2048})(\.[\w-]*){4}", re.ASCII)
_WRAPPED_KEY_SIZE, _IV_SIZE, _TAG_SIZE, _KEY_PAIR_SIZE = 40, 12, 16, 64
_OTHER_KEYS = {
    "encryption-key": "the key that encrypts a DefraDB node's data",
    "node-identity-key": "a DefraDB node's key for access control",
}


def jwe_header(source: Source) -> dict[str, Any]:
    """The header of a JWE in compact form; empty if the input is none."""
    if not (match := _COMPACT_JWE.fullmatch(source.token)):
        return {}
    try:
        header: dict[str, Any] = json.loads(decode_base64(match[1]))
    except (ValueError, RecursionError):
        return {}
    return header


def _of_another_kind() -> UnknownFormat:
    return UnknownFormat(
        "this is encrypted data (a JWE) of another kind than DefraDB's peer key",
        "export the key with the program that wrote it",
    )


def read(source: Source) -> Found | None:
    if not (header := jwe_header(source)):
        return None
    if (job := _OTHER_KEYS.get(os.path.basename(source.file or ""))) and source.format is None:
        raise OtherKey(f"this is {job}, not its libp2p identity", "pass keys/peer-key")
    encoded_header, *parts = source.token.split(".")
    try:
        wrapped_key, iv, ciphertext, tag = map(decode_base64, parts)
    except ValueError:
        raise damaged(_WHAT, "a part of it is not base64") from None
    shape = header.get("alg"), header.get("enc"), len(ciphertext)
    if shape != (_KEY_WRAP, _CIPHER, _KEY_PAIR_SIZE):
        raise _of_another_kind()
    salt = _KEY_WRAP.encode() + b"\0" + base64_field(header, "p2s", _WHAT)
    rounds = header.get("p2c")
    sizes_fit = (len(wrapped_key), len(iv), len(tag)) == (_WRAPPED_KEY_SIZE, _IV_SIZE, _TAG_SIZE)
    if not (sizes_fit and isinstance(rounds, int) and rounds > 0):
        raise damaged(_WHAT, "a part has the wrong size, or its p2c field is no count")

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        check_cost("PBKDF2", limits, pbkdf2_rounds=rounds)
        wrapping_key = hashlib.pbkdf2_hmac("sha512", exact_bytes(password), salt, rounds, 32)
        try:
            cipher = AESGCM(aes_key_unwrap(wrapping_key, wrapped_key))
            secret = cipher.decrypt(iv, ciphertext + tag, encoded_header.encode())
        except InvalidUnwrap:
            raise wrong_password_or_damage("DefraDB key") from None
        except InvalidTag:
            raise damaged(_WHAT, "the password is right, but its content was altered") from None
        try:
            return bare.private_key("Ed25519", secret)
        except InvalidKey:  # the tag has ruled out damage
            raise _of_another_kind() from None

    return Found(NAME, unlock=unlock)
