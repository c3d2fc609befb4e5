"""OpenSSL's formats, as PEM or DER: PKCS#8, SEC1, PKCS#1 and SubjectPublicKeyInfo."""

import re
from collections.abc import Callable

from cryptography.exceptions import InternalError, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import Encoding

from p2pident._sealing import KdfLimits, Password, exact_bytes
from p2pident._wire import der
from p2pident._wire.der import BIT_STRING, INTEGER, OCTET_STRING, SEQUENCE
from p2pident.errors import P2PIdentError, UnknownFormat, UnsupportedKey
from p2pident.formats.base import Found, Key, Options, damaged, wrong_password_or_damage
from p2pident.formats.source import Source, armor
from p2pident.formats.standard import pkcs8_encryption
from p2pident.keys import PrivateKey, PublicKey, bare, ed25519, library

_ED25519_ALGORITHM = bytes.fromhex("06032b6570")
_ATTRIBUTES_FIELD, _PUBLIC_FIELD = 0xA0, 0x81
# Under any other label is some program's own format, which is unknown and not damaged.
_STANDARD_LABEL = re.compile(r"(RSA |EC |ENCRYPTED )?(PRIVATE|PUBLIC) KEY")
_OLD_CIPHERS = ("AES-128-CBC", "AES-256-CBC", "DES-EDE3-CBC")
# A structure is known by the tags of its first three elements, whatever its PEM label says.
_SHAPES: dict[tuple[int, ...], str] = {
    (SEQUENCE, BIT_STRING): "public",
    (INTEGER, INTEGER): "public",
    (INTEGER, INTEGER, INTEGER): "private",
    (INTEGER, SEQUENCE, OCTET_STRING): "pkcs8",
    (INTEGER, OCTET_STRING, 0xA0): "private",
    (SEQUENCE, OCTET_STRING): "encrypted",
    (SEQUENCE, SEQUENCE, BIT_STRING): "certificate",
    (INTEGER, SEQUENCE, SEQUENCE): "pkcs12",
    (INTEGER, SEQUENCE): "pkcs12",
}


def shape(data: bytes) -> str | None:
    tags: list[int] = []
    try:
        elements = der.Reader(data).enter()
        while len(tags) < 3 and (tag := elements.next_tag) is not None:
            elements.read(tag)
            tags.append(tag)
    except ValueError:
        return None
    return _SHAPES.get(tuple(tags))


def _unsupported_cipher() -> UnknownFormat:
    return UnknownFormat(
        "the key is encrypted with an unsupported cipher",
        "re-encrypt it with `openssl pkcs8 -topk8 -in FILE -out NEW`",
    )


def _known_cause(error: Exception) -> P2PIdentError | None:
    if "encryption algorithm" in str(error):
        return _unsupported_cipher()
    if "explicit" in str(error):
        return UnsupportedKey(
            "the EC key spells out its curve's parameters, and only named curves are read",
            "convert "
            "it with `openssl ec -param_enc named_curve -in FILE -out NEW`, "
            "adding -pubin for a public key",
        )
    return None


def _through_library(load: Callable[[], object], failure: P2PIdentError) -> object:
    try:
        return load()
    except UnsupportedAlgorithm as error:
        raise _known_cause(error) or library.unsupported(error) from None
    except (ValueError, TypeError, OverflowError, InternalError) as error:
        raise _known_cause(error) or failure from None


def _private(data: bytes, password: bytes | None = None) -> PrivateKey:
    is_pem = data.startswith(b"-----")
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    failure: P2PIdentError = damaged("private key", "its DER does not parse")
    if password is not None:
        failure = wrong_password_or_damage("encrypted key")
    # private_from checks an RSA key, far more cheaply than OpenSSL would.
    return library.private_from(
        _through_library(lambda: load(data, password, unsafe_skip_rsa_key_validation=True), failure)
    )


def from_pkcs8(data: bytes) -> PrivateKey:
    # Rust's crates write Ed25519 with its public half (version 2), which cryptography refuses.
    try:
        fields = der.sequence(data)
        is_v2 = fields.integer() == 1 and fields.read(SEQUENCE) == _ED25519_ALGORITHM
        if is_v2:
            seed = fields.enter(OCTET_STRING).read(OCTET_STRING)
            if fields.next_tag == _ATTRIBUTES_FIELD:
                fields.read(_ATTRIBUTES_FIELD)
            public = fields.read(_PUBLIC_FIELD)[1:]
    except ValueError as error:
        raise damaged("private key", error) from None
    if not is_v2:
        return _private(data)
    return bare.check_pair(ed25519.from_seed(seed), ed25519.Public(public))


def _read(name: str, data: bytes) -> Found | None:
    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        pkcs8_encryption.check_kdf(data, limits)
        plain = pkcs8_encryption.decrypt(data, exact_bytes(password))
        return _private(data, exact_bytes(password)) if plain is None else from_pkcs8(plain)

    match shape(data):
        case "public":
            failure = damaged("public key", "its DER does not parse")
            key = _through_library(lambda: serialization.load_der_public_key(data), failure)
            return Found(name, library.public_from(key))
        case "private":
            return Found(name, _private(data))
        case "pkcs8":
            return Found(name, from_pkcs8(data))
        case "encrypted":
            return Found(name, unlock=unlock)
    return None


def read_pem(source: Source) -> Found | None:
    if not source.key_blocks():
        return None
    block = source.key_blocks()[0]
    if any("ENCRYPTED" in header for header in block.headers):
        # OpenSSL's old scheme, which has no cost to check.
        if not any(name in header for header in block.headers for name in _OLD_CIPHERS):
            raise _unsupported_cipher()
        pem = armor(block.label, block.decode(), block.headers)
        return Found("pem", unlock=lambda password, _: _private(pem, exact_bytes(password)))
    found = _read("pem", block.decode())
    # Some programs put bytes of their own under a standard label, and those are not damaged.
    if found is None and _STANDARD_LABEL.fullmatch(block.label) and block.decode()[:1] == b"\x30":
        raise damaged("PEM block", "it holds no PKCS#8, SEC1, PKCS#1 or public key structure")
    return found


def read_der(source: Source) -> Found | None:
    return next(filter(None, (_read("der", blob) for blob in source.blobs.values())), None)


def to_pkcs8(key: PrivateKey) -> bytes:
    return library.private_to(key).private_bytes(
        Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def write_der(key: Key, options: Options) -> bytes:
    if isinstance(key, PublicKey):
        spki = serialization.PublicFormat.SubjectPublicKeyInfo
        return library.public_to(key).public_bytes(Encoding.DER, spki)
    if options.password is None:
        return to_pkcs8(key)
    return pkcs8_encryption.encrypt(to_pkcs8(key), exact_bytes(options.password))


def write_pem(key: Key, options: Options) -> bytes:
    if isinstance(key, PublicKey):
        label = "PUBLIC KEY"
    else:
        label = "PRIVATE KEY" if options.password is None else "ENCRYPTED PRIVATE KEY"
    return armor(label, write_der(key, options))
