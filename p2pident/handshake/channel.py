"""Noise's framing, and the encrypted channel that a handshake leaves behind."""

from p2pident.errors import LimitExceeded, MalformedMessage
from p2pident.handshake.noise_xx import TAG_SIZE, CipherState

MAX_MESSAGE_SIZE = 65_535
MAX_PLAINTEXT_SIZE = MAX_MESSAGE_SIZE - TAG_SIZE


def frame(message: bytes) -> bytes:
    if len(message) > MAX_MESSAGE_SIZE:
        raise LimitExceeded(
            f"a Noise message would be past the limit of {MAX_MESSAGE_SIZE:,} bytes; "
            "send fewer extensions"
        )
    return len(message).to_bytes(2) + message


def pop_frame(buffer: bytearray) -> bytearray | None:
    """Take the first message out of the buffer, if all of it has come."""
    if len(buffer) < 2 or len(buffer) < (end := 2 + (buffer[0] << 8 | buffer[1])):
        return None
    message = buffer[2:end]
    del buffer[:end]
    return message


class NoiseChannel:
    """Both directions of a session. Get one from `NoiseHandshake.channel`."""

    __slots__ = ("_buffer", "_failed", "_receiving", "_sending")

    def __init__(self, sending: CipherState, receiving: CipherState, buffer: bytearray) -> None:
        self._sending = sending
        self._receiving = receiving
        self._buffer = buffer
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
        self._buffer += data

    def decrypt(self) -> bytes | None:
        """The next frame's data, never empty; None until more is fed. Raises MalformedMessage."""
        self._check_sound()
        while (message := pop_frame(self._buffer)) is not None:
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
        if self._buffer:
            raise MalformedMessage(
                "the connection ended inside a Noise frame, so data is missing; connect again"
            )

    def _check_sound(self) -> None:
        if self._failed:
            raise MalformedMessage("an earlier Noise frame was altered; close the connection")
