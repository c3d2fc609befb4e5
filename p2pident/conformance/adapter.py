"""Running a stack's adapter program: one line of JSON in, one out."""

import contextlib
import json
import os
import queue
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from typing import Any, Self

import trio

from p2pident.errors import P2PIdentError

_REPLY_TIMEOUT, _EXIT_TIMEOUT = 60, 10
_MAX_LINE, _QUOTED = 16 * 1024 * 1024, 200


class Refused(Exception):
    """The adapter answered with an error."""


class AdapterFailed(P2PIdentError):
    """The adapter did not start, died, hung or broke its protocol."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"the adapter {cause}", "see the protocol in docs/conformance.md")


class Reply(dict[str, Any]):
    @classmethod
    def parse(cls, line: bytes) -> Self:
        with contextlib.suppress(ValueError, RecursionError):
            if isinstance(fields := json.loads(line), dict):
                return cls(fields)
        raise AdapterFailed(f"answered {line[:_QUOTED]!r}, which is no JSON object")

    def text(self, name: str) -> str:
        if not isinstance(value := self.get(name), str):
            raise AdapterFailed(f"gave no text as {name}")
        return value


class Adapter:
    def __init__(self, command: Sequence[str | os.PathLike[str]]) -> None:
        # Not our own standard error, where its text would reach the terminal unescaped.
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - closed on exit
        try:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._log
            )
        except OSError as error:
            self._log.close()
            raise AdapterFailed(f"cannot be run: {error.strerror}") from error
        self._lines: queue.Queue[bytes] = queue.Queue(1)
        self._failure: AdapterFailed | None = None
        # A thread, since a pipe has no timeout, and a wrapper's child can keep it open.
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as output:
            while line := output.readline(_MAX_LINE):
                self._lines.put(line)
        self._lines.put(b"")

    def _exchange(self, op: str, request: str) -> Reply:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):  # if it has exited, that is reported below
            self._process.stdin.write(f"{request}\n".encode())
            self._process.stdin.flush()
        try:
            line = self._lines.get(timeout=_REPLY_TIMEOUT)
        except queue.Empty:
            raise AdapterFailed(f"did not answer {op} within {_REPLY_TIMEOUT} s") from None
        if not line:
            self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - _QUOTED))
            log_end = self._log.read(_QUOTED).decode(errors="replace").strip()
            raise AdapterFailed(f"ended during {op}" + (f", saying: {log_end}" if log_end else ""))
        return Reply.parse(line)

    def call(self, op: str, **fields: Any) -> Reply:
        """Bytes go as hex. Raises Refused or AdapterFailed."""
        if self._failure is not None:  # a later line could be the answer to anything
            raise self._failure
        try:
            reply = self._exchange(op, json.dumps({"op": op, **fields}, default=bytes.hex))
        except AdapterFailed as failure:
            self._failure = failure
            raise
        if "error" in reply:
            raise Refused(reply["error"])
        return reply

    async def ask(self, op: str, **fields: Any) -> Reply:
        return await trio.to_thread.run_sync(lambda: self.call(op, **fields))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(0 if self._failure else _EXIT_TIMEOUT)
        self._process.kill()
        self._process.wait()
        self._log.close()
