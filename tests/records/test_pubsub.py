import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pident import KeyType, P2PIdentError, errors
from p2pident._wire.protobuf import Message, bytes_field, int_field
from p2pident.records import PubsubMessage
from tests.support import CountingSigner, flip, id_of, key_of

KEY, OTHER = key_of("ed25519"), key_of("secp256k1")


def signed(key=KEY, unknown=b"", **changes):
    """A message that is built here from the specification."""
    fields = {"author": bytes(id_of(key)), "data": b"hi", "sequence": bytes(8), "topic": b"t"}
    values = enumerate((fields | changes).values(), 1)
    body = b"".join(bytes_field(n, value) for n, value in values if value is not None) + unknown
    return body + bytes_field(5, key.sign(b"libp2p-pubsub:" + body))


def test_the_bytes_are_the_specifications():
    assert PubsubMessage("t", b"hi", 0).seal(CountingSigner(KEY)) == signed()


def test_each_type_of_key(key):
    sealed = PubsubMessage("t", b"hi").seal(key)
    assert PubsubMessage.open(sealed, expect=str(id_of(key))).peer_id == id_of(key)
    assert (Message(sealed).last(6) is None) == (id_of(key).public_key is not None)


@settings(derandomize=True, max_examples=50)
@given(st.text(), st.binary(), st.integers(0, 2**64 - 1))
def test_any_message_reads_back(topic, data, sequence):
    opened = PubsubMessage.open(PubsubMessage(topic, data, sequence).seal(KEY))
    assert (opened.topic, opened.data, opened.sequence) == (topic, data, sequence)


def test_a_sequence_number_is_never_used_twice():
    assert len({PubsubMessage("t", b"").sequence for _ in range(1000)}) == 1000


@pytest.mark.parametrize("kind", ["ed25519", "p256"])
def test_no_byte_can_be_altered(key):
    sealed = PubsubMessage("t", b"hi").seal(key)
    for index in range(len(sealed)):
        with pytest.raises(P2PIdentError):
            PubsubMessage.open(flip(sealed, index))


@pytest.mark.parametrize(
    ("data", "error"),
    [
        (signed()[:-66], errors.InvalidSignature),
        (signed() + int_field(9, 1), errors.InvalidSignature),
        (signed() + bytes_field(2, b"other"), errors.InvalidSignature),
        (signed(OTHER, author=bytes(id_of(KEY))), errors.InvalidSignature),
        (
            signed(OTHER, author=bytes(id_of(KEY)))
            + bytes_field(6, OTHER.public_key.to_protobuf()),
            errors.PeerIdMismatch,
        ),
        (signed(key_of("p256")), errors.MalformedMessage),
        (signed(author=None), errors.MalformedMessage),
        (signed(sequence=b"\1"), errors.MalformedMessage),
        (signed(topic=None), errors.MalformedMessage),
        (signed(topic=b"\xff"), errors.MalformedMessage),
        (signed(unknown=int_field(9, 1) * 3000), errors.LimitExceeded),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_refusals(data, error):
    with pytest.raises(error):
        PubsubMessage.open(data)


def test_what_the_reader_demands():
    with pytest.raises(errors.PeerIdMismatch):
        PubsubMessage.open(signed(), expect=id_of(OTHER))
    with pytest.raises(errors.KeyTypeNotAllowed):
        PubsubMessage.open(signed(), allowed_types={KeyType.RSA})


def test_the_size_limit():
    message = PubsubMessage("t", bytes(2**20 - 50))
    sealed = message.seal(KEY, max_size=2**21)
    assert PubsubMessage.open(sealed, max_size=2**21).data == message.data
    for call in (lambda: message.seal(KEY), lambda: PubsubMessage.open(sealed)):
        with pytest.raises(errors.LimitExceeded, match="max_size"):
            call()


@pytest.mark.parametrize(
    "arguments", [(b"t", b""), ("t", "text"), ("\udc80", b""), ("t", b"", -1), ("t", b"", 2**64)]
)
def test_wrong_arguments(arguments):
    with pytest.raises(errors.InvalidArgument):
        PubsubMessage(*arguments)
