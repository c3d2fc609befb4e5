"""A chat node: `python chat.py KEY_FILE LISTEN_ADDRESS [FRIEND_ADDRESS ...]`.

Each line that you type goes to every connected peer, and `/ban PEER_ID` sends a peer away.
The key's password is in the variable P2PIDENT_PASSWORD.
"""

import asyncio
import os
import signal
import sys
import threading

from p2pident import Identity, P2PIdentError, PeerId, aio

CHAT = "/chat/1.0.0"
banned: set[PeerId] = set()


async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    while (message := await aio.receive_message(reader, max_size=4096)) is not None:
        # With !r, a peer's text cannot control our terminal.
        print(f"{writer.get_extra_info('peer_id')}: {message.decode(errors='replace')!r}")
        await aio.send_message(writer, b"seen")
    writer.close()


async def watch(connection: aio.Connection) -> None:
    print("joined", connection.remote_peer_id)
    await connection.wait_closed()
    print("left", connection.remote_peer_id)


async def stay_connected(node: aio.Node, address: str) -> None:
    while True:
        try:
            await (await node.connect(address)).wait_closed()
        except P2PIdentError as error:
            print(error, file=sys.stderr)
        await asyncio.sleep(2)


async def tell(node: aio.Node, peer_id: PeerId, text: str) -> None:
    reader, writer = await (await node.connect(peer_id)).open_stream(CHAT)
    await aio.send_message(writer, text.encode())
    if await asyncio.wait_for(aio.receive_message(reader), 30):
        print("seen by", peer_id)
    writer.close()


async def obey(node: aio.Node, line: str) -> None:
    try:
        if line.startswith("/ban "):
            banned.add(peer_id := PeerId.parse(line[5:]))
            await node.disconnect(peer_id)
        else:
            peers = {each.remote_peer_id for each in node.connections}
            await asyncio.gather(*(tell(node, each, line) for each in peers))
    except (P2PIdentError, TimeoutError) as error:
        print("failed:", repr(error), file=sys.stderr)


async def main(key_file: str, address: str, *friends: str) -> None:
    identity = await Identity.load_or_create(key_file, password=os.environ["P2PIDENT_PASSWORD"])
    call, lines = asyncio.get_running_loop().call_soon_threadsafe, asyncio.Queue[str]()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: call(lines.put_nowait, ""))

    def read_keyboard() -> None:
        # Not sys.stdin, whose lock would hold up the program's exit.
        for line in os.fdopen(os.dup(0), errors="replace"):
            call(lines.put_nowait, line)

    threading.Thread(target=read_keyboard, daemon=True).start()
    rules = {"admit": lambda peer_id: peer_id not in banned, "on_connection": watch}
    async with aio.listen(identity, {CHAT: answer}, address, **rules) as node:
        print("listening on", node.addresses[0])
        tasks = {asyncio.create_task(stay_connected(node, each)) for each in friends}
        while line := await lines.get():
            tasks.add(task := asyncio.create_task(obey(node, line.strip())))
            task.add_done_callback(tasks.discard)
        for task in tasks:
            task.cancel()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:])) if sys.argv[2:] else sys.exit(__doc__)
