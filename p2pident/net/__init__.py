"""Authenticated, encrypted streams on Trio."""

from p2pident.net.dialer import dial
from p2pident.net.server import serve
from p2pident.net.stream import SecureStream
from p2pident.net.upgrade import secure_inbound, secure_outbound

__all__ = ["SecureStream", "dial", "secure_inbound", "secure_outbound", "serve"]
