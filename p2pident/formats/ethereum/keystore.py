"""JSON keystores: Ethereum's version 3, which Bee uses too, and Nimbus's EIP-2335."""

import json
import os
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from p2pident._sealing import KdfLimits, Password, exact_bytes
from p2pident._wire.multibase import decode_hex
from p2pident.errors import DamagedData, PasswordRequired, UnknownFormat, WrongPassword
from p2pident.formats.base import Found, Options, OtherKey, damaged
from p2pident.formats.ethereum import cipher
from p2pident.formats.ethereum.node_id import coordinates, node_id
from p2pident.formats.source import Source
from p2pident.keys import KeyType, PrivateKey, PublicKey, bare

V3, OF_UNKNOWN_PROGRAM = "ethereum-keystore", "keystore"
_BEE_COST, _NIMBUS_COST = {"n": 32_768, "r": 8, "p": 1}, {"n": 262_144, "p": 1, "r": 8}
_BEES_OTHER_KEYS = ("swarm.key", "pss.key", "libp2p.key")
# Of what each keystore encrypts: a scalar, a P-256 key in SEC1, a secp256k1 key's protobuf.
_GETH_SIZE, _BEE_SIZE, _NIMBUS_SIZE = 32, 121, 36
_POINT_SIZE = 65


def _of_unknown_program() -> UnknownFormat:
    return UnknownFormat(
        "this is an encrypted keystore of a program that p2pident does not know",
        "export the key with the program that wrote it",
    )


def _did_not_open() -> UnknownFormat:
    """Some programs add to the password, so the right one may fail too."""
    return UnknownFormat(
        "this keystore is of a program that p2pident does not know, and it does not open as "
        "Ethereum's would",
        "check the password, or export the key with the program that wrote it",
    )


def read_unknown(crypto: dict[str, Any]) -> Found:
    """Ethereum's encryption around something else. `detect` reads what is inside."""
    is_v3 = "ciphertext" in crypto
    spelled: Callable[[Password], bytes] = exact_bytes if is_v3 else cipher.eip2335_password
    try:
        encrypted = (cipher.from_v3 if is_v3 else cipher.from_eip2335)(crypto)
    except DamagedData:
        raise _of_unknown_program() from None

    def contents(password: Password, limits: KdfLimits) -> bytes:
        try:
            return encrypted.decrypt(spelled(password), limits)
        except WrongPassword:
            raise _did_not_open() from None

    return Found(OF_UNKNOWN_PROGRAM, contents=contents)


def _uncompressed(key: PublicKey) -> bytes:
    return b"\x04" + coordinates(key)


def _is_address_of(key: PublicKey, address: bytes) -> bool:
    return key.curve in ("P-256", "secp256k1") and address in (
        _uncompressed(key),
        node_id(key)[-20:],
    )


def read_crypto(crypto: dict[str, Any], address: bytes = b"") -> Found:
    """A version 3 `crypto` object, and the address that the file gives for its key."""
    encrypted = cipher.from_v3(crypto)
    is_bees = len(encrypted.ciphertext) == _BEE_SIZE or len(address) == _POINT_SIZE
    if not is_bees and len(encrypted.ciphertext) > _GETH_SIZE:
        return read_unknown(crypto)

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        secret = encrypted.decrypt(exact_bytes(password), limits)
        if len(secret) > _GETH_SIZE:
            key = PrivateKey.from_raw(KeyType.ECDSA, secret)
        else:  # early versions of geth and go-waku dropped a scalar's leading zeros
            key = bare.private_key("secp256k1", secret.rjust(_GETH_SIZE, b"\0"))
        # The checksum leaves out the IV, so only the address shows that to be whole.
        if address and not _is_address_of(key.public_key, address):
            raise damaged("keystore", "its address and its key disagree")
        return key

    return Found("bee" if is_bees else V3, unlock=unlock)


def _read_lookalike(crypto: dict[str, Any], address: bytes) -> Found:
    """It does not claim to be version 3, so a failure may only mean that it works differently."""
    try:
        found = read_crypto(crypto, address)
    except DamagedData:
        raise _of_unknown_program() from None

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        assert found.unlock is not None
        try:
            return found.unlock(password, limits)
        except (DamagedData, WrongPassword):
            raise _did_not_open() from None

    return found if found.contents else replace(found, unlock=unlock)


def read_v3(source: Source) -> Found | None:
    crypto = source.json.get("crypto", source.json.get("Crypto"))
    if not (isinstance(crypto, dict) and "ciphertext" in crypto):
        return None
    if source.format is None and os.path.basename(source.file or "") in _BEES_OTHER_KEYS:
        raise OtherKey(
            "this is one of Bee's other keys, not its identity",
            f'pass keys/libp2p_v2.key, or `format="{V3}"` to read it all the same',
        )
    try:
        address = decode_hex(str(source.json.get("address") or ""))
    except ValueError:  # another chain's kind of address
        return read_unknown(crypto)
    expected = source.expect and source.expect.public_key
    if not address and (expected or source).key_type is KeyType.ED25519:  # Ethereum has no such key
        return read_unknown(crypto)
    is_version_3 = str(source.json.get("version")) == "3"
    return read_crypto(crypto, address) if is_version_3 else _read_lookalike(crypto, address)


def read_nimbus(source: Source) -> Found | None:
    crypto = source.json.get("crypto")
    if not (isinstance(crypto, dict) and "checksum" in crypto):
        return None
    if (version := str(source.json.get("version"))) == "4":
        raise OtherKey(
            "this is a validator's BLS keystore (EIP-2335), which names no peer",
            "pass the beacon node's data folder or network key",
        )
    encrypted = cipher.from_eip2335(crypto)
    if version != "1" and len(encrypted.ciphertext) != _NIMBUS_SIZE:
        return read_unknown(crypto)
    with cipher.reading_fields():
        stated = decode_hex(source.json.get("pubkey") or "")

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        secret = encrypted.decrypt(cipher.eip2335_password(password), limits)
        key = PrivateKey.from_protobuf(secret)
        return bare.check_pair(key, PublicKey.from_protobuf(stated)) if stated else key

    return Found("nimbus", unlock=unlock)


def _password(options: Options) -> Password:
    if options.password is None:
        raise PasswordRequired("a keystore is always encrypted", "give a new password")
    return options.password


def write_bee(key: PrivateKey, options: Options) -> bytes:
    crypto = cipher.to_v3(key.to_raw(), exact_bytes(_password(options)), _BEE_COST)
    address = _uncompressed(key.public_key).hex()
    document = {"address": address, "crypto": crypto, "version": 3, "id": str(uuid.uuid4())}
    return json.dumps(document, separators=(",", ":")).encode()


def write_nimbus(key: PrivateKey, options: Options) -> bytes:
    password = cipher.eip2335_password(_password(options))
    crypto = cipher.to_eip2335(key.to_protobuf(), password, _NIMBUS_COST)
    public = key.public_key.to_protobuf().hex()
    document = {"crypto": crypto, "pubkey": public, "uuid": str(uuid.uuid4()), "version": 1}
    return json.dumps(document, separators=(",", ":")).encode()
