"""A libp2p node that is right in all but the flaws that it is given.

It shares with the tester only the Noise pattern, which has vectors of its own.
"""

import contextlib

import trio
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from p2pident import KeyType, P2PIdentError, PrivateKey, PublicKey
from p2pident._protocols.noise import xx as noise_xx
from p2pident._protocols.noise.channel import frame
from p2pident._protocols.noise.xx import KeyPair, NoiseXX
from p2pident._wire import protobuf, varint
from p2pident.conformance.adapter import Refused, Reply
from tests.support import flip, id_of

PREFIX = b"noise-libp2p-static-key:"
HEADER, NOISE, YAMUX, NA = b"/multistream/1.0.0\n", b"/noise\n", b"/yamux/1.0.0\n", b"na\n"
NAMES_YAMUX = protobuf.bytes_field(4, protobuf.bytes_field(2, YAMUX[:-1]))
PING, PONG = b"\0\2\0\1", b"\0\2\0\2"
DROPPED = (ConnectionError, ValueError, P2PIdentError, trio.BrokenResourceError)


def require(condition):
    if not condition:
        raise ConnectionError


def without_the_tag(key, count, ciphertext):
    counter_and_nonce = (1).to_bytes(4, "little") + (count << 32).to_bytes(12, "little")
    cipher = Cipher(algorithms.ChaCha20(key, counter_and_nonce), None)
    return cipher.decryptor().update(ciphertext[:-16])


class CarelessNoise(NoiseXX):
    """It does not check the tag of the field with this number: 1 the static key, 2 the payload."""

    unchecked = opened = 0

    def _mix_dh(self, ours, theirs):
        secret = noise_xx.crypto_scalarmult(ours.secret, theirs)
        self.key = noise_xx._hkdf(self._chaining_key, secret)[1]
        super()._mix_dh(ours, theirs)

    def _open(self, ciphertext):
        self.opened += 1
        if self.opened != self.unchecked:
            return super()._open(ciphertext)
        self._cipher._count += 1
        return without_the_tag(self.key, self._cipher._count - 1, self._mix_hash(ciphertext))


class Pipe:
    def __init__(self, receive, send):
        self.receive, self.send, self.buffer = receive, send, b""
        self.wants_whole = None  # "line" or "frame": it must come in one piece

    async def body(self, kind, size):
        require(self.wants_whole != kind or len(self.buffer) >= size)
        return await self.take(size)

    async def take(self, size):
        while len(self.buffer) < size:
            require(data := await self.receive())
            self.buffer += data
        data, self.buffer = self.buffer[:size], self.buffer[size:]
        return data

    async def frame(self):
        return await self.body("frame", int.from_bytes(await self.take(2)))

    async def line(self):
        return await self.body("line", (await self.take(1))[0])

    async def send_lines(self, *lines):
        await self.send(b"".join(map(varint.prefixed, lines)))


