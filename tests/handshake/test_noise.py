"""The Noise and multistream-select machines, with no I/O."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident import InvalidSignature, P2PIdentError, errors
from p2pident._protocols.noise.channel import frame
from p2pident._protocols.noise.xx import KeyPair, NoiseXX
from p2pident._wire import varint
from p2pident.handshake import Extensions, Multistream, NoiseHandshake, sign_payload
from tests.support import CountingSigner, flip, id_of, key_of

ALICE, BOB = key_of("ed25519"), key_of("secp256k1")
HEADER = b"\x13/multistream/1.0.0\n"
splits = st.lists(st.integers(1, 300), min_size=1, max_size=8)


def pieces(data, sizes):
    for size in itertools.cycle(sizes):
        if not data:
            return
        yield data[:size]
        data = data[size:]


def converse(first, second, sizes=(1 << 20,), tamper=lambda _, data: data):
    """Run two machines against each other; return what each flight held."""
    flights, (outgoing, waiting) = [], (first.start(), second.start())
    for receiver in itertools.cycle((second, first)):
        if not (outgoing or waiting):
            break
        flights.append(outgoing := tamper(len(flights), outgoing))
        outgoing = waiting + b"".join(map(receiver.receive, pieces(outgoing, sizes)))
        waiting = b""
    return flights


def pair(dialer=ALICE, listener=BOB, **options):
    return (
        NoiseHandshake(dialer, initiator=True, **options),
        NoiseHandshake(listener, initiator=False, prologue=options.get("prologue", b"")),
    )


def channels():
    converse(*(ends := pair()))
    return [end.channel for end in ends]


def test_every_key_type(key):
    for dialer, listener in ((key, BOB), (ALICE, key)):
        ours, theirs = pair(dialer, listener, expect=id_of(listener))
        converse(ours, theirs)
        assert (ours.remote.peer_id, theirs.remote.peer_id) == (id_of(listener), id_of(dialer))


@given(splits, st.binary(max_size=500))
def test_any_split_gives_the_same_result(sizes, message):
    extensions = Extensions(stream_muxers=["/yamux/1.0.0"])
    ours, theirs = pair(prologue=b"a network", extensions=extensions)

    def with_early_data(number, data):
        return data + ours.channel.encrypt(message) if number == 2 else data

    converse(ours, theirs, sizes, with_early_data)
    assert (theirs.remote.peer_id, theirs.remote.extensions) == (id_of(ALICE), extensions)
    assert theirs.channel.decrypt() == (message or None)


def test_prologues_must_agree():
    ours = NoiseHandshake(ALICE, initiator=True, prologue=b"ours")
    with pytest.raises(errors.MalformedMessage, match="prologue"):
        converse(ours, NoiseHandshake(BOB, initiator=False))


@pytest.mark.parametrize(("flight", "size"), [(0, 34), (1, 200), (2, 168)])
def test_no_altered_byte_completes_a_handshake(flight, size):
    for index in range(size):
        ours, theirs = pair(ALICE, ALICE)
        with pytest.raises(P2PIdentError):
            converse(ours, theirs, tamper=lambda n, d, i=index: flip(d, i) if n == flight else d)
            _ = theirs.remote  # where a length was altered, it is still waiting


def test_a_failed_handshake_stays_failed_and_sent_no_identity():
    ours, theirs = pair(expect=id_of(ALICE))
    theirs.start()
    second = theirs.receive(ours.start())
    with pytest.raises(errors.PeerIdMismatch):
        ours.receive(second)
    for use in (lambda: ours.receive(second), lambda: ours.remote, lambda: ours.channel):
        with pytest.raises(errors.HandshakeError):
            use()


def test_a_replayed_payload_proves_nothing():
    ours, impostor = pair()[0], NoiseXX(KeyPair(), b"")
    impostor.read_1(ours.start()[2:])
    with pytest.raises(InvalidSignature):
        ours.receive(frame(impostor.write_2(sign_payload(BOB, KeyPair().public))))


def test_a_replayed_handshake_proves_nothing():
    first, _, third = converse(*pair())
    theirs = pair()[1]
    theirs.start()
    with pytest.raises(errors.MalformedMessage):
        theirs.receive(first + third)


def test_a_low_order_ephemeral_is_refused():
    theirs = pair()[1]
    theirs.start()
    with pytest.raises(errors.MalformedMessage, match="low order"):
        theirs.receive(frame(bytes(32)))


def test_the_static_key_is_signed_once_and_ephemerals_never_repeat():
    signer = CountingSigner(ALICE)
    flights = [converse(*pair(signer)) for _ in range(20)]
    assert signer.count == 1
    assert len({flight[2:34] for each in flights for flight in each[:2]}) == 40


@pytest.mark.parametrize("converted", [False, True])
def test_the_static_key_is_the_identity_only_on_request(converted):
    theirs, probe = (
        NoiseHandshake(ALICE, initiator=False, static_from_identity=converted),
        NoiseXX(KeyPair(), b""),
    )
    theirs.start()
    probe.read_2(theirs.receive(frame(probe.write_1(b"")))[2:])
    assert (probe.remote_static == bytes(ALICE.public_key.to_x25519())) == converted


def test_a_closed_key_starts_no_handshake():
    with key_of("ed25519") as key:
        NoiseHandshake(key, initiator=True)
    with pytest.raises(errors.KeyClosed):
        NoiseHandshake(key, initiator=True)


def test_a_handshake_message_has_a_limit():
    with pytest.raises(errors.LimitExceeded, match="65,535"):
        converse(*pair(extensions=Extensions(stream_muxers=["x" * 70_000])))


@pytest.mark.parametrize(("size", "frames"), [(1, 1), (65_519, 1), (65_520, 2), (200_000, 4)])
def test_writes_are_split_into_frames(size, frames):
    ours, theirs = channels()
    wire = ours.encrypt(message := bytes(size))
    assert len(wire) == size + 18 * frames
    theirs.feed(wire)
    assert b"".join(iter(theirs.decrypt, None)) == message


@pytest.mark.parametrize("order", [(1, 0), (0, 0)])
def test_frames_cannot_be_reordered_or_repeated(order):
    ours, theirs = channels()
    frames = [ours.encrypt(b"first"), ours.encrypt(b"second")]
    theirs.feed(b"".join(frames[index] for index in order) + frames[1])
    with pytest.raises(errors.MalformedMessage):
        list(iter(theirs.decrypt, None))
    with pytest.raises(errors.MalformedMessage):
        theirs.decrypt()


@given(splits)
def test_multistream_with_any_split(sizes):
    ours = Multistream(["/tls/1.0.0", "/noise"], initiator=True)
    theirs = Multistream(["/noise"], initiator=False)
    flights = converse(ours, theirs, sizes)
    assert flights == [HEADER + b"\x0b/tls/1.0.0\n", HEADER + b"\3na\n", *[b"\7/noise\n"] * 2]
    assert ours.protocol == theirs.protocol == "/noise"


@given(splits, st.binary(max_size=50))
def test_multistream_keeps_what_was_pipelined(sizes, rest):
    theirs = Multistream(["/noise"], initiator=False)
    replies = b"".join(map(theirs.receive, pieces(HEADER + b"\7/noise\n" + rest, sizes)))
    assert (replies, theirs.trailing_data) == (b"\7/noise\n", rest)


@pytest.mark.parametrize(
    ("initiator", "data", "error", "message"),
    [
        (False, b"GET / HTTP/1.1", errors.HandshakeError, "does not speak"),
        (False, HEADER + varint.encode(1025), errors.LimitExceeded, "1,024"),
        (False, HEADER + b"\xff\xff", errors.LimitExceeded, "1,024"),
        (False, HEADER + b"\3/x\n" * 32 + b"\7/noise\n", errors.LimitExceeded, "32 proposals"),
        (False, HEADER + b"\6/noise", errors.MalformedMessage, "newline"),
        (True, HEADER + b"\3na\n", errors.HandshakeError, "does not support /noise"),
        (True, HEADER + b"\x11/plaintext/2.0.0\n", errors.MalformedMessage, "not made"),
    ],
)
def test_multistream_refusals(initiator, data, error, message):
    machine = Multistream(["/noise"], initiator=initiator)
    with pytest.raises(error, match=message):
        machine.receive(data)
    assert not machine.done


def test_multistream_just_inside_its_limits():
    theirs = Multistream(["/noise"], initiator=False)
    theirs.receive(HEADER + varint.prefixed(b"/" * 1023 + b"\n") * 31 + b"\7/noise\n")
    assert theirs.done
