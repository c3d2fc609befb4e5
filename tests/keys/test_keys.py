import copy
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident import Identity, InvalidSignature, KeyType, PrivateKey, PublicKey, Signer
from p2pident._wire import der
from p2pident.errors import (
    InvalidArgument,
    InvalidKey,
    KeyClosed,
    KeyTypeNotAllowed,
    UnsupportedKey,
)
from p2pident.keys import X25519PrivateKey, bare, rsa, secp256k1, secp256k1_openssl
from tests.support import flip, key_of

FIELD = 2**255 - 19
# The points of order 1, 2 and 4, and a Y that is on no point.
BAD_POINTS = [y.to_bytes(32, "little") for y in (1, FIELD - 1, 0, 2)]


@pytest.mark.parametrize(
    ("key_type", "options", "curve"),
    [
        (KeyType.ED25519, {}, "Ed25519"),
        (KeyType.SECP256K1, {}, "secp256k1"),
        (KeyType.RSA, {}, None),
        (KeyType.ECDSA, {}, "P-256"),
        (KeyType.ECDSA, {"curve": "P-384"}, "P-384"),
        (KeyType.ECDSA, {"curve": "P-521"}, "P-521"),
    ],
)
def test_generate(key_type, options, curve):
    key = PrivateKey.generate(key_type, **options)
    assert (key.key_type, key.public_key.curve) == (key_type, curve)
    assert key == PrivateKey.from_protobuf(key.to_protobuf())
    assert key != PrivateKey.generate(key_type, **options)
    assert isinstance(key, Signer)


@pytest.mark.parametrize(
    ("key_type", "options", "error"),
    [
        (KeyType.RSA, {"bits": 2047}, UnsupportedKey),
        (KeyType.RSA, {"bits": 8193}, UnsupportedKey),
        (KeyType.ECDSA, {"curve": "P-224"}, UnsupportedKey),
        (KeyType.ED25519, {"bits": 2048}, InvalidArgument),
        (KeyType.RSA, {"curve": "P-256"}, InvalidArgument),
    ],
)
def test_generate_refuses(key_type, options, error):
    with pytest.raises(error):
        PrivateKey.generate(key_type, **options)


def test_rsa_sizes_at_the_limits():
    for bits in (2048, 8192):
        assert rsa.from_numbers(2 ** (bits - 1) + 1, 65537).key_type is KeyType.RSA
    for bits in (2047, 8193):
        with pytest.raises(UnsupportedKey, match="2048 to 8192"):
            rsa.from_numbers(2 ** (bits - 1) + 1, 65537)


def test_only_the_right_signature_verifies(key):
    signature = key.sign(b"message")
    assert key.public_key.verify(bytearray(b"message"), memoryview(signature)) is None
    wrong = [b"", signature[:-1], signature + b"\0", flip(signature, 0), flip(signature, -1)]
    for message, candidate in [(b"massage", signature)] + [(b"message", each) for each in wrong]:
        with pytest.raises(InvalidSignature):
            key.public_key.verify(message, candidate)


def test_a_signature_cannot_swallow_the_start_of_its_message():
    key = key_of("ed25519")
    with pytest.raises(InvalidSignature):
        key.public_key.verify(b"pay", key.sign(b"do not pay") + b"do not ")


def test_an_integer_is_no_message(key):
    with pytest.raises(TypeError):
        key.sign(5)


def test_the_96_byte_ed25519_form():
    key = key_of("ed25519")
    long_form = key.to_raw() + key.public_key.to_raw()
    assert PrivateKey.from_raw(KeyType.ED25519, long_form).to_raw() == key.to_raw()
    for damaged in (flip(key.to_raw(), 0), flip(key.to_raw(), 63), flip(long_form, 95)):
        with pytest.raises(InvalidKey, match="does not match"):
            PrivateKey.from_raw(KeyType.ED25519, damaged)


def test_neither_half_reads_as_the_other(key):
    with pytest.raises(InvalidKey):
        PrivateKey.from_protobuf(key.public_key.to_protobuf())
    with pytest.raises(InvalidKey):
        PublicKey.from_protobuf(key.to_protobuf())


