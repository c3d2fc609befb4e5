"""Authenticated, encrypted connections on asyncio."""

from p2pident._connection.identify import IdentifyInfo
from p2pident._connection.listener import Listener
from p2pident.aio.channel import Server, open_connection, start_server
from p2pident.aio.node import connect, listen
from p2pident.aio.stream import Connection

__all__ = [
    "Connection",
    "IdentifyInfo",
    "Listener",
    "Server",
    "connect",
    "listen",
    "open_connection",
    "start_server",
]
