"""Peer ID authentication over HTTP."""
