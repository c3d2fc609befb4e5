"""The client's end of peer ID authentication over HTTP, with no I/O and no signing.

    the client starts                       the server starts, or ignores the opening
    -> challenge-server, public-key         -> anything
    <- challenge-client, public-key, sig    <- challenge-client, public-key
    -> sig                                  -> challenge-server, public-key, sig
    <- bearer                               <- sig, bearer

The server's `opaque` travels with its challenge, and comes back with the answer.
"""

import secrets

from p2pident._protocols.http_auth.header import (
    CHALLENGE_SIZE,
    Parameters,
    encode,
    read_key,
    signed_by_client,
    signed_by_server,
    write_header,
)
from p2pident.errors import HandshakeError
from p2pident.ids.peer_id import PeerId, check_expected
from p2pident.keys import PublicKey


class ClientHandshake:
    """One handshake with one host. `server_id` is None until the server has proved itself."""

    def __init__(self, public_key: PublicKey, hostname: str, expect: PeerId | None = None) -> None:
        self._key, self._hostname, self._expect = public_key.to_protobuf(), hostname, expect
        self._challenge = encode(secrets.token_bytes(CHALLENGE_SIZE))
        self.server_id: PeerId | None = None

    def opening(self) -> str:
        """The Authorization header by which the client starts."""
        return write_header({"challenge-server": self._challenge, "public-key": self._key})

    def read_challenge(self, challenge: Parameters) -> bytes:
        """Take the server's WWW-Authenticate header, and give the message to sign for `answer`.

        Raises MalformedMessage, InvalidSignature or PeerIdMismatch.
        """
        encoded_key = challenge.binary("public-key")
        self._server_key = read_key(encoded_key)
        self._claimed_id = check_expected(self._server_key, self._expect)
        self._opaque = {"opaque": challenge["opaque"]} if "opaque" in challenge else {}
        if "sig" in challenge:
            self._verify(challenge)
        return signed_by_client(
            challenge.challenge("challenge-client"), encoded_key, self._hostname
        )

    def answer(self, signature: bytes) -> str:
        """The Authorization header that proves the client. Raises LimitExceeded."""
        if self.server_id is not None:
            return write_header({**self._opaque, "sig": signature})
        ours: dict[str, str | bytes] = {
            "public-key": self._key,
            "challenge-server": self._challenge,
            "sig": signature,
        }
        return write_header(ours | self._opaque)

    def finish(self, info: Parameters | None) -> tuple[PeerId, str | None]:
        """Take the Authentication-Info header, if one came.

        Gives the server's ID, and the Authorization header for later requests if there is a
        token. Raises HandshakeError, MalformedMessage or InvalidSignature.
        """
        info = info or Parameters()
        if self.server_id is None:
            if "sig" not in info:
                raise HandshakeError(
                    "the server refused our proof, or gave none of its own",
                    "do not trust its response, and check that its workers share one secret",
                )
            self._verify(info)
        token = write_header({"bearer": info["bearer"]}) if info.get("bearer") else None
        return self._claimed_id, token

    def _verify(self, proof: Parameters) -> None:
        signed = signed_by_server(self._challenge, self._key, self._hostname)
        self._server_key.verify(signed, proof.binary("sig"))
        self.server_id = self._claimed_id
