"""Playing a script on one connection, as either end.

This is a handshake of its own on the bare Noise pattern, so that the real one needs no switch
by which it could misbehave.
"""

import contextlib
import itertools
from collections.abc import Awaitable, Callable, Iterable

import trio

from p2pident._protocols.noise.channel import MAX_MESSAGE_SIZE, MAX_PLAINTEXT_SIZE, frame
from p2pident._protocols.noise.xx import TAG_SIZE, CipherState, KeyPair, NoiseXX
from p2pident._wire.protobuf import bytes_field
from p2pident.conformance import proofs, yamux
from p2pident.conformance.reader import HEADER, NA, Garbled, HungUp, Reader, line
from p2pident.conformance.script import Ending, Recording, Script, Seen, Stage, Twist
from p2pident.errors import MalformedMessage

_NOISE, _YAMUX = line("/noise"), line(yamux.PROTOCOL_ID)
_UNKNOWN = line("/p2pident/no-such-protocol/1.0.0")
_NAMES_YAMUX = bytes_field(
    proofs.EXTENSIONS, bytes_field(proofs.STREAM_MUXERS, yamux.PROTOCOL_ID.encode())
)
_KEY_SIZE = 32
# For a node to speak in; and between two writes, so that they arrive apart.
_MOMENT, _INSTANT = 0.1, 0.002


class _Noise(NoiseXX):
    """It spoils a tag before that is hashed, so the tag is all that is wrong with the message."""

    spoiled: bytes | None = None

    def _seal(self, plaintext: bytes) -> bytes:
        sealed = self._cipher.encrypt(plaintext, self.hash)
        return self._mix_hash(proofs.damaged(sealed) if plaintext == self.spoiled else sealed)


