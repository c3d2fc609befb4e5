"""Private networks: every byte of a connection is encrypted under a key that all nodes share."""

import base64
import codecs
import hashlib
import os
import re
import struct
import warnings

from Crypto.Cipher import Salsa20

from p2pident._extras import MissingExtra
from p2pident._protocols.layer import Buffer
from p2pident._shell import command
from p2pident._wire import text
from p2pident.errors import CompatibilityWarning, InvalidKey, LimitExceeded, MalformedMessage

KEY_SIZE, NONCE_SIZE = 32, 24
MAX_FILE_SIZE = 4096

HEADER = "/key/swarm/psk/1.0.0/"
# All that go-libp2p reads. It ignores whatever follows the key.
_AS_GO_READS_IT = re.compile(
    rb"/key/swarm/psk/1\.0\.0/\r*\n(/base16/\r*\n[0-9a-fA-F]{64}"
    rb"|/base64/\r*\n([A-Za-z0-9+/\r\n]*)=|/bin/\r*\n)"
)
# The usual reasons why it does not read a file. The first that is found is named.
_FAULTS = {
    rb"\A\xef\xbb\xbf": "it starts with a byte-order mark",
    rb"\A(?s:.){0,3}\x00": "its encoding is UTF-16 or UTF-32",
    rb"\\n": "its line ends are spelled out as \\n",
    rb"[\x80-\xff]": "it holds an invisible or other special character, such as a zero-width space",
    rb"(?m)^[ \t]+\S|/[ \t]+\r?$": "a line is indented, or ends in a blank",
    rb"": "it is not just three lines: the header, the encoding and the whole key",
}
_CONSTANTS = struct.unpack("<4I", b"expand 32-byte k")


def _invalid(cause: str) -> InvalidKey:
    return InvalidKey(f"the swarm key {cause}", "copy swarm.key again from a node of the network")


def _binary_key(data: bytes) -> bytes | None:
    """The key of a `/bin/` file, which cannot be decoded as text."""
    lines = data.removeprefix(codecs.BOM_UTF8).split(b"\n", 2)
    if len(lines) < 3 or [line.strip() for line in lines[:2]] != [HEADER.encode(), b"/bin/"]:
        return None
    return lines[2][:KEY_SIZE] if lines[2][KEY_SIZE:] in (b"\n", b"\r\n") else lines[2]


def _text_key(data: bytes) -> bytes:
    words = "\n".join(text.lines(text.decode(data) or "")).split()
    if not data.strip():
        raise _invalid("is empty")
    if words[:1] != [HEADER]:
        raise InvalidKey(
            f"the swarm key does not start with the line {HEADER}",
            "give the whole swarm.key file, with its three lines",
        )
    encoding, body = "".join(words[1:2]), "".join(words[2:])
    try:
        if encoding == "/base16/":
            return bytes.fromhex(body)
        if encoding == "/base64/":
            return base64.b64decode(body.rstrip("=") + "=", validate=True)
    except ValueError:
        raise _invalid(f"is not {KEY_SIZE} bytes in {encoding.strip('/')}") from None
    if encoding == "/bin/":
        raise _invalid("is binary, and was saved again as text")
    raise _invalid("has no /base16/, /base64/ or /bin/ as its second line")


def decode_swarm_key(data: bytes) -> bytes:
    """The 32 bytes in a swarm.key file. No error quotes the file."""
    if len(data) > MAX_FILE_SIZE:
        raise LimitExceeded(
            f"the swarm key is past the limit of {MAX_FILE_SIZE:,} bytes",
            "check that the file is a swarm.key",
        )
    if (key := _binary_key(data)) is None:
        key = _text_key(data)
    if len(key) != KEY_SIZE:
        raise _invalid(f"holds {len(key)} bytes, not {KEY_SIZE}")
    return key


def encode_swarm_key(key: bytes) -> bytes:
    return f"{HEADER}\n/base16/\n{key.hex()}\n".encode()


def why_kubo_refuses(data: bytes) -> str | None:
    """Of a file that we can read. We read more than go-libp2p does, and Kubo is built on that."""
    if _AS_GO_READS_IT.match(data):
        return None
    fault = next(fault for pattern, fault in _FAULTS.items() if re.search(pattern, data))
    return f"Kubo and other programs on go-libp2p will not read this swarm key, because {fault}"


def parse_swarm_key(data: bytes) -> bytes:
    """The key for a node of ours, with a warning if the network's other nodes could not read it."""
    key = decode_swarm_key(data)
    check_library()  # here, so that a listener fails as it starts and not at its first client
    if (refusal := why_kubo_refuses(data)) is not None:
        remedy = "`p2pident swarm-key FILE --import FILE` mends it"
        warnings.warn(f"{refusal}; {remedy}", CompatibilityWarning, stacklevel=2)
    return key


def fingerprint(key: bytes) -> str:
    """As Kubo logs it. Nodes can compare it, and it does not give the key away."""
    return hashlib.shake_128(Salsa20.new(key, b"finprint").encrypt(bytes(64))).hexdigest(16)


def check_library() -> None:
    if not hasattr(Salsa20.Salsa20Cipher, "seek"):
        raise MissingExtra(
            "a swarm key needs pycryptodome 4.0 or later, and an older one is installed",
            f"run: {command('pip', 'install', 'pycryptodome>=4')}",
        )


def _xsalsa20(key: bytes, nonce: bytes) -> Salsa20.Salsa20Cipher:
    """XSalsa20, which no library of ours offers as a stream.

    Its subkey is eight words of one Salsa20 block, less the input words that Salsa20 adds last.
    """
    salsa = Salsa20.new(key, nonce[:8])
    salsa.seek(64 * int.from_bytes(nonce[8:16], "little"))
    block = struct.unpack("<16I", salsa.encrypt(bytes(64)))
    added = zip(
        (0, 5, 10, 15, 6, 7, 8, 9), _CONSTANTS + struct.unpack("<4I", nonce[:16]), strict=True
    )
    subkey = struct.pack("<8I", *((block[index] - word) % 2**32 for index, word in added))
    return Salsa20.new(subkey, nonce[16:])


class PnetLayer:
    """Each side sends a random nonce, then its bytes under XSalsa20, without waiting.

    Nothing is authenticated here: under a wrong key, the next layer reads noise.
    """

    established = True

    def __init__(self, key: bytes) -> None:
        check_library()
        self._key = key
        self._unsent = os.urandom(NONCE_SIZE)
        self._sending = _xsalsa20(key, self._unsent)
        self._their_nonce = b""
        self._receiving: Salsa20.Salsa20Cipher | None = None

    def receive(self, data: Buffer, output: list[bytes]) -> None:
        if self._receiving is None:
            missing = NONCE_SIZE - len(self._their_nonce)
            self._their_nonce += data[:missing]
            if len(self._their_nonce) < NONCE_SIZE:
                return
            self._receiving, data = _xsalsa20(self._key, self._their_nonce), data[missing:]
        if data:
            output.append(self._receiving.decrypt(data))

    def receive_eof(self) -> None:
        if self._receiving is None and self._their_nonce:
            raise MalformedMessage(
                "the connection ended inside the private network's nonce",
                "check that the peer has a swarm key too",
            )

    def send(self, data: Buffer) -> bytes:
        return self.data_to_send() + self._sending.encrypt(data)

    def data_to_send(self) -> bytes:
        data, self._unsent = self._unsent, b""
        return data

    def close(self) -> None:
        pass
