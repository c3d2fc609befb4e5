"""OpenSSH's private key file, and the format that it makes with the public key lines."""

import os
import textwrap

import bcrypt
from cryptography.exceptions import InternalError, InvalidTag, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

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
from p2pident.formats.standard import openssh_public
from p2pident.formats.standard.openssh_public import NAME
from p2pident.keys import KeyType, PrivateKey, PublicKey, bare, library
from p2pident.keys.ssh import public_from_blob

_LABEL = "OPENSSH PRIVATE KEY"
_MAGIC = b"openssh-key-v1\0"
_ROUNDS = 24  # as ssh-keygen writes
# Rust's ssh-key crate reads no other width.
_LINE_WIDTH = 70


def _load(data: bytes, password: bytes | None) -> PrivateKey:
    try:
        key = serialization.load_ssh_private_key(
            armor(_LABEL, data), password, unsafe_skip_rsa_key_validation=True
        )
    except UnsupportedAlgorithm:
        raise UnknownFormat(
            "the OpenSSH key is encrypted with an unsupported cipher",
            "re-encrypt a copy with `ssh-keygen -p -Z aes256-ctr`",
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
        return Found(NAME, bare.check_pair(_load(data, None), public_key))

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        check_cost("bcrypt-pbkdf", limits, bcrypt_rounds=rounds)
        return _load(data, exact_bytes(password))

    return Found(NAME, public_key, unlock)


def read(source: Source) -> Found | None:
    found = openssh_public.read_all(source.text)
    if (data := source.block(_LABEL)) is not None:
        found.append(_read_private(data))
    return only_identity(found) if found else None


def _public_line(key: PublicKey) -> bytes:
    form = serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH
    return library.public_to(key).public_bytes(*form)


def _mpint(magnitude: bytes) -> bytes:
    return ssh.string(bytes(magnitude[0] >> 7) + magnitude)


def _private_fields(key: PrivateKey, public_blob: bytes) -> bytes:
    if key.key_type is KeyType.ED25519:
        return public_blob + ssh.string(key.to_raw())
    if key.key_type is KeyType.ECDSA:
        # The scalar keeps its leading zeros, without which ssh-key refuses it.
        return public_blob + _mpint(bare.private_bytes(key))
    rsa_key = library.private_to(key)
    assert isinstance(rsa_key, rsa.RSAPrivateKey)
    secret = rsa_key.private_numbers()
    public = secret.public_numbers
    numbers = public.n, public.e, secret.d, secret.iqmp, secret.p, secret.q
    fields = (_mpint(number.to_bytes((number.bit_length() + 7) // 8)) for number in numbers)
    return ssh.string(b"ssh-rsa") + b"".join(fields)


def _padded(section: bytes, block_size: int) -> bytes:
    return section + bytes(range(1, 1 + -len(section) % block_size))


def _write_private(key: PrivateKey, password: Password | None) -> bytes:
    """Laid out here, since ssh-key refuses cryptography's lines, padding and short scalars."""
    blob = multibase.decode_base64(_public_line(key.public_key).split()[1].decode())
    section = os.urandom(4) * 2 + _private_fields(key, blob) + ssh.string(b"")
    if password is None:
        protection, section = (b"none", b"none", b""), _padded(section, 8)
    else:
        salt = os.urandom(16)
        protection = b"aes256-ctr", b"bcrypt", ssh.string(salt) + _ROUNDS.to_bytes(4)
        derived = bcrypt.kdf(exact_bytes(password), salt, 48, _ROUNDS, ignore_few_rounds=True)
        cipher = Cipher(algorithms.AES(derived[:32]), modes.CTR(derived[32:]))
        section = cipher.encryptor().update(_padded(section, 16))
    one_key = (1).to_bytes(4) + ssh.string(blob) + ssh.string(section)
    body = multibase.encode_base64(_MAGIC + b"".join(map(ssh.string, protection)) + one_key)
    lines = textwrap.fill(body, _LINE_WIDTH)
    return f"-----BEGIN {_LABEL}-----\n{lines}\n-----END {_LABEL}-----\n".encode()


def write(key: Key, options: Options) -> bytes:
    if public_half(key).curve == "secp256k1":
        raise cannot_hold(NAME, key)
    if isinstance(key, PrivateKey):
        return _write_private(key, options.password)
    return (_public_line(key) + b" " + printable(options.comment).encode()).rstrip() + b"\n"
