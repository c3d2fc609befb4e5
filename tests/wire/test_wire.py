import base64

import base58
import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident._wire import der, multibase, protobuf, text, varint

BASES = ["base16", "base32", "base36", "base58btc", "base64", "base64url"]


@given(st.integers(0, 2**63 - 1), st.binary(max_size=4))
def test_varints_round_trip(value, rest):
    data = varint.encode(value)
    assert varint.decode(data + rest) == (value, len(data))


@pytest.mark.parametrize("data", [b"", b"\x80", b"\x80\x00", b"\xff" * 9 + b"\x01"])
def test_bad_varints(data):
    with pytest.raises(ValueError):
        varint.decode(data)


@given(st.integers(1, 2**29 - 1), st.integers(0, 2**64 - 1), st.lists(st.binary(), min_size=1))
def test_protobuf_round_trips(number, integer, values):
    fields = [protobuf.int_field(number, integer)]
    message = protobuf.Message(b"".join(fields + [protobuf.bytes_field(number, v) for v in values]))
    assert (message.integer(number), message.repeated(number)) == (integer, values)
    assert message.last(number) == values[-1]


def test_protobuf_is_as_its_documentation_shows():
    assert protobuf.int_field(1, 150).hex() == "089601"
    assert protobuf.bytes_field(2, b"testing").hex() == "120774657374696e67"


@given(st.binary(min_size=1, max_size=80), st.sampled_from(BASES))
def test_multibase_round_trips(data, base):
    assert multibase.decode(multibase.encode(data, base)) == data


@given(st.binary(min_size=1, max_size=80))
def test_multibase_agrees_with_the_standard_library(data):
    assert multibase.decode("B" + base64.b32encode(data).decode().rstrip("=")) == data
    assert int(multibase.encode(data, "base36")[1:], 36) == int.from_bytes(data)


@given(st.integers(0, 3), st.binary(min_size=1, max_size=80))
def test_base58_agrees_with_the_base58_package(zeros, data):
    data = bytes(zeros) + data
    assert multibase.encode_base58(data) == base58.b58encode(data).decode()
    assert multibase.decode_base58(base58.b58encode(data).decode()) == data


@pytest.mark.parametrize("value", ["z", "z0", "zl", "z2 ", "z\xe9", "k\u212a", "k-1", "bmy======"])
def test_characters_outside_a_base(value):
    with pytest.raises(ValueError):
        multibase.decode(value)


@given(st.integers(0, 2**2100))
def test_der_integers_round_trip(value):
    assert der.Reader(der.encode_integer(value)).integer() == value


@given(st.text())
def test_escaped_text_is_printable(value):
    assert text.printable(value).isprintable()
