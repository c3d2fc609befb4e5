"""The cases that play a script, each named after its document and section in libp2p/specs.

A case has the level of its section's keyword. A rule that is stated without one is a MUST if
peers cannot connect or authenticate without it, and otherwise a SHOULD.
"""

from functools import partial

from p2pident.conformance import checks
from p2pident.conformance.case import Case, Level, Role
from p2pident.conformance.proofs import FORGED, KINDS, SOUND
from p2pident.conformance.reader import line
from p2pident.conformance.script import Script, Stage, Twist

MUST, SHOULD, INFO = Level.MUST, Level.SHOULD, Level.INFO
_SELECT, _UPGRADE = "connections/multistream-select", "connections/upgrading-connections"
_PAYLOAD, _WIRE = "noise/handshake-payload", "noise/wire-format"
_ENCRYPTION, _XX = "noise/encryption-and-io", "noise/xx"
_HONEST, _HANG_UP = "an honest handshake", "it hangs up, and accepts an honest peer beside it"
_ANSWERS = {
    Stage.AGREED: "it agrees on /noise",
    Stage.KEYED: "it sends the second Noise message",
    Stage.ANSWERED: "it answers inside the encrypted channel",
}
_ACCEPTED = _ANSWERS[Stage.ANSWERED]
_negotiation = partial(Script, at=Stage.ADMITTED, until=Stage.AGREED)


def _accepts(name: str, level: Level, sent: str, script: Script) -> Case:
    return Case(name, level, sent, _ANSWERS[script.until], partial(checks.accepts, script))


def _refuses(name: str, level: Level, sent: str, script: Script) -> Case:
    return Case(name, level, sent, _HANG_UP, partial(checks.refuses, script))


def _refuses_proof(name: str, sent: str, script: Script) -> Case:
    """Here alone the specification says how to refuse: by ending the connection immediately."""
    check = partial(checks.refuses, script, must_hang_up=True)
    return Case(f"{_PAYLOAD}/{name}", MUST, sent, _HANG_UP, check)


_DAMAGED = FORGED["damaged-signature"]

# fmt: off
CONTROL = Case(f"{_UPGRADE}/honest-peer", MUST, _HONEST, _ACCEPTED, checks.accepts_an_honest_peer)
_EITHER_END = [
    CONTROL,
    Case("peer-ids/keys/own-key-is-canonical", MUST, _HONEST,
         "its key is in the one deterministic encoding", checks.has_a_canonical_key),
    Case("peer-ids/peer-ids/own-id-matches-address", MUST, _HONEST,
         "its key gives the ID in its address", checks.has_the_named_id),
    Case(f"{_PAYLOAD}/own-signature-is-valid", MUST, _HONEST,
         "its key has signed the prefix and its static key", checks.has_a_valid_signature),
    Case(f"{_XX}/own-ephemeral-key-is-fresh", MUST, "two honest handshakes",
         "a new ephemeral key in each", checks.has_a_fresh_ephemeral_key),
    Case("noise/static-key-authentication/own-static-key-is-separate", SHOULD, _HONEST,
         "a static key apart from its identity key", checks.has_a_separate_static_key),

    *(_accepts(f"peer-ids/key-types/{kind}", level, f"an honest handshake on a key of type {kind}",
               Script(kind=kind)) for kind, level in KINDS.items()),
    *(_accepts(f"{_PAYLOAD}/{name}", MUST, sent, Script(payload=payload))
      for name, (sent, payload) in SOUND.items()),
    Case(f"{_PAYLOAD}/no-extensions", MUST, "a payload with no extensions",
         _ACCEPTED, checks.accepts_no_extensions),
    _accepts(f"{_WIRE}/split-messages", MUST, "Noise messages cut in their length, body and tag",
             Script(Twist.SPLIT, at=Stage.AGREED)),
    _accepts(f"{_WIRE}/byte-by-byte", SHOULD, "Noise messages, a byte at a time",
             Script(Twist.BYTE_BY_BYTE, at=Stage.AGREED)),
    _accepts(f"{_WIRE}/largest-handshake-message", MUST,
             "a proof padded to 65,535 bytes by an unknown field", Script(Twist.LARGEST_MESSAGE)),

    *(_refuses_proof(name, sent, Script(payload=payload))
      for name, (sent, payload) in FORGED.items()),
    *(_refuses_proof(f"damaged-{kind}-signature", f"{_DAMAGED.description}, of type {kind}",
                     Script(kind=kind, payload=_DAMAGED.payload))
      for kind in ("secp256k1", "p256", "rsa")),
    _refuses(f"{_ENCRYPTION}/altered-static-key", MUST,
             "a static key with one bit of its tag changed", Script(Twist.ALTERED_STATIC_KEY)),
    _refuses(f"{_ENCRYPTION}/altered-payload", MUST,
             "a payload with one bit of its tag changed", Script(Twist.ALTERED_PAYLOAD)),
]

LISTENER = [
    *_EITHER_END,
    _refuses(f"{_ENCRYPTION}/altered-frame", MUST,
             "a transport message with one bit of its tag changed", Script(Twist.ALTERED_FRAME)),
    _refuses(f"{_ENCRYPTION}/skipped-frame", MUST,
             "the second transport message in place of the first", Script(Twist.SKIPPED_FRAME)),
    Case(f"{_XX}/replayed-handshake", MUST, "the messages of an earlier honest handshake",
         _HANG_UP, checks.refuses_a_replay),

    _accepts(f"{_WIRE}/joined-messages", MUST,
             "the last handshake message and the next in one write", Script(Twist.JOINED)),
    _accepts(f"{_WIRE}/smallest-frames", SHOULD,
             "transport messages of one byte each", Script(Twist.SMALLEST_FRAMES)),
    Case(f"{_WIRE}/largest-frame", MUST, "a transport message of 65,535 bytes",
         _ACCEPTED, checks.accepts_the_largest_frame),
    _accepts(f"{_WIRE}/empty-frame", INFO,
             "a transport message with no data, then a proposal", Script(Twist.EMPTY_FRAME)),

    _accepts(f"{_SELECT}/pipelined", MUST,
             "the header and /noise in one write", _negotiation(Twist.JOINED)),
    _accepts(f"{_SELECT}/pipelined-with-noise", SHOULD,
             "the header, /noise and the first Noise message in one write",
             _negotiation(Twist.JOINED, until=Stage.KEYED)),
    _accepts(f"{_SELECT}/byte-by-byte", MUST,
             "the header and /noise, a byte at a time", _negotiation(Twist.BYTE_BY_BYTE)),
    _accepts(f"{_SELECT}/unknown-protocol-first", MUST, "an unknown protocol, and after na, /noise",
             _negotiation(Twist.UNKNOWN_PROTOCOL_FIRST)),
    _refuses(f"{_SELECT}/wrong-header", SHOULD, "/multistream/9.9.9 as the header, then /noise",
             _negotiation(header=line("/multistream/9.9.9"))),
    Case("connections/inlining-muxer-negotiation/yamux", INFO,
         "yamux in the extensions, then a ping", "it answers the ping", checks.inlines_yamux),
]

DIALER = [
    case._replace(name=f"dialer/{case.name}", role=Role.DIALER)
    for case in (
        *_EITHER_END,
        Case(f"{_PAYLOAD}/no-extensions-in-first-message", MUST, _HONEST,
             "no extensions in its first message", checks.sends_no_early_extensions),
    )
]
# fmt: on
