"""A fork copies keys and counters, so a session stays with the process that made it."""

import os
import threading

from p2pident.errors import InvalidArgument

# Stands for this process. Unlike a process ID, it costs no system call and is never used again.
process = object()


def _enter_child() -> None:
    global process
    process = object()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_enter_child)


def inherited() -> InvalidArgument:
    return InvalidArgument(
        "this encrypted session was inherited over a fork, and would repeat its parent's nonces",
        "make a new connection in this process",
    )


class ProcessLock:
    """A lock that a forked child refuses to wait for, as no thread there would release it."""

    def __init__(self) -> None:
        self._process, self._lock = process, threading.Lock()

    def get(self) -> "threading.Lock":
        if self._process is not process:
            raise inherited()
        return self._lock
