"""Two nodes prove themselves with libp2p's TLS handshake, first over TCP and then over QUIC.

Usage: tls_node.py (it needs the extras tls and quic)
"""

import trio

from p2pident import Identity, PrivateKey, net

HELLO = "/hello/1.0.0"
ADDRESSES = ["/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"]


async def greet(stream: net.Stream) -> None:
    await stream.send_all(f"hello, {stream.remote_peer_id}".encode())


async def main() -> None:
    server, client = Identity(PrivateKey.generate()), Identity(PrivateKey.generate())
    print("we are", client.peer_id)
    async with net.listen(server, {HELLO: greet}, ADDRESSES, security="tls") as listener:
        for address in listener.addresses:
            async with net.connect(client, address, security="tls") as connection:
                greeting = b"".join([data async for data in await connection.open_stream(HELLO)])
                print(f"{connection.security} over {connection.transport}: {greeting.decode()}")


if __name__ == "__main__":
    trio.run(main)
