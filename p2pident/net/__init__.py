"""Authenticated, encrypted connections on Trio."""

from p2pident._connection.identify import IdentifyInfo
from p2pident._connection.node import Node
from p2pident.net.channel import dial, secure_inbound, secure_outbound, serve
from p2pident.net.node import connect, listen
from p2pident.net.secure_stream import SecureStream
from p2pident.net.stream import Connection, Stream, receive_message, send_message

Listener = Node  # its older name

__all__ = [
    "Connection",
    "IdentifyInfo",
    "Listener",
    "Node",
    "SecureStream",
    "Stream",
    "connect",
    "dial",
    "listen",
    "receive_message",
    "secure_inbound",
    "secure_outbound",
    "send_message",
    "serve",
]
