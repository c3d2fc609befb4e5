"""Noise's framing, and the encrypted channel that a handshake leaves behind."""

import threading

from p2pident._protocols import forks
from p2pident._protocols.noise.xx import TAG_SIZE, CipherState
from p2pident.errors import LimitExceeded, MalformedMessage
from p2pident.keys.secret import as_bytes

MAX_MESSAGE_SIZE = 65_535
MAX_PLAINTEXT_SIZE = MAX_MESSAGE_SIZE - TAG_SIZE


def frame(message: bytes) -> bytes:
    if len(message) > MAX_MESSAGE_SIZE:
        raise LimitExceeded(
            f"a Noise message would be past the limit of {MAX_MESSAGE_SIZE:,} bytes",
            "send fewer extensions",
        )
    return len(message).to_bytes(2) + message


def byte_view(data: bytes | bytearray | memoryview) -> memoryview:
    """Any buffer as a row of bytes, copied only if it has gaps."""
    view = memoryview(data)
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(bytes(view))


class Frames:
    """Bytes from the wire in, whole messages out. They are copied only when one spans two reads."""

    __slots__ = ("_data", "_offset")

    def __init__(self) -> None:
        self._data: bytes | bytearray = b""
        self._offset = 0

    def __bool__(self) -> bool:
        return self._offset < len(self._data)

    def feed(self, data: bytes | bytearray | memoryview) -> None:
        if not self:
            self._data = as_bytes(data)
        elif self._offset or not isinstance(self._data, bytearray):
            self._data = bytearray().join((memoryview(self._data)[self._offset :], data))
        else:  # no view of it has been given out, so it may grow
            self._data += data
        self._offset = 0

    def take_with(self, data: bytes | bytearray | memoryview) -> memoryview:
        """All that is held, with `data` behind it. Nothing stays."""
        if self:
            data = b"".join((memoryview(self._data)[self._offset :], data))
            self._data, self._offset = b"", 0
        return memoryview(data)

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
    """Both directions of a session. Get one from `NoiseHandshake.channel`.

    Threads take turns in each direction. In a forked child, it raises InvalidArgument.
    """

    __slots__ = (
        "_failed",
        "_frames",
        "_process",
        "_receive_lock",
        "_receiving",
        "_send_lock",
        "_sending",
    )

    def __init__(self, sending: CipherState, receiving: CipherState, frames: Frames) -> None:
        self._sending = sending
        self._receiving = receiving
        self._frames = frames
        self._failed = False
        self._process = forks.process
        self._send_lock, self._receive_lock = threading.Lock(), threading.Lock()

    def encrypt(self, data: bytes | bytearray | memoryview) -> bytes:
        """The frames for data of any size. Send all of them, in order, or close the connection."""
        if self._process is not forks.process:
            raise forks.inherited()
        with self._send_lock:
            if type(data) is bytes and 0 < len(data) <= MAX_PLAINTEXT_SIZE:
                return (len(data) + TAG_SIZE).to_bytes(2) + self._sending.encrypt(data)
            view, parts = byte_view(data), []
            for start in range(0, len(view), MAX_PLAINTEXT_SIZE):
                message = self._sending.encrypt(view[start : start + MAX_PLAINTEXT_SIZE])
                parts += [len(message).to_bytes(2), message]
        return b"".join(parts)

    def feed(self, data: bytes | bytearray) -> None:
        """Take bytes from the wire. Then call `decrypt` until it returns None."""
        if self._process is not forks.process:
            raise forks.inherited()
        with self._receive_lock:
            self._frames.feed(data)

    def decrypt(self) -> bytes | None:
        """The next frame's data, never empty; None until more is fed. Raises MalformedMessage."""
        if self._process is not forks.process:
            raise forks.inherited()
        with self._receive_lock:
            self._check_sound()
            try:
                while (message := self._frames.pop()) is not None:
                    if plaintext := self._receiving.decrypt(message):
                        return plaintext
            except MalformedMessage:
                self._failed = True
                raise
        return None

    def _decrypt_all(self, data: bytes | bytearray | memoryview, out: list[bytes]) -> None:
        """`feed` and each `decrypt` in one pass, for our own streams. `data` is only borrowed."""
        if self._process is not forks.process:
            raise forks.inherited()
        with self._receive_lock:
            self._check_sound()
            view, decrypt = self._frames.take_with(data), self._receiving.decrypt
            offset, size = 0, len(view)
            try:
                while (start := offset + 2) <= size:
                    if (end := start + (view[offset] << 8 | view[offset + 1])) > size:
                        break
                    if plaintext := decrypt(view[start:end]):
                        out.append(plaintext)
                    offset = end
            except MalformedMessage:
                self._failed = True
                raise
            if offset < size:
                self._frames.feed(view[offset:])

    def feed_eof(self) -> None:
        """The wire has ended and `decrypt` gave None. Raises MalformedMessage for a cut frame."""
        self._check_sound()
        if self._frames:
            raise MalformedMessage(
                "the connection ended inside a Noise frame, so data is missing", "connect again"
            )

    def _check_sound(self) -> None:
        if self._failed:
            raise MalformedMessage("an earlier Noise frame was altered", "close the connection")
