"""A node whose TLS over TCP is aioquic's, which is Python, so that a test can take a check out.

aioquic has the handshake alone. TLS 1.3's records are added here.
"""

import collections
import itertools
import ssl

import trio
from aioquic import tls
from aioquic.buffer import Buffer
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256

from p2pident.conformance.certificates import issue
from tests.conformance.flawed import HEADER, YAMUX, FlawedNode, Pipe, require

TLS = b"/tls/1.0.0\n"
CHANGE_CIPHER_SPEC, HANDSHAKE, APPLICATION_DATA = 20, 22, 23
DONE = (tls.State.CLIENT_POST_HANDSHAKE, tls.State.SERVER_POST_HANDSHAKE)


def header_of(kind, size):
    return bytes([kind, 3, 3]) + size.to_bytes(2)


class TrafficKey:
    def __init__(self, secret):
        self.cipher = AESGCM(tls.hkdf_expand_label(SHA256(), secret, b"key", b"", 16))
        iv = int.from_bytes(tls.hkdf_expand_label(SHA256(), secret, b"iv", b"", 12))
        self.nonces = ((iv ^ count).to_bytes(12) for count in itertools.count())

    def seal(self, kind, data):
        header = header_of(APPLICATION_DATA, len(data) + 17)
        return header + self.cipher.encrypt(next(self.nonces), data + bytes([kind]), header)

    def open(self, header, body):
        plaintext = self.cipher.decrypt(next(self.nonces), body, header).rstrip(b"\0")
        return plaintext[-1], plaintext[:-1]


class Records:
    def __init__(self, wire, key, dialer):
        self.wire, self.keys = wire, {}
        self.tls = context = tls.Context(
            is_client=dialer,
            alpn_protocols=["libp2p"],
            cipher_suites=[tls.CipherSuite.TLS_AES_128_GCM_SHA256],
            verify_mode=ssl.CERT_NONE,
        )
        (context.certificate,), context.certificate_private_key = issue(key)
        context._request_client_certificate = True
        context.update_traffic_key_cb = self.set_key

    def set_key(self, direction, epoch, suite, secret):
        self.keys[direction, epoch] = TrafficKey(secret)

    async def read(self, epoch):
        header = await self.wire.take(5)
        body = await self.wire.take(int.from_bytes(header[3:]))
        if header[0] != APPLICATION_DATA:
            return header[0], body
        return self.keys[tls.Direction.DECRYPT, epoch].open(header, body)

    async def write(self, epoch, kind, data):
        key = self.keys.get((tls.Direction.ENCRYPT, epoch))
        await self.wire.send(key.seal(kind, data) if key else header_of(kind, len(data)) + data)

    async def handle(self, message):
        replies = collections.defaultdict(lambda: Buffer(capacity=16_384))
        self.tls.handle_message(message, replies)
        for epoch in (tls.Epoch.INITIAL, tls.Epoch.HANDSHAKE):
            if reply := replies[epoch].data:
                await self.write(epoch, HANDSHAKE, reply)

    async def receive(self):
        kind, data = await self.read(tls.Epoch.ONE_RTT)
        return data if kind == APPLICATION_DATA else await self.receive()

    async def channel(self):
        if self.tls.state is tls.State.CLIENT_HANDSHAKE_START:
            await self.handle(b"")
        while self.tls.state not in DONE:
            kind, data = await self.read(tls.Epoch.HANDSHAKE)
            if kind != CHANGE_CIPHER_SPEC:
                try:
                    await self.handle(data)
                except tls.Alert as alert:
                    raise ConnectionError from alert
        return Pipe(self.receive, lambda x: self.write(tls.Epoch.ONE_RTT, APPLICATION_DATA, x))


class PythonTlsNode(FlawedNode):
    """It checks nothing but what TLS itself does."""

    async def respond(self, stream):
        await self.agree(wire := Pipe(stream.receive_some, stream.send_all), TLS)
        await self.agree(await Records(wire, self.key, dialer=False).channel(), YAMUX)
        await wire.take(2**16)  # until the tester hangs up

    async def dial(self, address):
        async with await trio.open_tcp_stream("127.0.0.1", int(address.split("/")[4])) as stream:
            wire = Pipe(stream.receive_some, stream.send_all)
            await wire.send_lines(HEADER, TLS)
            require([await wire.line(), await wire.line()] == [HEADER, TLS])
            channel = await Records(wire, self.key, dialer=True).channel()
            await channel.send_lines(HEADER, YAMUX)
            require([await channel.line(), await channel.line()] == [HEADER, YAMUX])
