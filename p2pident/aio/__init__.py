"""Authenticated, encrypted connections on asyncio."""

from p2pident.aio.channel import Server, open_connection, start_server

__all__ = ["Server", "open_connection", "start_server"]
