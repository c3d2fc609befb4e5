"""A script's Noise handshake, on the bare XX pattern."""

import trio

from p2pident._protocols.noise.channel import MAX_MESSAGE_SIZE, frame
from p2pident._protocols.noise.xx import TAG_SIZE, KeyPair, NoiseXX
from p2pident._wire.protobuf import bytes_field
from p2pident.conformance import proofs, yamux
from p2pident.conformance.script import Ending, Recording, Script, Stage
from p2pident.conformance.session import Session
from p2pident.errors import MalformedMessage

_NAMES_YAMUX = bytes_field(
    proofs.EXTENSIONS, bytes_field(proofs.STREAM_MUXERS, yamux.PROTOCOL_ID.encode())
)
_KEY_SIZE = 32


class _Noise(NoiseXX):
    """It damages a tag before that is hashed, so the tag is all that is wrong with the message."""

    to_damage: bytes | None = None

    def _seal(self, plaintext: bytes) -> bytes:
        sealed = self._cipher.encrypt(plaintext, self.hash)
        return self._mix_hash(proofs.damaged(sealed) if plaintext == self.to_damage else sealed)


class NoiseSession(Session):
    security = "noise"

    def __init__(self, script: Script) -> None:
        super().__init__(script)
        static = KeyPair()
        self._ephemeral = script.replay.ephemeral if script.replay else KeyPair()
        self._noise, self._frames = _Noise(static, b"", self._ephemeral), script.frames
        self._payload = script.payload(self.key, static.public)
        self._payload += _NAMES_YAMUX if script.inline_muxer else b""
        if script.damaged_tag:
            fields = {"static key": static.public, "payload": self._payload}
            self._noise.to_damage = fields[script.damaged_tag]

    async def run(self, stream: trio.abc.Stream, timeout: float, *, initiator: bool) -> None:
        try:
            await super().run(stream, timeout, initiator=initiator)
        except MalformedMessage:
            self.seen.ending = Ending.GARBLED
            self.seen.description = "it sent an unreadable Noise message"

    async def _receive_encrypted(self) -> bytes:
        while not (plaintext := self._receiving.decrypt(await self._wire.frame())):
            pass
        self.seen.sent_data = True
        return plaintext

    async def _send_encrypted(self, data: bytes) -> None:
        messages, self._frames = self._frames(self._sending.encrypt, data), Script().frames
        await self._send(b"".join(map(frame, messages)))

    def _proof(self, offset: int = 0) -> bytes:
        """Our payload, for a message that has `offset` bytes before the static key."""
        if not self._script.pad_to_largest:
            return self._payload
        room = MAX_MESSAGE_SIZE - offset - _KEY_SIZE - 2 * TAG_SIZE - len(self._payload)
        overhead = len(bytes_field(proofs.UNKNOWN_FIELD, bytes(room))) - room
        return self._payload + bytes_field(proofs.UNKNOWN_FIELD, bytes(room - overhead))

    async def _dial(self) -> None:
        script, seen, noise = self._script, self.seen, self._noise
        first = frame(noise.write_1(b""))
        early = script.joined and script.until is Stage.KEYED
        await self._propose(first if early else b"")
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
        await self._get_an_answer(initiator=True, muxer_agreed=bool(script.inline_muxer))

    async def _listen(self) -> None:
        seen, noise = self.seen, self._noise
        await self._accept_proposal()
        first = await self._wire.frame()
        seen.early_data = noise.read_1(first)
        second = noise.write_2(self._proof(_KEY_SIZE))
        seen.reached, seen.ephemeral = Stage.KEYED, first[:_KEY_SIZE]
        await self._send(frame(second))
        seen.payload = noise.read_3(await self._wire.frame())
        seen.static = noise.remote_static
        self._receiving, self._sending = noise.split()
        await self._get_an_answer(initiator=False, muxer_agreed=bool(self._script.inline_muxer))
