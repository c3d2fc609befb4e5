"""Authenticated, encrypted streams on asyncio."""

from p2pident.aio.dialer import open_connection
from p2pident.aio.server import Server, start_server

__all__ = ["Server", "open_connection", "start_server"]
