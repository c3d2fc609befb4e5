"""Noise's framing, and the encrypted channel that a handshake leaves behind."""

from collections import deque

from p2pident._protocols import forks
from p2pident._protocols.layer import Buffer, byte_view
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


class Encryption:
    """The data path of a Noise session: the `send` and `receive` of its layer."""

    __slots__ = ("_held", "_partial", "_process", "_receiving", "_sending")

    def __init__(self, sending: CipherState, receiving: CipherState, held: bytes) -> None:
        self._sending, self._receiving = sending, receiving
        self._held = held  # what came along with the handshake's last message
        self._partial = bytearray()  # the start of a frame that spans two reads
        self._process = forks.process

    def send(self, data: Buffer) -> bytes:
        if self._process is not forks.process:
            raise forks.inherited()
        if type(data) is bytes and 0 < len(data) <= MAX_PLAINTEXT_SIZE:
            return (len(data) + TAG_SIZE).to_bytes(2) + self._sending.encrypt(data)
        view, parts = byte_view(data), []
        for start in range(0, len(view), MAX_PLAINTEXT_SIZE):
            message = self._sending.encrypt(view[start : start + MAX_PLAINTEXT_SIZE])
            parts += [len(message).to_bytes(2), message]
        return b"".join(parts)

    def receive(self, data: Buffer, output: list[bytes]) -> None:
        if self._process is not forks.process:
            raise forks.inherited()
        if self._held:
            data, self._held = self._held + data, b""
        view, decrypt = memoryview(data), self._receiving.decrypt
        offset, size = self._finish_partial(view, output) if self._partial else 0, len(view)
        while (start := offset + 2) <= size:
            if (end := start + (view[offset] << 8 | view[offset + 1])) > size:
                break
            if plaintext := decrypt(view[start:end]):
                output.append(plaintext)
            offset = end
        if offset < size:
            self._partial += view[offset:]

    def _finish_partial(self, view: memoryview, output: list[bytes]) -> int:
        """Copy only as much of `view` as the frame lacks, and return how much that was."""
        partial, used = self._partial, 0
        if len(partial) == 1:
            if not view:
                return 0
            partial.append(view[0])
            used = 1
        missing = 2 + (partial[0] << 8 | partial[1]) - len(partial)
        partial += view[used : used + missing]
        if used + missing > len(view):
            return len(view)
        self._partial = bytearray()
        if plaintext := self._receiving.decrypt(memoryview(partial)[2:]):
            output.append(plaintext)
        return used + missing

    def receive_eof(self) -> None:
        if self._partial or self._held:
            raise MalformedMessage(
                "the connection ended inside a Noise frame, so data is missing", "connect again"
            )


class NoiseChannel:
    """Both directions of a Noise session, with no I/O. Get one from `NoiseHandshake.channel`.

    Threads take turns in each direction. In a forked child, every call raises InvalidArgument.
    """

    def __init__(self, encryption: Encryption) -> None:
        self._encryption = encryption
        self._ciphertext: list[bytes] = []
        self._plaintext: deque[bytes] = deque()
        self._error: MalformedMessage | None = None
        self._send_lock, self._receive_lock = forks.ProcessLock(), forks.ProcessLock()

    def encrypt(self, data: bytes | bytearray | memoryview) -> bytes:
        """Encrypt data of any size.

        Returns:
            The frames for the wire. Send all of them, in order, or close the connection.
        """
        with self._send_lock.get():
            return self._encryption.send(data if isinstance(data, bytes) else byte_view(data))

    def feed(self, data: bytes | bytearray) -> None:
        """Take bytes from the wire. Then call `decrypt` until it returns None."""
        with self._receive_lock.get():
            self._ciphertext.append(as_bytes(data))

    def decrypt(self) -> bytes | None:
        """Decrypt the next frame.

        Returns:
            Its data, which is never empty, or None until more has been fed.

        Raises:
            MalformedMessage: The frame was altered. Every later call raises this too.
        """
        with self._receive_lock.get():
            if not (self._plaintext or self._error):
                data, self._ciphertext = b"".join(self._ciphertext), []
                frames: list[bytes] = []
                try:
                    self._encryption.receive(data, frames)
                except MalformedMessage as error:
                    self._error = error
                self._plaintext += frames
            if self._plaintext:
                return self._plaintext.popleft()
            if self._error:
                raise self._error
        return None

    def feed_eof(self) -> None:
        """Say that the wire has ended, once `decrypt` has returned None.

        Raises:
            MalformedMessage: It ended inside a frame, or an earlier frame was altered.
        """
        if self._error:
            raise self._error
        if self._plaintext or any(self._ciphertext):
            raise MalformedMessage(
                "the connection ended with Noise frames that are not decrypted yet",
                "call decrypt() until it returns None",
            )
        self._encryption.receive_eof()
