"""Two nodes load or create their keys, prove themselves to each other, and talk.

Usage: demo.py FOLDER
"""

import os
import sys
from pathlib import Path

import trio

from p2pident import Identity
from p2pident.handshake import sign_payload, verify_payload
from p2pident.keys import X25519PrivateKey
from p2pident.net import SecureStream, dial, serve

PASSWORD = "a demo password"  # a real node reads its own from a secret store


async def load(folder: Path, name: str) -> Identity:
    path = folder / f"{name}.key"
    verb = "loaded" if path.exists() else "created"
    identity = await Identity.load_or_create(path, password=PASSWORD)
    print(f"{name} {verb} {path}\n  peer ID {identity.peer_id}\n  node ID {identity.node_id}")
    return identity


def prove(name: str, identity: Identity, verifier: str) -> None:
    with X25519PrivateKey(os.urandom(32)) as static:
        payload = sign_payload(identity, static.public_key)
        remote = verify_payload(payload, static.public_key, expect=identity.peer_id)
    print(f"{verifier} verified {name}'s handshake payload: {remote.peer_id}")


async def receive_line(stream: SecureStream) -> str:
    line = b""
    while not line.endswith(b"\n") and (data := await stream.receive_some()):
        line += data
    return line.decode().strip()


async def answer(stream: SecureStream) -> None:
    print(f"bob got {await receive_line(stream)!r} from {stream.remote_peer_id}")
    await stream.send_all(b"hello, alice\n")


async def main(folder: Path) -> None:
    with await load(folder, "alice") as alice, await load(folder, "bob") as bob:
        prove("alice", alice, verifier="bob")
        prove("bob", bob, verifier="alice")
        async with trio.open_nursery() as nursery:
            (address,) = await nursery.start(serve, bob, answer)
            print(f"bob listens on {address}")
            async with await dial(alice, address) as stream:
                await stream.send_all(b"hello, bob\n")
                print(f"alice got {await receive_line(stream)!r} from {stream.remote_peer_id}")
            nursery.cancel_scope.cancel()


if __name__ == "__main__":
    trio.run(main, Path(sys.argv[1]))
