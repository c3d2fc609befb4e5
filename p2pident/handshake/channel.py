"""Noise's framing, and the encrypted channel that a handshake leaves behind."""

from p2pident.errors import LimitExceeded, MalformedMessage
from p2pident.handshake.noise_xx import TAG_SIZE, CipherState
from p2pident.keys.secret import as_bytes

MAX_MESSAGE_SIZE = 65_535
MAX_PLAINTEXT_SIZE = MAX_MESSAGE_SIZE - TAG_SIZE


def frame(message: bytes) -> bytes:
    if len(message) > MAX_MESSAGE_SIZE:
        raise LimitExceeded(
            f"a Noise message would be past the limit of {MAX_MESSAGE_SIZE:,} bytes; "
            "send fewer extensions"
        )
    return len(message).to_bytes(2) + message


class Frames:
    """Bytes from the wire in, whole messages out. They are copied only when one spans two reads."""

    __slots__ = ("_data", "_offset")

    def __init__(self) -> None:
        self._data: bytes | bytearray = b""
        self._offset = 0

    def __bool__(self) -> bool:
        return self._offset < len(self._data)

    def feed(self, data: bytes | bytearray) -> None:
        if not self:
            self._data = as_bytes(data)
        elif self._offset or not isinstance(self._data, bytearray):
            self._data = bytearray().join((memoryview(self._data)[self._offset :], data))
        else:  # no view of it has been given out, so it may grow
            self._data += data
        self._offset = 0

    def pop(self) -> memoryview | None:
        """The next message, if all of it has come."""
        data, start = self._data, self._offset + 2
        if len(data) < start:
            return None
        end = start + (data[start - 2] << 8 | data[start - 1])
        if len(data) < end:
            return None
        self._offset = end
        return memoryview(data)[start:end]


class NoiseChannel:
    """Both directions of a session. Get one from `NoiseHandshake.channel`."""

    __slots__ = ("_failed", "_frames", "_receiving", "_sending")

    def __init__(self, sending: CipherState, receiving: CipherState, frames: Frames) -> None:
        self._sending = sending
        self._receiving = receiving
        self._frames = frames
        self._failed = False

    def encrypt(self, data: bytes | bytearray | memoryview) -> bytes:
        """The frames for data of any size. Send all of them, in order, or close the connection."""
        view, parts = memoryview(data).cast("B"), []
        for start in range(0, len(view), MAX_PLAINTEXT_SIZE):
            message = self._sending.encrypt(view[start : start + MAX_PLAINTEXT_SIZE])
            parts += [len(message).to_bytes(2), message]
        return b"".join(parts)

    def feed(self, data: bytes | bytearray) -> None:
        """Take bytes from the wire. Then call `decrypt` until it returns None."""
        self._frames.feed(data)

    def decrypt(self) -> bytes | None:
        """The next frame's data, never empty; None until more is fed. Raises MalformedMessage."""
        self._check_sound()
        while (message := self._frames.pop()) is not None:
            try:
                if plaintext := self._receiving.decrypt(message):
                    return plaintext
            except MalformedMessage:
                self._failed = True
                raise
        return None

    def feed_eof(self) -> None:
        """The wire has ended and `decrypt` gave None. Raises MalformedMessage for a cut frame."""
        self._check_sound()
        if self._frames:
            raise MalformedMessage(
                "the connection ended inside a Noise frame, so data is missing; connect again"
            )

    def _check_sound(self) -> None:
        if self._failed:
            raise MalformedMessage("an earlier Noise frame was altered; close the connection")
