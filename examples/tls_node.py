"""libp2p's TLS handshake on loopback, with pyOpenSSL running TLS and p2pident the identities.

Usage: tls_node.py
"""

import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from cryptography.hazmat.primitives.serialization import Encoding
from OpenSSL import SSL

from p2pident import PeerId, PrivateKey, Signer
from p2pident.handshake import Multistream, create_certificate, verify_certificate

TIMEOUT = 15


def receive(sock: socket.socket, size: int) -> bytes:
    if not (data := sock.recv(size)):
        raise ConnectionError("the peer hung up")
    return data


def negotiate(sock: socket.socket, initiator: bool) -> None:
    negotiation = Multistream(["/tls/1.0.0"], initiator=initiator)
    sock.sendall(negotiation.start())
    while not negotiation.done:
        sock.sendall(negotiation.receive(receive(sock, 1)))  # so that no byte of TLS is taken


class TlsSession:
    """A session with `peer_id`, who has proved itself by the time that the constructor returns."""

    def __init__(
        self, sock: socket.socket, signer: Signer, *, initiator: bool, expect: PeerId | None = None
    ) -> None:
        self._sock, self._expect = sock, expect
        sock.settimeout(TIMEOUT)
        negotiate(sock, initiator)
        self._tls = SSL.Connection(self._context(signer))
        (self._tls.set_connect_state if initiator else self._tls.set_accept_state)()
        self._pump(self._tls.do_handshake)
        # OpenSSL counts the peer's own certificate only on the client's side.
        if len(self._tls.get_peer_cert_chain() or ()) != initiator:
            raise ConnectionError("libp2p allows exactly one certificate")
        self.peer_id = self._verify(self._tls.get_peer_certificate())

    def _verify(self, certificate: Any) -> PeerId:
        der = certificate.to_cryptography().public_bytes(Encoding.DER)
        return verify_certificate(der, self._expect).peer_id

    def _context(self, signer: Signer) -> SSL.Context:
        context = SSL.Context(SSL.TLS_METHOD)
        context.set_min_proto_version(SSL.TLS1_3_VERSION)
        certificate, key = create_certificate(signer)
        context.use_certificate(certificate)
        context.use_privatekey(key)
        context.set_alpn_protos([b"libp2p"])
        context.set_alpn_select_callback(lambda _connection, _offered: b"libp2p")
        # Our check replaces OpenSSL's. It runs before a client shows its own certificate.
        context.set_verify(
            SSL.VERIFY_PEER | SSL.VERIFY_FAIL_IF_NO_PEER_CERT,
            lambda _connection, certificate, *_: bool(self._verify(certificate)),
        )
        return context

    def _flush(self) -> None:
        try:
            while True:
                self._sock.sendall(self._tls.bio_read(65_536))
        except SSL.WantReadError:
            pass

    def _pump(self, step: Callable[[], Any]) -> Any:
        while True:
            try:
                result = step()
            except SSL.WantReadError:
                self._flush()
                self._tls.bio_write(receive(self._sock, 65_536))
            else:
                self._flush()
                return result

    def send(self, data: bytes) -> None:
        self._pump(lambda: self._tls.sendall(data))

    def receive(self) -> bytes:
        return self._pump(lambda: self._tls.recv(65_536))


def main() -> None:
    server_key, client_key = PrivateKey.generate(), PrivateKey.generate()

    def attend(listener: socket.socket) -> None:
        with listener.accept()[0] as sock:
            session = TlsSession(sock, server_key, initiator=False)
            session.send(f"hello, {session.peer_id}".encode())

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor() as pool:
        listener.settimeout(TIMEOUT)
        attending = pool.submit(attend, listener)
        with socket.create_connection(listener.getsockname()) as sock:
            expected = PeerId.from_public_key(server_key.public_key)
            session = TlsSession(sock, client_key, initiator=True, expect=expected)
            print("we are", PeerId.from_public_key(client_key.public_key))
            print(session.peer_id, "says", session.receive().decode())
        attending.result()


if __name__ == "__main__":
    main()
