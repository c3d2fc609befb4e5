"""Authenticated, encrypted connections on asyncio."""

from p2pident._connection.identify import IdentifyInfo
from p2pident._connection.node import Node
from p2pident.aio.channel import Server, open_connection, start_server
from p2pident.aio.node import connect, listen
from p2pident.aio.stream import Connection, receive_message, send_message

Listener = Node  # its older name

__all__ = [
    "Connection",
    "IdentifyInfo",
    "Listener",
    "Node",
    "Server",
    "connect",
    "listen",
    "open_connection",
    "receive_message",
    "send_message",
    "start_server",
]
