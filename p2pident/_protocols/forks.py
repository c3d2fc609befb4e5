"""A fork copies keys and counters, so a session stays with the process that made it."""

import os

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
        "this Noise session was inherited over a fork, and would repeat its parent's nonces",
        "make a new connection in this process",
    )
