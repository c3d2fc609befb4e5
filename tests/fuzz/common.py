"""What the fuzz targets share."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

from p2pident import P2PIdentError
from p2pident.formats import KdfLimits
from p2pident.skykey import Skykey, SkykeyType
from tests.support import KINDS, key_of

KEYS = [key_of(kind) for kind in KINDS]
KEY = KEYS[0]
SKYKEY = Skykey("a name", SkykeyType.PRIVATE_ID, bytes(range(56)))
QUICK = KdfLimits(memory_kib=64, passes=1, lanes=1, bcrypt_rounds=1, pbkdf2_rounds=4096)
TYPED = contextlib.suppress(P2PIdentError)


class Target(NamedTuple):
    run: Callable[[bytes], object]
    seeds: Callable[[], list[bytes]]


def text_of(data):
    return data.decode(errors="surrogateescape")
