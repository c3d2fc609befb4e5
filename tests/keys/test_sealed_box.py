import pytest

from p2pident import Identity, KeyType, PeerId, PrivateKey, PublicKey, errors
from tests.support import flip, key_of

IDENTITY = Identity(key_of("ed25519"))


@pytest.mark.parametrize("message", [b"", b"hi", bytearray(100_000)], ids=len)
def test_only_the_recipient_decrypts(message):
    for recipient in (IDENTITY.peer_id.public_key, IDENTITY.peer_id):
        sealed = recipient.encrypt(message)
        assert (IDENTITY.decrypt(sealed), len(sealed)) == (message, len(message) + 48)
        assert sealed != recipient.encrypt(message)
    with pytest.raises(errors.MalformedMessage, match="another key"):
        Identity(PrivateKey.generate()).decrypt(sealed)


def test_any_change_is_noticed():
    sealed = IDENTITY.public_key.encrypt(b"hi")
    changed = [flip(sealed, index) for index in range(50)] + [sealed[:size] for size in range(50)]
    for each in (*changed, sealed + b"\0", bytes(32) + sealed[32:]):
        with pytest.raises(errors.MalformedMessage):
            IDENTITY.decrypt(each)


@pytest.mark.parametrize("kind", ["secp256k1", "p256", "rsa"])
def test_another_key_type_is_told_why(kind):
    identity = Identity(key_of(kind))
    for call in (identity.public_key.encrypt, identity.decrypt):
        with pytest.raises(errors.UnsupportedKey, match=r"encryption.*Ed25519"):
            call(bytes(50))


def test_a_hashed_id_is_told_why():
    hashed = PeerId.from_public_key(IDENTITY.public_key, hashed=True)
    assert hashed.public_key is None
    with pytest.raises(errors.UnsupportedKey, match="is a hash"):
        hashed.encrypt(b"hi")


def test_nothing_is_encrypted_to_a_key_that_anyone_could_open():
    with pytest.raises(errors.InvalidKey):
        PublicKey.from_raw(KeyType.ED25519, b"\1" + bytes(31)).encrypt(b"hi")


def test_a_closed_identity_decrypts_nothing():
    with Identity(key_of("ed25519")) as identity:
        sealed = identity.public_key.encrypt(b"hi")
    with pytest.raises(errors.KeyClosed):
        identity.decrypt(sealed)
