"""The headers of libp2p's peer ID authentication over HTTP, and what each end signs."""

import base64
import re
from collections.abc import Mapping

from p2pident._protocols.proof import malformed
from p2pident._wire import multibase, varint
from p2pident.errors import InvalidKey, LimitExceeded, MalformedMessage
from p2pident.keys import PublicKey

SCHEME = "libp2p-PeerID"
# The spec suggests this limit; go-libp2p and js-libp2p enforce it.
MAX_HEADER_SIZE = 2048
# Yet between two RSA keys, js-libp2p's server writes more.
MAX_CHALLENGE_HEADER_SIZE = 4096
# We make 32 random bytes, and like go-libp2p ask for 32 characters.
CHALLENGE_SIZE = 32

# RFC 9110, 11. A header may list several schemes, and another's quoted value may name ours.
_QUOTED_OR_SCHEME = re.compile(rf'"(?:[^"\\]|\\.)*+"?|(?:^|,)[ \t]*+((?ai:{SCHEME}))(?![^ \t,])')
_TOKEN = r"[A-Za-z0-9!#$%&'*+.^_`|~-]++"
_QUOTED = r'"((?:[ !#-\[\]-~]++|\\[ -~])*+)"'
# The spec's own examples part some parameters with a space alone.
_PARAMETER = re.compile(rf"[ \t,]++({_TOKEN})[ \t]*+=[ \t]*+(?:{_QUOTED}|({_TOKEN}=*+))")
_END_OR_NEXT_SCHEME = re.compile(rf"[ \t,]*+\Z|[ \t]*+,[ \t,]*+{_TOKEN}[ \t]*+(?!=)")
_ESCAPED = re.compile(r"\\(.)")


def _malformed(cause: str) -> MalformedMessage:
    return malformed(f"{SCHEME} header", cause)


def _check_size(header: str, limit: int = MAX_HEADER_SIZE) -> str:
    if len(header) > limit:
        raise LimitExceeded(
            f"a {SCHEME} header is over the limit of {limit:,} bytes",
            "a large RSA key can do that, so use a smaller one or an Ed25519 key",
        )
    return header


class Parameters(dict[str, str]):
    """One header's values, by lower-case name. A bad or missing one is a MalformedMessage."""

    def __missing__(self, name: str) -> str:
        raise _malformed(f"it has no {name}")

    def binary(self, name: str) -> bytes:
        text = self[name]
        try:
            return multibase.decode_base64(text)
        except ValueError:
            raise _malformed(f"its {name} is not base64") from None

    def challenge(self, name: str) -> str:
        if len(self[name]) < CHALLENGE_SIZE:
            raise _malformed(f"its {name} is shorter than {CHALLENGE_SIZE} characters")
        return self[name]


def read_header(header: str, limit: int = MAX_HEADER_SIZE) -> Parameters | None:
    """Our scheme's parameters, or None without it. Raises MalformedMessage or LimitExceeded."""
    if SCHEME.lower() not in header.lower():
        return None
    for found in _QUOTED_OR_SCHEME.finditer(_check_size(header, limit)):
        if found[1]:
            break
    else:
        return None
    position = found.end()
    parameters = Parameters()
    while match := _PARAMETER.match(header, position):
        name, position = match[1].lower(), match.end()
        if name in parameters:
            raise _malformed("it repeats a parameter")
        value = match[3] or match[2]
        parameters[name] = _ESCAPED.sub(r"\1", value) if "\\" in value else value
    if position < len(header) and not _END_OR_NEXT_SCHEME.match(header, position):
        raise _malformed('it is not a list of name="value"')
    return parameters


def write_header(parameters: Mapping[str, str | bytes]) -> str:
    """Bytes go as base64. Raises LimitExceeded."""
    pairs = [
        f'{name}="{encode(value) if isinstance(value, bytes) else _escape(value)}"'
        for name, value in parameters.items()
    ]
    return _check_size(f"{SCHEME} {', '.join(pairs)}")


def _escape(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"')


def encode(data: bytes) -> str:
    """Padding is optional in the spec, but go-libp2p needs it."""
    return base64.urlsafe_b64encode(data).decode()


def read_key(encoded: bytes) -> PublicKey:
    try:
        return PublicKey.from_protobuf(encoded)
    except InvalidKey as error:
        raise _malformed("its public-key is no libp2p key") from error


def _signed(*sorted_parts: bytes) -> bytes:
    return SCHEME.encode() + b"".join(map(varint.prefixed, sorted_parts))


def signed_by_server(challenge: str, client_key: bytes, hostname: str) -> bytes:
    return _signed(
        b"challenge-server=" + challenge.encode(),
        b"client-public-key=" + client_key,
        b"hostname=" + hostname.encode(),
    )


def signed_by_client(challenge: str, server_key: bytes, hostname: str) -> bytes:
    return _signed(
        b"challenge-client=" + challenge.encode(),
        b"hostname=" + hostname.encode(),
        b"server-public-key=" + server_key,
    )
