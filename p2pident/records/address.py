"""The addresses in a peer record, by go-multiaddr's rules.

The multiaddr package supplies the type and the table of protocols. It checks bytes only by printing
them, which can take seconds, and it refuses some values that Go takes, or spells them otherwise.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from ipaddress import IPv4Address, IPv6Address
from typing import Any, NamedTuple
from urllib.parse import quote_plus, unquote_to_bytes

from multiaddr import Multiaddr
from multiaddr.codecs import codec_by_name
from multiaddr.exceptions import ProtocolExistsError, ProtocolNotFoundError
from multiaddr.multiaddr import MultiAddrItems, MultiAddrKeys, MultiAddrValues
from multiaddr.protocols import REGISTRY, Protocol

from p2pident._wire import multibase, varint
from p2pident.ids import PeerId
from p2pident.records.content import is_multihash

MAX_SIZE, MAX_COMPONENTS = 1024, 16
_PROTOCOLS = REGISTRY.copy(unlock=True)
with contextlib.suppress(ProtocolExistsError):
    _PROTOCOLS.add(Protocol(7367777, "plaintextv2", None))
with contextlib.suppress(ProtocolExistsError):
    _PROTOCOLS.add_alias_name("p2p", "ipfs")


def is_protocol(name: str) -> bool:
    with contextlib.suppress(ProtocolNotFoundError):
        return bool(_PROTOCOLS.find_by_name(name))
    return False


def _is_name(value: bytes) -> bool:
    return b"/" not in value and value.decode().isprintable()


# What a value must be, beyond its size, by the name of its codec. Each check is quick.
_CHECKS: dict[str | None, Callable[[bytes], object]] = {
    "domain": _is_name,
    "utf8": _is_name,
    "fspath": lambda path: path.decode().isprintable() and not path.endswith(b"/"),
    "cid": PeerId,
    "certhash": is_multihash,
    "onion": lambda value: any(value[-2:]),  # its port
    "onion3": lambda value: any(value[-2:]),
    "garlic32": lambda value: len(value) == 32 or len(value) >= 35,
    "garlic64": lambda value: len(value) >= 386,
}


class _Spelling(NamedTuple):
    read: Callable[[str], bytes]
    write: Callable[[bytes], str]


def _read_ip(text: str) -> IPv6Address:
    if "%" in text:
        raise ValueError("a zone has a component of its own")
    return IPv6Address(text if ":" in text else f"::ffff:{text}")


def _write_ip6(value: bytes) -> str:
    ip = IPv6Address(value)
    return f"::ffff:{ip.ipv4_mapped}" if ip.ipv4_mapped else str(ip)


# Where Go's text is not the package's.
_SPELLINGS: dict[str | None, _Spelling] = {
    "ip4": _Spelling(
        lambda text: IPv4Address(_read_ip(text).ipv4_mapped).packed,
        lambda value: str(IPv4Address(value)),
    ),
    "ip6": _Spelling(lambda text: _read_ip(text).packed, _write_ip6),
    "domain": _Spelling(str.encode, bytes.decode),
    "utf8": _Spelling(str.encode, bytes.decode),
    "fspath": _Spelling(str.encode, lambda path: "/" + path.decode().removeprefix("/")),
    "cid": _Spelling(lambda text: bytes(PeerId.parse(text)), multibase.encode_base58),
    "certhash": _Spelling(multibase.decode, lambda value: multibase.encode(value, "base64url")),
    "http_path": _Spelling(lambda text: unquote_to_bytes(text.replace("+", " ")), quote_plus),
}


@functools.cache
def _layout(code: int) -> tuple[Protocol, int | None]:
    """The protocol, and the size of its value unless a length comes first."""
    protocol = _PROTOCOLS.find(code)
    prefixed = protocol.size < 0 or protocol.name == "ip6zone"  # whose size the package has as 0
    return protocol, None if prefixed else protocol.size // 8


def _components(data: bytes) -> Iterator[tuple[Protocol, bytes]]:
    offset, end = 0, len(data)
    while offset < end:
        code, offset = varint.decode(data, offset)
        protocol, size = _layout(code)
        if size is None:
            size, offset = varint.decode(data, offset)
        value, offset, codec = data[offset : offset + size], offset + size, protocol.codec
        if offset > end or (codec == "fspath" and offset < end):
            raise ValueError("the address is cut short, or goes on after a path")
        if codec and not (value and _CHECKS.get(codec, bool)(value)):
            raise ValueError(f"the address has an invalid {protocol.name}")
        yield protocol, value


def _text_of(protocol: Protocol, value: bytes) -> str | None:
    if spelling := _SPELLINGS.get(protocol.codec):
        return spelling.write(value)
    return codec_by_name(protocol.codec).to_string(protocol, value) or None


def _encode(protocol: Protocol, value: bytes) -> bytes:
    has_length = _layout(protocol.code)[1] is None
    return bytes(protocol.vcode) + (varint.prefixed(value) if has_length else value)


def _pack(text: str) -> bytes:
    data, parts = b"", iter(text.strip("/").split("/"))
    for name in parts:
        protocol = _PROTOCOLS.find(name)
        if protocol.codec is None:
            data += protocol.vcode
            continue
        word = "/" + "/".join(parts) if protocol.codec == "fspath" else next(parts)
        if spelling := _SPELLINGS.get(protocol.codec):
            value = spelling.read(word)
        else:
            value = codec_by_name(protocol.codec).to_bytes(protocol, word)
        data += _encode(protocol, value)
    return data


class _Keys(MultiAddrKeys):
    def __iter__(self) -> Iterator[Protocol]:
        return (protocol for protocol, _ in _components(self._mapping.to_bytes()))


class _Items(MultiAddrItems):
    def __iter__(self) -> Iterator[tuple[Protocol, str | None]]:
        for protocol, value in _components(self._mapping.to_bytes()):
            yield protocol, _text_of(protocol, value)


class _Values(MultiAddrValues):
    def __iter__(self) -> Iterator[str | None]:
        return (text for _, text in _Items(self._mapping))


class Address(Multiaddr):
    """A Multiaddr that reads its bytes as go-multiaddr does, in every method that looks at them."""

    __slots__ = ()

    def __init__(self, addr: str | bytes | Multiaddr, *, registry: Any = _PROTOCOLS) -> None:
        parsed = parse_address(addr) if isinstance(addr, str) else None
        super().__init__(addr if parsed is None else parsed, registry=registry)

    def __reduce__(self) -> tuple[type["Address"], tuple[bytes]]:
        return Address, (self.to_bytes(),)

    def protocols(self) -> MultiAddrKeys:
        return _Keys(self)

    keys = protocols

    def __iter__(self) -> Iterator[Protocol]:
        return iter(_Keys(self))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, protocol: object) -> bool:
        return protocol in _Keys(self)

    def split(self, maxsplit: int = -1) -> list[Multiaddr]:
        parts = [_encode(*component) for component in _components(self.to_bytes())]
        if 0 <= maxsplit < len(parts):
            parts[maxsplit:] = [b"".join(parts[maxsplit:])]
        return [Address(part) for part in parts]

    def decapsulate(self, addr: Multiaddr | str) -> Multiaddr:
        return Address(str(self)[: str(self).rindex(str(addr))])

    def decapsulate_code(self, code: int) -> Multiaddr:
        places = [index for index, protocol in enumerate(self) if protocol.code == code]
        return Address.join(*self.split()[: places[-1]]) if places else self

    def get_peer_id(self) -> str | None:
        """The last peer ID, unless that is a relay's."""
        values = [value for each, value in self.items() if each.name in ("p2p", "p2p-circuit")]
        return values[-1] if values else None

    def items(self) -> MultiAddrItems:
        return _Items(self)

    def values(self) -> MultiAddrValues:
        return _Values(self)

    def __getitem__(self, protocol: Any) -> Any:
        return self.value_for_protocol(protocol)

    def __str__(self) -> str:
        return "".join(
            f"/{protocol.name}/{text.removeprefix('/')}" if text else f"/{protocol.name}"
            for protocol, text in self.items()
        )


def _checked(data: bytes) -> Address:
    if not 0 < len(data) <= MAX_SIZE:
        raise ValueError("the address is empty or too long")
    for count, _ in enumerate(_components(data)):
        if count == MAX_COMPONENTS:
            raise ValueError("the address has too many components")
    return Address(data)


def parse_address(address: Multiaddr | str | bytes) -> Address | None:
    """The address, if it is valid and within the limits."""
    any_error = contextlib.suppress(Exception)  # each of the package's codecs has its own kinds
    with any_error:
        if isinstance(address, bytes):
            return _checked(address)
        return _checked(_pack(address) if isinstance(address, str) else address.to_bytes())
    if not isinstance(address, bytes):
        with any_error:  # the package also reads /tcp=80, and keeps a peer's CID as it is
            if "%" not in (text := str(Multiaddr(address))):  # its escapes are not Go's
                return _checked(_pack(text))
    return None
