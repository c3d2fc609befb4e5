import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st
from multiaddr import Multiaddr

from p2pident import errors
from p2pident._wire import varint
from p2pident.records import PeerRecord
from tests.support import id_of, key_of

KEY = key_of("ed25519")
ID = id_of(KEY)
TCP = "/ip4/127.0.0.1/tcp/4001"


def reopened(*addresses):
    return PeerRecord.open(PeerRecord(ID, addresses).seal(KEY))


def dns4(name):
    return b"\x36" + varint.prefixed(name)


@pytest.mark.parametrize(
    "text",
    [
        "/dns4/node_1.example.org/tcp/4001",
        "/ip4/127.0.0.1/tcp/443/tls/sni/*.example.org/ws",
        "/dnsaddr/_a.-b-.example.org",
        "/dns/tcp/tcp/1",
        "/ip6/::400:1/ip6/::ffff:0.0.0.0/ip4/0.0.0.0",
        "/ip6zone/eth0/ip6/fe80::1/tcp/1",
        "/dns6/bücher.example/tcp/443/https/http-path/a%2Fb+c",
        "/unix/tmp/a socket",
        f"{TCP}/plaintextv2/p2p/{ID}/p2p-circuit",
    ],
)
def test_what_go_takes_is_read_and_printed(text):
    record = reopened(text)
    assert ([str(each) for each in record.addresses], record.unknown_addresses) == ([text], ())
    assert text in repr(record)
    assert reopened(*record.addresses).addresses == record.addresses
    assert str(pickle.loads(pickle.dumps(record)).addresses[0]) == text


@pytest.mark.parametrize(
    "address",
    [
        f"{TCP}/ipfs/{ID}",
        f"{TCP}/p2p/{ID.to_cid()}",
        f"{TCP}/ipfs/{ID.to_cid('base36')}/",
        Multiaddr(f"{TCP}/p2p/{ID.to_cid()}"),
        f"/ip4/::ffff:127.0.0.1/tcp/4001/p2p/{ID}",
        f"ip4=127.0.0.1//tcp/4001/p2p/{ID}",
    ],
    ids=str,
)
def test_other_spellings_of_one_address(address):
    assert reopened(address).addresses == (Multiaddr(f"{TCP}/p2p/{ID}"),)


def test_an_address_is_a_whole_multiaddr():
    (address,) = reopened("/dns4/node_1/tcp/1/ws").addresses
    assert isinstance(address, Multiaddr)
    assert address.value_for_protocol("dns4") == address["dns4"] == "node_1"
    assert list(address.values()) == ["node_1", "1", None]
    assert ("tcp", "1") in address.items()
    assert [str(part) for part in address.split(1)] == ["/dns4/node_1", "/tcp/1/ws"]
    assert address.encapsulate(f"/p2p/{ID}").get_peer_id() == str(ID)


def test_a_socket_path_has_gos_bytes_and_the_packages_still_read():
    assert reopened("/unix/a/b").addresses[0].to_bytes() == b"\x90\x03\x04/a/b"
    assert str(reopened(b"\x90\x03\x03a/b").addresses[0]) == "/unix/a/b"


@pytest.mark.parametrize(
    "text",
    [
        "",
        "/",
        "/dns4",
        "/dns4//tcp/1",
        "/dns4/a\x1b[2Jb",
        "/dns4/\udcff",
        "/tcp/65536",
        "/ip4/::1",
        "/ip6/fe80::1%eth0",
        "/p2p/bafkqaaa",
        "/certhash/uEiA",
        "/dns4/" + "a" * 1024,
        "/ws" * 17,
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_text_that_is_no_address(text):
    with pytest.raises(errors.InvalidAddress):
        PeerRecord(ID, [text])


@pytest.mark.parametrize(
    "data",
    [
        dns4(b"a/tcp/1"),
        dns4(b"line\nforged"),
        dns4(b"\xff"),
        dns4(b""),
        dns4(b"a" * 1024),
        b"\x86\x00\x00\x01",
        b"\x90\x03\x02/a\xdd\x03",
        b"\xdd\x03" * 17,
    ],
)
def test_bytes_that_would_mislead_or_cost_are_kept_unread(data):
    record = reopened(data)
    assert (record.addresses, record.unknown_addresses) == ((), (data,))


CODES = [4, 6, 41, 42, 43, 54, 400, 421, 444, 445, 447, 466, 477, 481, 777]
values = st.binary(max_size=40) | st.text(max_size=5).map(str.encode)
components = st.builds(
    lambda code, value: varint.encode(code) + value,
    st.sampled_from(CODES),
    st.just(b"") | values | values.map(varint.prefixed),
)


@given(st.lists(st.lists(components, max_size=2).map(b"".join), max_size=10))
def test_any_bytes_are_kept_and_what_is_read_prints_truly(addresses):
    record = PeerRecord(ID, addresses)
    kept = [each.to_bytes() for each in record.addresses] + list(record.unknown_addresses)
    assert sorted(kept) == sorted(addresses)
    texts = [str(each) for each in record.addresses]
    assert all(text.isprintable() for text in texts)
    assert [str(each) for each in PeerRecord(ID, texts).addresses] == texts


@pytest.mark.parametrize(
    "parts",
    [
        ["/ip6zone/eth0", "/ip6/fe80::1", "/tcp/1"],
        ["/ip4/127.0.0.1", "/tcp/1", "/plaintextv2", f"/p2p/{ID}"],
        ["/dns4/node_1", "/tcp/1", "/http", "/http-path/a%2Fb"],
    ],
    ids=lambda parts: parts[-2],
)
def test_every_view_of_an_address_agrees_with_its_text(parts):
    (address,) = reopened("".join(parts)).addresses
    names = [part.split("/")[1] for part in parts]
    for view in (address.protocols(), address.keys(), address, dict(address.items())):
        assert [protocol.name for protocol in view] == names
    assert len(address) == len(parts)
    assert all(name in address for name in names) and "udp" not in address
    assert [address[name] for name in names] == list(address.values())
    assert [str(part) for part in address.split()] == parts
    assert [str(part) for part in address.split(1)] == [parts[0], "".join(parts[1:])]
    assert type(address).join(*parts) == address.split(1)[0].encapsulate("".join(parts[1:]))
    assert str(address.decapsulate(parts[-1])) == "".join(parts[:-1])
    assert str(address.decapsulate_code(6)) == "".join(parts[: names.index("tcp")])
    assert address.get_peer_id() == (str(ID) if "p2p" in names else None)
