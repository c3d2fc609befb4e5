"""The library's own node behind the adapter's interface, in this process."""

import trio

from p2pident import P2PIdentError, PrivateKey, net
from p2pident.conformance.adapter import Refused, Reply

ADDRESSES = {"tcp": "/ip4/127.0.0.1/tcp/0", "quic-v1": "/ip4/127.0.0.1/udp/0/quic-v1"}


async def kept_open(nursery, manager):
    """Enter an asynchronous context manager, and stay in it until the test ends."""

    async def hold(task_status):
        async with manager as value:
            task_status.started(value)
            await trio.sleep_forever()

    return await nursery.start(hold)


async def listening(nursery, address=ADDRESSES["tcp"], handlers=None, **options):
    manager = net.listen(PrivateKey.generate(), handlers or {}, address, **options)
    return str((await kept_open(nursery, manager)).addresses[0])


class OurAdapter:
    def __init__(self, nursery):
        self.nursery = nursery

    async def ask(self, op, **fields):
        try:
            return await getattr(self, op)(**fields)
        except P2PIdentError as error:
            raise Refused(error) from None

    async def start(self, private_key, transport="tcp", security=None):
        self.key, self.security = PrivateKey.from_protobuf(private_key), security
        manager = net.listen(self.key, {}, ADDRESSES[transport], security=security)
        return Reply(address=str((await kept_open(self.nursery, manager)).addresses[0]))

    async def dial(self, address):
        manager = net.connect(self.key, address, security=self.security)
        return Reply(peer_id=str((await kept_open(self.nursery, manager)).remote_peer_id))
