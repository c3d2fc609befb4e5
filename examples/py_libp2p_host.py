"""A py-libp2p host whose key is encrypted at rest. It needs the py-libp2p extra.

Usage: P2PIDENT_PASSWORD=... py_libp2p_host.py KEY_FILE
"""

import os
import sys

import trio
from libp2p import new_host
from libp2p.peer.peerinfo import info_from_p2p_addr
from multiaddr import Multiaddr

from p2pident import Identity
from p2pident.adapters import to_py_libp2p

LOOPBACK = [Multiaddr("/ip4/127.0.0.1/tcp/0")]


async def main(path: str) -> None:
    with await Identity.load_or_create(path, password=os.environ["P2PIDENT_PASSWORD"]) as identity:
        host = new_host(key_pair=to_py_libp2p(identity))
    visitor = new_host()
    async with host.run(LOOPBACK), visitor.run(LOOPBACK):
        await visitor.connect(info_from_p2p_addr(host.get_addrs()[0]))
        print("the key file is", identity.peer_id)
        print("the visitor reached", *visitor.get_connected_peers())


if __name__ == "__main__":
    trio.run(main, sys.argv[1])
