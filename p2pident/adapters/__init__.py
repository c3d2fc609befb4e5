"""Bridges to keys that other software holds: py-libp2p and ssh-agent."""

from p2pident.adapters.py_libp2p import from_py_libp2p, to_py_libp2p
from p2pident.adapters.ssh_agent import SshAgentSigner

__all__ = ["SshAgentSigner", "from_py_libp2p", "to_py_libp2p"]
