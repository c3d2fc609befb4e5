"""Multikey: the value, its encryption, and a file of them."""

from p2pident.formats.multikey.entry import Multikey as Multikey
from p2pident.formats.multikey.entry import MultikeyCodec as MultikeyCodec
