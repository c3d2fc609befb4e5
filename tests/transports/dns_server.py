"""A DNS server on loopback, so that no test asks the machine's own.

with dns_server(monkeypatch, {"node.test": ["/ip4/127.0.0.1/tcp/1/p2p/..."]}) as server:
    await resolve_dnsaddr("/dnsaddr/node.test")
    assert server.queries == ["_dnsaddr.node.test."]
"""

import contextlib
import selectors
import socket
import threading

import dns.asyncresolver
import dns.message
import dns.query
import dns.rcode
import dns.rrset
from dns.rdtypes.ANY.TXT import TXT

from p2pident._connection import dnsaddr


def _txt(record):
    data = record if isinstance(record, bytes) else f"dnsaddr={record}".encode()
    return TXT("IN", "TXT", [data[start : start + 255] for start in range(0, len(data), 255)])


class DnsServer:
    """`records` maps a name to its addresses (or whole records, as bytes), or to an rcode."""

    def __init__(self, records):
        self.records, self.queries = records, []

    def answer(self, query):
        name = query.question[0].name
        self.queries.append(str(name))
        response = dns.message.make_response(query)
        records = self.records.get(str(name).removeprefix("_dnsaddr.")[:-1], dns.rcode.NXDOMAIN)
        if isinstance(records, dns.rcode.Rcode):
            response.set_rcode(records)
        elif records:
            response.answer.append(dns.rrset.from_rdata_list(name, 60, list(map(_txt, records))))
        return response

    def serve(self, udp, tcp, stop):
        with selectors.DefaultSelector() as selector:
            for sock in (udp, tcp, stop):
                selector.register(sock, selectors.EVENT_READ)
            while (ready := selector.select()[0][0].fileobj) is not stop:
                if ready is udp:
                    data, source = udp.recvfrom(4096)
                    response = self.answer(query := dns.message.from_wire(data))
                    wire = response.to_wire(
                        max_size=max(query.payload, 512), prefer_truncation=True, want_shuffle=False
                    )
                    udp.sendto(wire, source)
                else:  # the client asks again here when an answer was truncated
                    with tcp.accept()[0] as client:
                        response = self.answer(dns.query.receive_tcp(client)[0])
                        wire = response.to_wire(max_size=65_535, want_shuffle=False)
                        dns.query.send_tcp(client, wire)


def _bind():
    """A UDP and a TCP socket on one port."""
    while True:
        tcp, udp = socket.create_server(("127.0.0.1", 0)), socket.socket(type=socket.SOCK_DGRAM)
        try:
            udp.bind(tcp.getsockname())
        except OSError:
            tcp.close()
            udp.close()
        else:
            return udp, tcp


@contextlib.contextmanager
def dns_server(monkeypatch, records):
    """Serve `records`, which may change meanwhile, and point /dnsaddr look-ups at them."""
    server, (udp, tcp), (stop, stopper) = DnsServer(records), _bind(), socket.socketpair()
    resolver = dns.asyncresolver.Resolver(configure=False)
    resolver.port, resolver.nameservers = udp.getsockname()[1], ["127.0.0.1"]
    monkeypatch.setattr(dnsaddr, "_resolver", lambda: resolver)
    thread = threading.Thread(target=server.serve, args=(udp, tcp, stop), daemon=True)
    thread.start()
    with udp, tcp, stop, stopper:
        try:
            yield server
        finally:
            stopper.send(b"x")
            thread.join()
