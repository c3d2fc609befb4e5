"""Key files of programs that we only read, built here as each program's source builds them."""

import base64
import hashlib
import json

import base58
from Crypto.Hash import keccak
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.keywrap import aes_key_wrap
from nacl.pwhash import argon2i
from nacl.secret import SecretBox

from p2pident._wire.protobuf import bytes_field
from p2pident.formats import dump_key
from p2pident.formats.ethereum import cipher
from p2pident.keys import bare, library
from tests.support import PASSWORD, id_of

SALT, SCRYPT = bytes(range(16)), {"n": 2, "r": 1, "p": 1}


def _base64(data):
    return base64.b64encode(data).decode()


def _base64url(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def pem(label, data):
    return f"-----BEGIN {label}-----\n{base64.encodebytes(data).decode()}-----END {label}-----\n"


def v3_crypto(secret, password=PASSWORD):
    key = hashlib.scrypt(password.encode(), salt=SALT, dklen=32, **SCRYPT)
    ciphertext = Cipher(algorithms.AES(key[:16]), modes.CTR(SALT)).encryptor().update(secret)
    return {
        "cipher": "aes-128-ctr",
        "ciphertext": ciphertext.hex(),
        "cipherparams": {"iv": SALT.hex()},
        "kdf": "scrypt",
        "kdfparams": {"dklen": 32, "salt": SALT.hex(), **SCRYPT},
        "mac": keccak.new(data=key[16:] + ciphertext, digest_bits=256).hexdigest(),
    }


def chainlink(key, **changes):
    fields = {
        "keyType": "P2P",
        "publicKey": key.public_key.to_raw().hex(),
        "peerID": f"p2p_{id_of(key)}",
        "crypto": v3_crypto(key.to_protobuf(), f"p2pkey{PASSWORD}"),
    }
    return json.dumps({name: value for name, value in (fields | changes).items() if value})


def go_waku(key):
    return json.dumps(v3_crypto(key.to_raw()))


def mina_line(key, separator=","):
    halves = _base64(key.to_protobuf()), _base64(key.public_key.to_protobuf())
    return separator.join((*halves, str(id_of(key))))


def mina_box(plaintext, **changes):
    nonce, key = bytes(24), argon2i.kdf(32, PASSWORD.encode(), SALT, 3, 8192)
    box = SecretBox(key).encrypt(plaintext, nonce).ciphertext
    binary = {"nonce": nonce, "pwsalt": SALT, "ciphertext": box}
    fields = {"box_primitive": "xsalsa20poly1305", "pw_primitive": "argon2i", "pwdiff": [8192, 3]}
    fields |= {name: base58.b58encode_check(b"\2" + data).decode() for name, data in binary.items()}
    return json.dumps(fields | changes)


def mina(key):
    return mina_box(mina_line(key).encode())


def hubble(key, peer_id=None):
    parts = bytes(peer_id or id_of(key)), key.public_key.to_protobuf(), key.to_protobuf()
    return b"".join(bytes_field(number, part) for number, part in enumerate(parts, 1))


def multiversx(key, label=None):
    return pem(f"PRIVATE KEY for {label or id_of(key)}", key.to_raw().hex().encode())


def avail(key):
    return f'port = 37000\nsecret_key = {{ key = "{bare.private_bytes(key).hex()}" }}\n'


def jwe(secret, **changes):
    algorithm, content_key, iv = "PBES2-HS512+A256KW", bytes(range(32)), bytes(12)
    fields = {"alg": algorithm, "enc": "A256GCM", "p2c": 2, "p2s": _base64url(SALT)} | changes
    header = _base64url(json.dumps(fields).encode())
    key = hashlib.pbkdf2_hmac("sha512", PASSWORD.encode(), f"{algorithm}\0".encode() + SALT, 2, 32)
    sealed = AESGCM(content_key).encrypt(iv, secret, header.encode())
    parts = aes_key_wrap(key, content_key), iv, sealed[:-16], sealed[-16:]
    return ".".join((header, *map(_base64url, parts)))


def defradb(key):
    return jwe(key.to_raw())


def oasis(key):
    return pem("ED25519 PRIVATE KEY", key.to_raw())


def oasis_public(key):
    return pem("ED25519 PUBLIC KEY", key.public_key.to_raw())


def ssv_keystore(key, field="pubkey"):
    pkcs1 = serialization.PrivateFormat.TraditionalOpenSSL
    secret = library.private_to(key).private_bytes(
        serialization.Encoding.PEM, pkcs1, serialization.NoEncryption()
    )
    public = _base64(pem("RSA PUBLIC KEY", dump_key(key.public_key, "der")).encode())
    return json.dumps(cipher.to_eip2335(secret, PASSWORD.encode(), SCRYPT) | {field: public})


# Each program's builder, the curve that it uses, and whether its file is encrypted.
BUILDERS = {
    "avail": (avail, "Ed25519", False),
    "chainlink": (chainlink, "Ed25519", True),
    "defradb": (defradb, "Ed25519", True),
    "go-waku": (go_waku, "secp256k1", True),
    "hubble": (hubble, "Ed25519", False),
    "mina": (mina, "Ed25519", True),
    "multiversx": (multiversx, "secp256k1", False),
    "oasis": (oasis, "Ed25519", False),
}


def sample(program, secret=bytes(range(101, 133))):
    """A key with this seed or scalar, and the bytes of the program's file for it."""
    build, curve, _ = BUILDERS[program]
    data = build(key := bare.private_key(curve, secret))
    return key, data.encode() if isinstance(data, str) else data