def test_allowed_types(key):
    data, others = key.public_key.to_protobuf(), set(KeyType) - {key.key_type}
    assert PublicKey.from_protobuf(data, allowed_types={key.key_type}) == key.public_key
    for allowed in (others, set()):
        with pytest.raises(KeyTypeNotAllowed):
            PublicKey.from_protobuf(data, allowed_types=allowed)


def test_public_keys_are_values(key):
    public_key = key.public_key
    assert {pickle.loads(pickle.dumps(public_key)), copy.deepcopy(public_key)} == {public_key}
    with pytest.raises(AttributeError):
        public_key.key_type = KeyType.RSA


def test_private_keys_do_not_leak(key):
    secret = bare.private_bytes(key)
    for shown in (repr(key), str(key), repr(Identity(key))):
        assert secret[8:16].hex() not in shown
        assert repr(secret[8:16])[2:-1] not in shown
    for escape in (pickle.dumps, copy.copy, copy.deepcopy):
        with pytest.raises(TypeError):
            escape(key)
    with pytest.raises(TypeError):
        pickle.dumps(Identity(key))


def test_close_wipes(key):
    buffer = key._buffer
    with Identity(key) as identity:
        assert any(buffer)
    assert not any(buffer)
    for use in (lambda: identity.sign(b""), key.to_protobuf, key.to_raw):
        with pytest.raises(KeyClosed):
            use()
    assert identity.public_key == key.public_key


def test_x25519_conversion():
    alice, bob = Identity(key_of("ed25519")), Identity(PrivateKey.generate())
    assert alice.private_key.to_x25519().public_key == alice.public_key.to_x25519()
    assert alice.shared_secret(bob.public_key) == bob.shared_secret(alice.public_key)
    # RFC 7748's map from Edwards to Montgomery form.
    y = int.from_bytes(alice.public_key.to_raw(), "little") & (2**255 - 1)
    u = (1 + y) * pow(1 - y, -1, FIELD) % FIELD
    assert bytes(alice.public_key.to_x25519()) == u.to_bytes(32, "little")


@pytest.mark.parametrize("point", BAD_POINTS)
def test_bad_points_fail_closed(point):
    key = PublicKey.from_raw(KeyType.ED25519, point)
    for use in (
        key.validate,
        key.to_x25519,
        lambda: Identity(key_of("ed25519")).shared_secret(key),
    ):
        with pytest.raises(InvalidKey):
            use()
    with pytest.raises(InvalidSignature):
        key.verify(b"anything", BAD_POINTS[0] + bytes(32))


@pytest.mark.parametrize("u", [0, 1, FIELD - 1])
def test_a_low_order_x25519_key_is_refused(u):
    with pytest.raises(InvalidKey, match="low order"):
        X25519PrivateKey(bytes(range(32))).exchange(u.to_bytes(32, "little"))


@pytest.mark.parametrize("kind", ["rsa", "secp256k1", "p256"])
def test_only_ed25519_converts(key):
    for half in (key, key.public_key):
        with pytest.raises(UnsupportedKey):
            half.to_x25519()


@given(st.integers(1, secp256k1._ORDER - 1), st.binary())
def test_both_secp256k1_backends_sign_alike(scalar, message):
    key = PrivateKey.from_raw(KeyType.SECP256K1, scalar.to_bytes(32))
    fallback, signature = secp256k1_openssl.PrivateKey(scalar.to_bytes(32)), key.sign(message)
    assert fallback.sign(message) == signature
    assert fallback.public_key.format() == key.public_key.to_raw()
    fields = der.sequence(signature)
    r, s = fields.integer(), fields.integer()
    assert s <= secp256k1._ORDER // 2
    high = der.encode(der.SEQUENCE, *map(der.encode_integer, (r, secp256k1._ORDER - s)))
    key.public_key.verify(message, high)
    assert fallback.public_key.verify(high, message)


@pytest.mark.parametrize("kind", ["rsa", "p256", "p521"])
def test_damage_never_gives_another_private_key(key):
    raw = key.to_raw()
    for index in range(len(raw)):
        with pytest.raises(InvalidKey):
            PrivateKey.from_raw(key.key_type, flip(raw, index, 1))
