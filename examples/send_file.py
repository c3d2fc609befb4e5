"""Send a file to a libp2p node: `python send_file.py FILE MULTIADDR`.

The node serves /file/1.0.0: it reads the stream to its end, and answers with the SHA-256 of what
it read. interop/go/streams.go and interop/js/streams.js each do that in a few lines.
"""

import hashlib
import sys

import trio

from p2pident import PrivateKey, net


async def send_file(path: str, address: str) -> None:
    # A key for this run only. With Identity.load_or_create, the node would know who is sending.
    key, digest = PrivateKey.generate(), hashlib.sha256()
    # If the address ends in /p2p/ID, nothing is sent unless the node proves that ID.
    async with await trio.open_file(path, "rb") as file, net.connect(key, address) as connection:
        stream = await connection.open_stream("/file/1.0.0")
        while block := await file.read(2**20):
            digest.update(block)
            await stream.send_all(block)  # waits whenever the node is behind
        await stream.send_eof()
        answer = b"".join([data async for data in stream])
    if answer != digest.digest():
        sys.exit("the node received something else")
    print(f"{connection.remote_peer_id} received {digest.hexdigest()}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    trio.run(send_file, *sys.argv[1:])
