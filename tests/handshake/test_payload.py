import pytest

from p2pident import InvalidSignature, KeyType, errors
from p2pident._wire.protobuf import Message, bytes_field, int_field
from p2pident.handshake import Extensions, sign_payload, verify_payload
from p2pident.keys.base import wrap
from tests.support import flip, id_of, key_of

STATIC = bytes(range(32))
KEY = key_of("ed25519")


def test_round_trip(key):
    extensions = Extensions(webtransport_certhashes=[b"a", b"b"], stream_muxers=["/yamux/1.0.0"])
    payload = sign_payload(key, STATIC, extensions)
    remote = verify_payload(payload, STATIC, expect=id_of(key), allowed_types=[key.key_type])
    assert (remote.peer_id, remote.public_key) == (id_of(key), key.public_key)
    assert remote.extensions == extensions
    key.public_key.verify(b"noise-libp2p-static-key:" + STATIC, Message(payload).last(2))


def test_each_failure_has_its_type(key):
    payload = sign_payload(key, STATIC)
    with pytest.raises(InvalidSignature):
        verify_payload(flip(payload, -1), STATIC)
    with pytest.raises(InvalidSignature):
        verify_payload(payload, flip(STATIC, 0))
    with pytest.raises(errors.PeerIdMismatch):
        verify_payload(payload, STATIC, expect="Qm" + "a" * 44)
    with pytest.raises(errors.KeyTypeNotAllowed):
        verify_payload(payload, STATIC, allowed_types=set(KeyType) - {key.key_type})
    for size in range(len(payload)):
        with pytest.raises(errors.MalformedMessage):
            verify_payload(payload[:size], STATIC)


def test_an_empty_expectation_is_not_no_expectation():
    with pytest.raises(errors.InvalidId):
        verify_payload(sign_payload(KEY, STATIC), STATIC, expect="")


def test_unknown_fields_are_skipped():
    payload = bytes_field(3, b"old data") + sign_payload(KEY, STATIC) + int_field(99, 1)
    assert verify_payload(payload, STATIC).peer_id == id_of(KEY)


def test_the_id_comes_from_the_re_encoded_key():
    signature = Message(sign_payload(KEY, STATIC)).last(2)
    odd = bytes_field(2, KEY.public_key.to_raw()) + int_field(1, 1) + int_field(7, 7)
    payload = bytes_field(1, odd) + bytes_field(2, signature)
    assert verify_payload(payload, STATIC).peer_id == id_of(KEY)


def test_a_second_key_cannot_ride_on_the_first_ones_signature():
    payload = sign_payload(KEY, STATIC) + bytes_field(1, key_of("p256").public_key.to_protobuf())
    with pytest.raises(InvalidSignature):
        verify_payload(payload, STATIC)


def test_a_key_that_anyone_can_sign_for_proves_nothing():
    neutral = b"\1" + bytes(31)
    with pytest.raises(InvalidSignature):
        verify_payload(
            bytes_field(1, wrap(1, neutral)) + bytes_field(2, neutral + bytes(32)), STATIC
        )
