"""Keys to and from the formats of libp2p stacks, OpenSSH, OpenSSL and others. No I/O."""

from p2pident._sealing import Argon2Cost, KdfLimits
from p2pident.formats.convert import KeyDescription, describe_key, dump_key, load_key
from p2pident.formats.multikey import Multikey, MultikeyCodec
from p2pident.formats.standard.phrase import derive_key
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
