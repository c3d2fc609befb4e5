"""Our own node key file. docs/storage.md gives the bytes."""

import os
import struct

from p2pident._sealing import (
    CHECKSUM_SIZE,
    KDF_RECORD_SIZE,
    SALT_SIZE,
    Argon2Cost,
    KdfLimits,
    Password,
    SealingKey,
    checksum,
    kdf_record,
    normalised_bytes,
    read_kdf_record,
)
from p2pident.errors import DamagedData, UnknownFormat, WrongPassword
from p2pident.formats.base import Found, Options, damaged
from p2pident.formats.source import Source, armor
from p2pident.keys import PrivateKey, PublicKey
from p2pident.keys.bare import check_pair

NAME = "p2pident"
_LABEL = "P2PIDENT KEY"
_VERSION = 1
_PLAIN, _SEALED = 0, 1
_START = struct.Struct(">BBH")  # version, protection, length of the public key


def _damaged(cause: str) -> DamagedData:
    return damaged("node key file", cause)


def _split(data: bytes) -> tuple[bool, PublicKey, bytes, int]:
    """Whether it is sealed, its public key, its bytes, and where the public key ends."""
    body, stated = data[:-CHECKSUM_SIZE], data[-CHECKSUM_SIZE:]
    if len(body) < _START.size or stated != checksum(body):
        raise _damaged("its checksum is wrong")
    version, protection, length = _START.unpack_from(body)
    if version != _VERSION or protection not in (_PLAIN, _SEALED):
        raise UnknownFormat(
            f"the node key file is of a newer kind (version {version}, protection {protection})",
            "upgrade p2pident",
        )
    offset = _START.size + length
    public_key = PublicKey.from_protobuf(body[_START.size : offset])
    return protection == _SEALED, public_key, body, offset


def _kdf(body: bytes, offset: int) -> tuple[Argon2Cost, bytes]:
    try:
        return read_kdf_record(body[offset:])
    except ValueError:
        raise _damaged("its Argon2 parameters are impossible") from None


def read(source: Source) -> Found | None:
    data = source.block(_LABEL)
    if data is None:
        return None
    sealed, public_key, body, offset = _split(data)
    if not sealed:
        return Found(NAME, check_pair(PrivateKey.from_protobuf(body[offset:]), public_key))
    cost, salt = _kdf(body, offset)
    header, ciphertext = body[: offset + KDF_RECORD_SIZE], body[offset + KDF_RECORD_SIZE :]

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        with SealingKey(normalised_bytes(password), salt, cost, limits) as sealing_key:
            secret = sealing_key.open(ciphertext, header)
        if secret is None:
            raise WrongPassword(
                "wrong password for the node key", "use the one that it was last saved with"
            )
        return PrivateKey.from_protobuf(secret)

    return Found(NAME, public_key, unlock)


def cost_of(data: bytes) -> Argon2Cost | None:
    """The cost that a node key file is sealed at; None if it is in the clear."""
    sealed, _, body, offset = _split(Source(data, NAME, None).block(_LABEL) or b"")
    return _kdf(body, offset)[0] if sealed else None


def write(key: PrivateKey, options: Options) -> bytes:
    public = key.public_key.to_protobuf()
    protection = _PLAIN if options.password is None else _SEALED
    body = _START.pack(_VERSION, protection, len(public)) + public
    if options.password is None:
        body += key.to_protobuf()
    else:
        cost, salt = options.cost, os.urandom(SALT_SIZE)
        with SealingKey(normalised_bytes(options.password), salt, cost, options.limits) as sealer:
            body += kdf_record(cost, salt)
            body += sealer.seal(key.to_protobuf(), body)
    return armor(_LABEL, body + checksum(body))
