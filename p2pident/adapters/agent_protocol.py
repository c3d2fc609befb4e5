"""The two requests that we make of an ssh-agent, each on a connection of its own. Blocking."""

import os
import socket
import time

from p2pident._wire import ssh
from p2pident.errors import AgentError
from p2pident.store import paths
from p2pident.store.files import StrPath

_REQUEST_IDENTITIES, _IDENTITIES_ANSWER, _SIGN_REQUEST, _SIGN_RESPONSE = 11, 12, 13, 14
_MAX_MESSAGE_SIZE = 256 * 1024  # OpenSSH's own limit


def garbled() -> AgentError:
    return AgentError(
        "the ssh-agent's answer does not parse", "check that the socket is an agent's"
    )


class Agent:
    def __init__(self, socket_path: StrPath | None, timeout: float) -> None:
        self._path = paths.expand(socket_path or os.environ.get("SSH_AUTH_SOCK", ""))
        self._timeout = timeout
        if not self._path:
            raise AgentError("SSH_AUTH_SOCK is not set", "start ssh-agent, or pass `socket_path=`")
        if not hasattr(socket, "AF_UNIX"):
            raise AgentError(
                "this system has no Unix sockets to reach an agent by", "use a key file"
            )

    def public_blobs(self) -> list[bytes]:
        answer = self._ask(bytes([_REQUEST_IDENTITIES]), _IDENTITIES_ANSWER, "list its keys")
        try:
            return [(answer.string(), answer.string())[0] for _ in range(answer.uint32())]
        except ValueError:
            raise garbled() from None

    def sign(self, public_blob: bytes, message: bytes, flags: int) -> bytes:
        """The signature in SSH's encoding, without the name of its algorithm."""
        request = ssh.string(public_blob) + ssh.string(message) + flags.to_bytes(4)
        if len(request) >= _MAX_MESSAGE_SIZE:
            raise AgentError(
                "the message is past ssh-agent's limit of 256 KiB", "sign a shorter one"
            )
        answer = self._ask(bytes([_SIGN_REQUEST]) + request, _SIGN_RESPONSE, "sign")
        try:
            signature = ssh.Reader(answer.string())
            signature.string()
            return signature.string()
        except ValueError:
            raise garbled() from None

    def _ask(self, request: bytes, answer_type: int, action: str) -> ssh.Reader:
        try:
            answer = self._exchange(request)
        except TimeoutError:
            raise AgentError(
                f"the ssh-agent did not answer within {self._timeout:g} s",
                "check whether it hangs or waits for a confirmation",
            ) from None
        except OSError as error:
            raise AgentError(
                f"cannot reach the ssh-agent at {self._path}: {error.strerror or error}",
                "check that it is running",
            ) from None
        if answer[:1] != bytes([answer_type]):
            raise AgentError(
                f"the ssh-agent refused to {action}", "check that it is unlocked and holds the key"
            )
        return ssh.Reader(answer[1:])

    def _exchange(self, request: bytes) -> bytes:
        deadline, received = time.monotonic() + self._timeout, b""
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(self._timeout)
            connection.connect(self._path)
            connection.sendall(ssh.string(request))
            while len(received) < 4 + (length := int.from_bytes(received[:4])):
                # One deadline for the whole answer, or a trickle could last for ever.
                if (left := deadline - time.monotonic()) <= 0:
                    raise TimeoutError
                connection.settimeout(left)
                if length > _MAX_MESSAGE_SIZE or not (data := connection.recv(65_536)):
                    raise garbled()
                received += data
        return received[4 : 4 + length]