class FlawedNode:
    def __init__(self, *flaws, key=None):
        self.flaws, self.key = set(flaws), key or PrivateKey.generate()
        self.ephemeral = KeyPair() if self.has("reuses its ephemeral key") else None
        self.static = KeyPair()
        if self.has("converts its identity key"):
            self.static = KeyPair(bytes(self.key.to_x25519()))
        self.times, self.first_messages = [], set()

    def has(self, flaw):
        return flaw in self.flaws

    def admits_connection(self):
        return True

    def admits_peer(self):
        return True

    def payload(self):
        key = self.key.public_key.to_protobuf()
        if self.has("reorders its key's fields"):
            key = key[2:] + key[:2]
        signature = self.key.sign(PREFIX + self.static.public)
        if self.has("signs wrongly"):
            signature = flip(signature, 0)
        extensions = NAMES_YAMUX if self.has("only inlines its muxer") else b""
        return protobuf.bytes_field(1, key) + protobuf.bytes_field(2, signature) + extensions

    def check_signature(self, key, signature, static):
        if signature is None:
            return require(self.has("lets the signature be missing"))
        if not signature:
            return require(self.has("lets the signature be empty"))
        if self.has(f"does not verify {key.key_type}"):
            return None
        candidates = [(PREFIX + static, signature)]
        if self.has("lets the prefix be missing"):
            candidates.append((static, signature))
        if self.has("lets the signature be short") and len(signature) == 63:
            candidates += [(PREFIX + static, signature + bytes([last])) for last in range(17)]
        for candidate in candidates:
            with contextlib.suppress(P2PIdentError):
                return key.verify(*candidate)
        raise ConnectionError

    def check_payload(self, payload, static):
        if not payload:
            return require(self.has("lets the payload be empty"))
        fields = protobuf.Message(payload)
        require(not (self.has("refuses unknown fields") and fields.last(2000)))
        require(not (self.has("refuses unknown extensions") and b"unknown" in fields.embedded(4)))
        require(not (self.has("refuses empty extensions") and fields.last(4) == b""))
        require(not (self.has("refuses large messages") and len(payload) > 8192))
        require(not self.has("only inlines its muxer") or NAMES_YAMUX in payload)
        if (encoded := fields.last(1)) is None:
            return require(self.has("lets the key be missing"))
        if self.has("takes any key type for Ed25519") and encoded[1] > 3:
            encoded = b"\x08\x01" + encoded[2:]
        key = PublicKey.from_protobuf(encoded)
        require(key.key_type is KeyType.ED25519 or not self.has("has only Ed25519"))
        try:
            return self.check_signature(key, fields.last(2), static)
        except ConnectionError:
            require(self.has("keeps a forger waiting"))
            return "sit"

    def noise(self):
        noise = CarelessNoise(self.static, b"", self.ephemeral)
        noise.unchecked = self.has("ignores the static key's tag") + 2 * self.has(
            "ignores the payload's tag"
        )
        return noise

    def channel(self, wire, noise, dialer):
        sending, receiving = noise.split()[:: 1 if dialer else -1]
        key = noise_xx._hkdf(noise._chaining_key, b"")[dialer]

        async def receive():
            message = await wire.frame()
            require(len(message) < 65_535 or not self.has("refuses the largest frame"))
            try:
                return receiving.decrypt(message) or await receive()
            except P2PIdentError:
                if self.has("ignores a frame's tag") and receiving._count == 1:
                    require(HEADER in (plaintext := without_the_tag(key, 0, message)))
                    return plaintext
                require(self.has("tries the next nonce"))
                return receiving.decrypt(message)

        pipe = Pipe(receive, lambda data: wire.send(frame(sending.encrypt(data))))
        pipe.wants_whole = "line" if self.has("wants a whole line in a frame") else None
        return pipe

    async def agree(self, pipe, protocol):
        waits = self.has("waits for the header") and protocol == NOISE
        if not waits:
            await pipe.send_lines(HEADER)
        require(await pipe.line() == HEADER or self.has("takes any header"))
        if waits:
            await pipe.send_lines(HEADER)
        if self.has("forgets what came with the header") and protocol == NOISE:
            require(not pipe.buffer)
        while await pipe.line() != protocol:
            require(not self.has("hangs up on an unknown protocol"))
            await pipe.send_lines(NA)
        await pipe.send_lines(protocol)

    async def respond(self, stream):
        self.times.append(trio.current_time())
        require(self.admits_connection())
        wire, noise = Pipe(stream.receive_some, stream.send_all), self.noise()
        for kind in ("line", "frame"):
            if self.has(f"wants a whole {kind} in a read"):
                wire.wants_whole = kind
        await self.agree(wire, NOISE)
        require(not (wire.buffer and self.has("forgets what came with the proposal")))
        noise.read_1(first := await wire.frame())
        require(first not in self.first_messages or not self.has("spots a replay at once"))
        self.first_messages.add(first)
        await wire.send(frame(noise.write_2(self.payload())))
        payload = noise.read_3(await wire.frame())
        require(not (wire.buffer and self.has("forgets what came with the proof")))
        if self.check_payload(payload, noise.remote_static) == "sit":
            await trio.sleep_forever()
        require(self.admits_peer())
        channel = self.channel(wire, noise, dialer=False)
        if self.has("sends its header and hangs up"):
            await channel.send_lines(HEADER)
            return
        if self.has("only inlines its muxer"):
            while (header := await channel.take(12))[:4] != PING:
                await channel.take(int.from_bytes(header[8:]))
            await channel.send(PONG + header[4:])
        else:
            await self.agree(channel, b"/other\n" if self.has("has no yamux") else YAMUX)
        while await stream.receive_some():
            pass

    async def handle(self, stream):
        with contextlib.suppress(*DROPPED):
            await self.respond(stream)

    async def listen(self, nursery):
        async def serve(task_status):
            await trio.serve_tcp(self.handle, 0, host="127.0.0.1", task_status=task_status)

        (listener,) = await nursery.start(serve)
        return f"/ip4/127.0.0.1/tcp/{listener.socket.getsockname()[1]}/p2p/{id_of(self.key)}"

    async def dial(self, address):
        require("/p2p/16Uiu" not in address or not self.has("has only Ed25519"))
        async with await trio.open_tcp_stream("127.0.0.1", int(address.split("/")[4])) as stream:
            wire, noise = Pipe(stream.receive_some, stream.send_all), self.noise()
            await wire.send_lines(HEADER, NOISE)
            require([await wire.line(), await wire.line()] == [HEADER, NOISE])
            early = NAMES_YAMUX if self.has("sends extensions early") else b""
            await wire.send(frame(noise.write_1(early)))
            self.check_payload(noise.read_2(await wire.frame()), noise.remote_static)
            await wire.send(frame(noise.write_3(self.payload())))
            channel = self.channel(wire, noise, dialer=True)
            await channel.send_lines(HEADER, YAMUX)
            require([await channel.line(), await channel.line()] == [HEADER, YAMUX])


class FlawedAdapter:
    """That node behind the adapter's interface, in this process."""

    def __init__(self, nursery, *flaws, kind=FlawedNode):
        self.nursery, self.flaws, self.kind = nursery, flaws, kind

    async def ask(self, op, private_key=None, address=None, **ignored):
        if op == "start":
            self.node = self.kind(*self.flaws, key=PrivateKey.from_protobuf(private_key))
            return Reply(address=await self.node.listen(self.nursery))
        try:
            await self.node.dial(address)
        except DROPPED as error:
            raise Refused(repr(error)) from None
        return Reply(peer_id=address.rpartition("/")[2])
