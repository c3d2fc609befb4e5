"""Multikey: the value, its encryption, and a file of them."""

from p2pident.formats.multikey.codecs import MultikeyCodec as MultikeyCodec
from p2pident.formats.multikey.entry import Multikey as Multikey
