"""What a signer signs once for all its connections: kept in memory, and dropped with it."""

import threading
from collections.abc import Callable, Hashable
from typing import TypeVar

from p2pident._protocols import forks
from p2pident.keys import Signer
from p2pident.keys.signer import attachments

T = TypeVar("T")


def is_cached(signer: Signer, name: Hashable) -> bool:
    """Whether `cached` would return without signing."""
    return (signer.public_key, name) in attachments(signer)


def cached(signer: Signer, name: Hashable, make: Callable[[], T]) -> T:
    """The signer's value of that name. The first call makes it."""
    kept, key = attachments(signer), (signer.public_key, name)
    found: T | None = kept.get(key)
    if found is None:
        # Locked, so that an agent that asks its user asks once, however many dials race.
        # A lock for each process: a child inherits a held lock, but not the thread that holds it.
        with kept.setdefault((forks.process, name), threading.Lock()):
            if (found := kept.get(key)) is None:
                found = kept[key] = make()
    return found
