"""Authenticated, encrypted connections on Trio."""

from p2pident._connection.identify import IdentifyInfo
from p2pident._connection.listener import Listener
from p2pident.net.channel import dial, secure_inbound, secure_outbound, serve
from p2pident.net.node import connect, listen
from p2pident.net.secure_stream import SecureStream
from p2pident.net.stream import Connection, Stream

__all__ = [
    "Connection",
    "IdentifyInfo",
    "Listener",
    "SecureStream",
    "Stream",
    "connect",
    "dial",
    "listen",
    "secure_inbound",
    "secure_outbound",
    "serve",
]
