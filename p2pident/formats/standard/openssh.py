"""OpenSSH private key files, and public key lines as in .pub and authorized_keys."""

import re

from cryptography.exceptions import InternalError, InvalidTag, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import Encoding

from p2pident._sealing import KdfLimits, Password, check_cost, exact_bytes
from p2pident._wire import multibase, ssh
from p2pident._wire.text import printable
from p2pident.errors import UnknownFormat
from p2pident.formats.base import (
    Found,
    Key,
    Options,
    cannot_hold,
    damaged,
    only_identity,
    public_half,
    wrong_password_or_damage,
)
from p2pident.formats.source import Source, armor
from p2pident.keys import PrivateKey, PublicKey, library
from p2pident.keys.ssh import public_from_blob

_NAME = "openssh"
_LABEL = "OPENSSH PRIVATE KEY"
_MAGIC = b"openssh-key-v1\0"
_ROUNDS = 24  # as ssh-keygen writes
_PUBLIC_LINE = re.compile(r"(?:^|[\s=\"'])(?:ssh|ecdsa|sk)-[\w@.-]{1,64}\s+(AAAA[\w+/=-]+)(.*)")


def _load(data: bytes, password: bytes | None) -> PrivateKey:
    try:
        key = serialization.load_ssh_private_key(
            armor(_LABEL, data), password, unsafe_skip_rsa_key_validation=True
        )
    except UnsupportedAlgorithm:
        raise UnknownFormat(
            "the OpenSSH key is encrypted with an unsupported cipher; "
            "re-encrypt a copy with `ssh-keygen -p -Z aes256-ctr`"
        ) from None
    except (ValueError, TypeError, NotImplementedError, OverflowError, InternalError, InvalidTag):
        if password is None:
            raise damaged("OpenSSH key", "its private part does not parse") from None
        raise wrong_password_or_damage("OpenSSH key") from None
    return library.private_from(key)


def _read_private(data: bytes) -> Found:
    try:
        if not data.startswith(_MAGIC):
            raise ValueError("it does not start with openssh-key-v1")
        fields = ssh.Reader(data[len(_MAGIC) :])
        cipher, _kdf, kdf_options = fields.string(), fields.string(), ssh.Reader(fields.string())
        _count, blob = fields.uint32(), fields.string()
        if cipher != b"none":
            _salt, rounds = kdf_options.string(), kdf_options.uint32()
    except ValueError as error:
        raise damaged("OpenSSH key", error) from None
    public_key = public_from_blob(blob)
    if cipher == b"none":
        return Found(_NAME, library.check_pair(_load(data, None), public_key))

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        check_cost("bcrypt-pbkdf", limits, bcrypt_rounds=rounds)
        return _load(data, exact_bytes(password))

    return Found(_NAME, public_key, unlock)


def _read_public(line: re.Match[str]) -> Found:
    try:
        blob = multibase.decode_base64(line[1])
    except ValueError as error:
        raise damaged("OpenSSH public key", error) from None
    return Found(_NAME, public_from_blob(blob), comment=line[2].strip() or None)


def read(source: Source) -> Found | None:
    if (data := source.block(_LABEL)) is not None:
        return _read_private(data)
    lines = [_read_public(match) for match in map(_PUBLIC_LINE.search, source.lines) if match]
    return only_identity(lines) if lines else None


def write(key: Key, options: Options) -> bytes:
    if public_half(key).curve == "secp256k1":
        raise cannot_hold(_NAME, key)
    if isinstance(key, PublicKey):
        form = serialization.PublicFormat.OpenSSH
        line = library.public_to(key).public_bytes(Encoding.OpenSSH, form)
        return (line + b" " + printable(options.comment).encode()).rstrip() + b"\n"
    container = serialization.PrivateFormat.OpenSSH
    encryption: serialization.KeySerializationEncryption = serialization.NoEncryption()
    if options.password is not None:
        builder = container.encryption_builder().kdf_rounds(_ROUNDS)
        encryption = builder.build(exact_bytes(options.password))
    return library.private_to(key).private_bytes(Encoding.PEM, container, encryption)
