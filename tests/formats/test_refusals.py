"""What the readers refuse, and what they say."""

import itertools
import json

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, x25519
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from p2pident import KeyType, P2PIdentError, errors
from p2pident.formats import KdfLimits, dump_key, load_key, table
from p2pident.keys import ed25519
from p2pident.keys.base import wrap
from tests.support import CHEAP, PASSWORD, flip, id_of, key_of

KEY = key_of("ed25519")


def seed(*, is_point):
    seeds = (number.to_bytes(4) * 8 for number in itertools.count(0x80000000))
    return next(each for each in seeds if ed25519.is_point(each) == is_point)


def pem(key):
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())


def kubo(**identity):
    return json.dumps({"Identity": identity})


BASE64 = dump_key(KEY, "libp2p-base64").decode()
JWK = json.loads(dump_key(KEY, "jwk"))
CASES = {
    "empty": (b"", errors.DamagedData, "empty"),
    "prose": (b"not a key at all", errors.UnknownFormat, "no known key format"),
    "a bare seed": (dump_key(KEY, "raw"), errors.AmbiguousKey, "key_type="),
    "a bare seed in hex": (dump_key(KEY, "hex"), errors.AmbiguousKey, "key_type="),
    "py-libp2p": (wrap(1, seed(is_point=True)), errors.AmbiguousKey, "py-libp2p"),
    "prefixed": (dump_key(KEY.public_key, "prefixed"), errors.AmbiguousKey, "prefixed-"),
    "two keys": (
        dump_key(KEY, "pem") + dump_key(key_of("p256"), "pem"),
        errors.AmbiguousKey,
        "2 keys",
    ),
    "P-224": (pem(ec.generate_private_key(ec.SECP224R1())), errors.UnsupportedKey, "curve"),
    "X25519": (pem(x25519.X25519PrivateKey.generate()), errors.UnsupportedKey, "X25519"),
    "a cut block": (dump_key(KEY, "pem")[:-20], errors.DamagedData, "cut short"),
    "a bad point": (dump_key(KEY.public_key, "der")[:-32] + bytes(32), errors.InvalidKey, "point"),
    "Kubo, disagreeing": (
        kubo(PeerID=str(id_of(key_of("rsa"))), PrivKey=BASE64),
        errors.PeerIdMismatch,
        "disagree",
    ),
    "Kubo, with no key": (kubo(PeerID=str(id_of(KEY))), errors.PrivateKeyRequired, "config show"),
    "a JWK of two halves": (json.dumps(JWK | {"d": JWK["x"]}), errors.InvalidKey, "does not match"),
    "broken JSON": ('{\n"kty": "OKP"\n"crv": 1}', errors.DamagedData, "JSON .* at line 3"),
    "a field twice": ('{"kty": "OKP", "kty": "EC"}', errors.AmbiguousKey, "twice"),
    "deep JSON": ('{"a":' * 100_000, errors.LimitExceeded, "32 levels"),
    "PuTTY": ("PuTTY-User-Key-File-3: ssh-ed25519\nAAAA\nb: c", errors.UnsupportedKey, "puttygen"),
    "a swarm key": (
        "/key/swarm/psk/1.0.0/\n/base16/\n" + "ab" * 32,
        errors.UnsupportedKey,
        "private network",
    ),
    "a keychain's index": (
        json.dumps({"name": "self", "id": str(id_of(key_of("rsa")))}),
        errors.UnsupportedKey,
        "no peer ID",
    ),
    "a validator's keystore": (
        json.dumps({"crypto": {"kdf": {}, "checksum": {}, "cipher": {}}, "version": 4}),
        errors.UnsupportedKey,
        "BLS",
    ),
    "too large": (bytes(2**20 + 1), errors.LimitExceeded, "1 MiB"),
}


@pytest.mark.parametrize("case", CASES)
def test_each_has_its_own_message(case):
    data, error, message = CASES[case]
    with pytest.raises(error, match=message):
        load_key(data)


def test_what_the_caller_says_is_checked():
    data = dump_key(KEY, "pem")
    with pytest.raises(errors.InvalidKey, match="not rsa"):
        load_key(data, key_type=KeyType.RSA)
    with pytest.raises(errors.UnknownFormat, match="jwk"):
        load_key(data, format="jwk")
    with pytest.raises(errors.PeerIdMismatch):
        load_key(data, expect=id_of(key_of("rsa")))
    with pytest.raises(errors.InvalidArgument, match="unknown key format"):
        load_key(data, format="gif")


@pytest.mark.parametrize(
    "format", ["p2pident", "openssh", "jwk", "libp2p", "libp2p-base64", "dep2p"]
)
def test_damage_never_gives_another_key_or_echoes_the_secret(format):
    data = dump_key(KEY, format)
    for index in range(len(data)):
        for damaged in (flip(data, index), data[:index]):
            try:
                assert id_of(load_key(damaged)) == id_of(KEY)
            except P2PIdentError as error:
                assert "; " in str(error)
                pieces = [damaged[at : at + 12] for at in range(40, len(damaged) - 50)]
                assert not any(piece in str(error).encode() for piece in pieces)


@pytest.mark.parametrize(
    ("format", "limit"),
    [
        ("p2pident", {"memory_kib": 7}),
        ("p2pident", {"passes": 0}),
        ("p2pident", {"lanes": 0}),
        ("dep2p", {"memory_kib": 1024}),
        ("openssh", {"bcrypt_rounds": 2}),
        ("multikey", {"bcrypt_rounds": 2}),
        ("pem", {"pbkdf2_rounds": 2}),
        ("js-keychain", {"pbkdf2_rounds": 2}),
    ],
)
def test_the_callers_limits_hold(format, limit):
    data = dump_key(KEY, format, PASSWORD, cost=CHEAP)
    with pytest.raises(errors.LimitExceeded, match=next(iter(limit))):
        load_key(data, PASSWORD, limits=KdfLimits(**limit))


def test_a_write_that_does_not_read_back_is_an_error(monkeypatch):
    row = table.BY_NAME["libp2p"]
    faulty = table.Format(row.name, row.read, lambda *_: ed25519.generate().to_protobuf())
    monkeypatch.setitem(table.BY_NAME, "libp2p", faulty)
    with pytest.raises(errors.DamagedData, match="did not read back"):
        dump_key(KEY, "libp2p")
