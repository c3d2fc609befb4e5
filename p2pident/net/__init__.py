"""Authenticated, encrypted connections on Trio."""

from p2pident.net.channel import dial, secure_inbound, secure_outbound, serve
from p2pident.net.secure_stream import SecureStream

__all__ = ["SecureStream", "dial", "secure_inbound", "secure_outbound", "serve"]