class Conversation:
    _stream: trio.abc.Stream
    _sending: CipherState
    _receiving: CipherState

    def __init__(self, script: Script) -> None:
        self.key, self.seen = proofs.generate(script.kind), Seen()
        self._script, self._twist = script, script.twist
        self._wire, self._channel = Reader(self._receive), Reader(self._decrypt)
        self._held = b""
        static = KeyPair()
        self._ephemeral = script.replay.ephemeral if script.replay else KeyPair()
        self._noise = _Noise(static, b"", self._ephemeral)
        self._payload = script.payload(self.key, static.public)
        self._payload += _NAMES_YAMUX if script.inlined else b""
        if self._twist is Twist.ALTERED_STATIC_KEY:
            self._noise.spoiled = static.public
        elif self._twist is Twist.ALTERED_PAYLOAD:
            self._noise.spoiled = self._payload

    async def as_dialer(self, stream: trio.abc.Stream, patience: float) -> None:
        await self._play(self._dial, stream, patience)

    async def as_listener(self, stream: trio.abc.Stream, patience: float) -> None:
        await self._play(self._listen, stream, patience)

    async def _play(
        self, part: Callable[[], Awaitable[None]], stream: trio.abc.Stream, patience: float
    ) -> None:
        self._stream, seen = stream, self.seen
        try:
            with trio.move_on_after(patience):
                return await part()
            seen.ending, seen.conduct = Ending.SILENT, f"it kept us waiting for {patience:g} s"
        except (HungUp, trio.BrokenResourceError):
            seen.ending, seen.conduct = Ending.HUNG_UP, "it hung up"
        except Garbled as error:
            seen.ending, seen.conduct = Ending.GARBLED, str(error)
        except MalformedMessage:
            seen.ending, seen.conduct = Ending.GARBLED, "it sent an unreadable Noise message"

    async def _receive(self) -> bytes | bytearray:
        return await self._stream.receive_some()

    async def _send(self, data: bytes) -> None:
        data, self._held = self._held + data, b""
        cuts: Iterable[int] = ()
        if self._twist is Twist.BYTE_BY_BYTE and self.seen.reached >= self._script.at:
            cuts = range(1, len(data))
        elif self._twist is Twist.SPLIT and self.seen.reached >= self._script.at:
            cuts = (1, len(data) // 2, len(data) - 1)
        # What it said before it hung up is still to be read.
        with contextlib.suppress(trio.BrokenResourceError):
            for start, end in itertools.pairwise((0, *cuts, len(data))):
                if start:
                    await trio.sleep(_INSTANT)
                await self._stream.send_all(data[start:end])

    async def _give_a_moment(self) -> None:
        """For a node that speaks first to do so. One that waits for us is as right."""
        with trio.move_on_after(_MOMENT):
            await self._wire.wait_for(1)

    async def _send_apart(self, data: bytes) -> None:
        if self._twist is Twist.JOINED and self.seen.reached >= self._script.at:
            self._held += data
        else:
            await self._send(data)
            await self._give_a_moment()
            await trio.sleep(_INSTANT)

    async def _decrypt(self) -> bytes:
        while not (plaintext := self._receiving.decrypt(await self._wire.frame())):
            pass
        self.seen.spoke = True
        return plaintext

    async def _encrypt(self, data: bytes) -> None:
        pieces = [data]
        match self._twist:
            case Twist.LARGEST_FRAME:
                pieces = [data + yamux.filler(MAX_PLAINTEXT_SIZE - len(data))]
                self._twist = None  # one is enough
            case Twist.SMALLEST_FRAMES:
                pieces = [bytes([byte]) for byte in data]
            case Twist.EMPTY_FRAME:
                pieces = [b"", data]
            case Twist.SKIPPED_FRAME:
                self._sending.encrypt(b"")
        wire = b"".join(frame(self._sending.encrypt(piece)) for piece in pieces)
        await self._send(proofs.damaged(wire) if self._twist is Twist.ALTERED_FRAME else wire)

    def _proof(self, taken: int = 0) -> bytes:
        """Our payload, for a message that has `taken` bytes before the static key."""
        if self._twist is not Twist.LARGEST_MESSAGE:
            return self._payload
        room = MAX_MESSAGE_SIZE - taken - _KEY_SIZE - 2 * TAG_SIZE - len(self._payload)
        overhead = len(bytes_field(proofs.UNKNOWN_FIELD, bytes(room))) - room
        return self._payload + bytes_field(proofs.UNKNOWN_FIELD, bytes(room - overhead))

    async def _propose_noise(self, early: bytes) -> None:
        script = self._script
        if script.at is Stage.ADMITTED:
            await self._give_a_moment()  # so that a rate limit shows before our twist does
            self.seen.reached = Stage.ADMITTED
        await self._send_apart(script.header)
        unknown = self._twist is Twist.UNKNOWN_PROTOCOL_FIRST
        await self._send(_UNKNOWN if unknown else _NOISE + early)
        if script.header != HEADER:
            while await self._wire.one_of(HEADER, NA, _NOISE) != _NOISE:
                pass
            return
        await self._wire.one_of(HEADER)
        self.seen.reached = Stage.ADMITTED
        if unknown:
            await self._wire.one_of(NA)
            await self._send(_NOISE)
        await self._wire.one_of(_NOISE)

    async def _dial(self) -> None:
        script, seen, noise = self._script, self.seen, self._noise
        first = frame(noise.write_1(b""))
        early = self._twist is Twist.JOINED and script.until is Stage.KEYED
        await self._propose_noise(first if early else b"")
        seen.reached = Stage.AGREED
        if script.until is Stage.AGREED:
            return
        if not early:
            await self._send(first)
        second = await self._wire.frame()
        seen.payload = noise.read_2(second)
        seen.reached, seen.ephemeral = Stage.KEYED, second[:_KEY_SIZE]
        seen.static = noise.remote_static
        if script.until is Stage.KEYED:
            return
        third = noise.write_3(self._proof())
        seen.recording = script.replay or Recording(self._ephemeral, third, noise)
        self._sending, self._receiving = seen.recording.session.split()
        await self._send_apart(frame(seen.recording.last_message))
        if script.inlined:
            await yamux.round_trip(self._encrypt, self._channel)
            seen.has_yamux = True
        else:
            await self._encrypt(HEADER + _YAMUX)
            await self._channel.one_of(HEADER)
            # A header alone shows nothing: a node may send it before it has read a byte of ours.
            seen.has_yamux = await self._channel.one_of(_YAMUX, NA) == _YAMUX
        seen.reached = Stage.ANSWERED

    async def _listen(self) -> None:
        seen, noise = self.seen, self._noise
        await self._send(HEADER)
        await self._wire.one_of(HEADER)
        seen.reached = Stage.ADMITTED
        while await self._wire.line() != _NOISE:
            await self._send(NA)
        await self._send(_NOISE)
        seen.reached = Stage.AGREED
        first = await self._wire.frame()
        seen.early_data = noise.read_1(first)
        second = noise.write_2(self._proof(_KEY_SIZE))
        seen.reached, seen.ephemeral = Stage.KEYED, first[:_KEY_SIZE]
        await self._send(frame(second))
        seen.payload = noise.read_3(await self._wire.frame())
        seen.static = noise.remote_static
        self._receiving, self._sending = noise.split()
        if self._script.inlined:
            await yamux.round_trip(self._encrypt, self._channel)
        else:
            await self._encrypt(HEADER)
            await self._channel.one_of(HEADER)
            proposal = await self._channel.line()
            await self._encrypt(proposal)  # any muxer will do, since none is run
        seen.reached = Stage.ANSWERED
