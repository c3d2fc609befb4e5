import base64
import codecs

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from nacl.secret import SecretBox

from p2pident import P2PIdentError
from p2pident._protocols import pnet
from p2pident._protocols.pnet import PnetLayer, decode_swarm_key, parse_swarm_key
from p2pident.errors import InvalidKey, LimitExceeded, MalformedMessage
from tests.transports.support import feed

KEY = bytes(range(0xE0, 0x100))
HEADER = "/key/swarm/psk/1.0.0/\n"
FILE = f"{HEADER}/base16/\n{KEY.hex()}\n"
KEYS = st.binary(min_size=32, max_size=32)


@settings(derandomize=True)
@given(KEYS, st.binary(min_size=24, max_size=24), st.binary(max_size=300))
@example(KEY, b"\xff" * 24, bytes(200))
def test_the_stream_is_libsodiums_xsalsa20(key, nonce, data):
    # A secret box spends the stream's first 32 bytes on its tag.
    sealed = SecretBox(key).encrypt(data, nonce).ciphertext[SecretBox.MACBYTES :]
    assert feed(PnetLayer(key), nonce + bytes(32) + sealed, step=7)[32:] == data


def test_each_connection_has_its_own_nonce_and_sends_it_first():
    first, second = PnetLayer(KEY).send(b"hello"), PnetLayer(KEY).send(b"hello")
    assert first[:24] != second[:24]
    assert feed(PnetLayer(KEY), first) == b"hello" != feed(PnetLayer(bytes(32)), first)


def test_a_cut_nonce_is_no_clean_end():
    feed(layer := PnetLayer(KEY), b"\x13/multistream/1.0.0\n")
    with pytest.raises(MalformedMessage, match="swarm key"):
        layer.receive_eof()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    "text",
    [
        FILE,
        FILE.rstrip(),
        FILE.replace("\n", "\r\n"),
        FILE.replace("\n", "\\n"),  # echo without -e
        FILE.replace("\n", " "),  # an unquoted shell variable
        "\n  " + FILE.replace("\n", "  \n  "),
        FILE.replace(KEY.hex(), KEY.hex().upper()),
        f"{HEADER}/base64/\n{base64.b64encode(KEY).decode()}\n",
    ],
)
def test_a_file_as_people_save_it(text, encoding):
    assert decode_swarm_key(text.encode(encoding)) == KEY


@settings(derandomize=True)
@given(KEYS, st.sampled_from([b"", b"\n", b"\r\n"]), st.sampled_from([b"", codecs.BOM_UTF8]))
@example(b"\n" * 31 + b"\r", b"\n", b"")
def test_a_binary_key_may_hold_any_byte(key, ending, mark):
    assert decode_swarm_key(mark + f"{HEADER}/bin/\n".encode() + key + ending) == key


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        (KEY.hex(), "does not start"),
        (HEADER + KEY.hex(), "second line"),
        (FILE[:-3], "31 bytes"),
        (FILE + "00", "33 bytes"),
        (FILE[:-2] + "g", "in base16"),
        (FILE.replace("base16", "base64"), "base64|48 bytes"),
        (FILE.replace("base16", "bin"), "65 bytes"),
    ],
)
def test_a_bad_file_is_named_and_not_quoted(text, cause):
    with pytest.raises(InvalidKey, match=cause) as caught:
        parse_swarm_key(text.encode())
    assert KEY.hex()[:8] not in str(caught.value)
    assert caught.value.__cause__ is None


def test_a_large_file_is_refused():
    with pytest.raises(LimitExceeded):
        parse_swarm_key(FILE.encode() + b" " * 5000)


def test_an_old_pycryptodome_is_named(monkeypatch):
    monkeypatch.delattr(pnet.Salsa20.Salsa20Cipher, "seek")
    with pytest.raises(P2PIdentError, match="pycryptodome 4"):
        parse_swarm_key(FILE.encode())
