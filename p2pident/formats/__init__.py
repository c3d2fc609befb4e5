"""Keys to and from the formats of libp2p stacks, OpenSSH, OpenSSL and others. No I/O."""

from typing import TYPE_CHECKING

from p2pident import _deferred
from p2pident._sealing import Argon2Cost, KdfLimits
from p2pident.formats.convert import KeyDescription, describe_key, dump_key, load_key
from p2pident.formats.table import FORMATS

__all__ = [
    "FORMATS",
    "Argon2Cost",
    "KdfLimits",
    "KeyDescription",
    "Multikey",
    "MultikeyCodec",
    "derive_key",
    "describe_key",
    "dump_key",
    "load_key",
]

if TYPE_CHECKING:
    from p2pident.formats.multikey import Multikey, MultikeyCodec
    from p2pident.formats.standard.phrase import derive_key
else:
    __getattr__ = _deferred.exports(
        __name__,
        {"Multikey": "multikey", "MultikeyCodec": "multikey", "derive_key": "standard.phrase"},
    )
