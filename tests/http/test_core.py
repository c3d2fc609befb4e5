"""The headers and both ends of the handshake, with no I/O."""

import base64
import json
import secrets

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident import KeyType, PrivateKey, errors
from p2pident._protocols.http_auth.client import ClientHandshake
from p2pident._protocols.http_auth.header import encode, read_header, signed_by_server, write_header
from p2pident._protocols.http_auth.server import ServerHandshakes
from tests.support import id_of, key_of

HOST = "example.com"
SERVER, CLIENT = PrivateKey.generate(), key_of("ed25519")
REFUSED = (errors.HandshakeError, errors.InvalidSignature, errors.MalformedMessage)
flows = pytest.mark.parametrize("client_starts", [True, False])


class Exchange:
    """A handshake, up to the client's answer."""

    def __init__(self, client_starts, client_key=CLIENT, server_key=SERVER, secret=None):
        self.server_key, self.server = server_key, ServerHandshakes(server_key.public_key, secret)
        self.client = ClientHandshake(client_key.public_key, HOST, id_of(server_key))
        self.challenge = self.reply(self.client.opening() if client_starts else "")
        self.answer = self.client.answer(
            client_key.sign(self.client.read_challenge(self.challenge))
        )

    def reply(self, authorization):
        verdict = self.server.judge(HOST, authorization)
        signature = verdict.to_sign and self.server_key.sign(verdict.to_sign)
        return read_header(self.server.header(HOST, verdict, signature))

    def token(self):
        return self.client.finish(self.reply(self.answer))[1]


@pytest.fixture
def spec(vectors):
    spec = json.loads((vectors / "libp2p/http-peer-id-auth.json").read_text())
    for end in ("server", "client"):
        spec[end] = PrivateKey.from_protobuf(bytes.fromhex(spec[end]["private_key"]))
    return spec


@pytest.fixture
def next_challenge(monkeypatch):
    def fix(text):
        monkeypatch.setattr(secrets, "token_bytes", lambda _: base64.urlsafe_b64decode(text))

    return fix


def test_what_is_signed():
    assert signed_by_server("abc", b"\x08\x01", "h:1") == (
        b"libp2p-PeerID\x14challenge-server=abc\x14client-public-key=\x08\x01\x0chostname=h:1"
    )


def test_the_specs_signing_example(spec):
    example = spec["signing_example"]
    key = bytes.fromhex(example["client_public_key"])
    signed = signed_by_server(example["challenge_server"], key, spec["hostname"])
    assert signed.hex() == example["data_to_sign"]
    assert encode(spec["server"].sign(signed)) == example["signature"]


def test_our_client_starts_as_in_the_spec(spec, next_challenge):
    opening, challenge, answer, info = (m["value"] for m in spec["client_initiated"])
    next_challenge(spec["challenge_server"])
    client = ClientHandshake(spec["client"].public_key, HOST)
    assert client.opening() == opening
    assert (
        client.answer(spec["client"].sign(client.read_challenge(read_header(challenge)))) == answer
    )
    assert client.finish(read_header(info)) == (id_of(spec["server"]), info)


def test_our_client_answers_by_the_specs_rule(spec, next_challenge):
    challenge, answer, info, token = (m["value"] for m in spec["server_initiated"])
    rule = spec["server_initiated_by_the_rule"]
    next_challenge(spec["challenge_server"])
    client = ClientHandshake(spec["client"].public_key, HOST)
    with pytest.raises(errors.MalformedMessage, match="no public-key"):
        client.read_challenge(read_header(challenge))
    challenge += f', public-key="{rule["public_key_in_401"]}"'
    ours = client.answer(spec["client"].sign(client.read_challenge(read_header(challenge))))
    assert ours == answer.replace(read_header(answer)["sig"], rule["client_sig"])
    assert client.finish(read_header(info)) == (id_of(spec["server"]), token)


@flows
def test_our_server_against_the_specs_client(spec, next_challenge, client_starts):
    """Only `opaque` and `bearer` differ, and they are each server's own."""
    exchange = Exchange(client_starts, server_key=spec["server"])
    next_challenge(spec["challenge_client"])
    if client_starts:
        opening, theirs, answer, _ = (read_header(m["value"]) for m in spec["client_initiated"])
        ours = exchange.reply(write_header(opening))
        assert ours == theirs | {"opaque": ours["opaque"]}
        answer["opaque"] = ours["opaque"]
    else:
        _, answer, info, _ = (read_header(m["value"]) for m in spec["server_initiated"])
        answer["opaque"] = exchange.reply("")["opaque"]
        with pytest.raises(errors.InvalidSignature):  # as published, it leaves out our key
            exchange.reply(write_header(answer))
        answer["sig"] = spec["server_initiated_by_the_rule"]["client_sig"]
        assert exchange.reply(write_header(answer))["sig"] == info["sig"]
    assert exchange.server.judge(HOST, write_header(answer)).client_id == id_of(spec["client"])


@flows
def test_every_kind_of_key(key, client_starts):
    exchange = Exchange(client_starts, key, key)
    assert (exchange.client.server_id is not None) == client_starts
    token = exchange.token()
    assert exchange.client.server_id == id_of(key)
    assert exchange.server.judge(HOST, token) == (id_of(key), {}, None)


@flows
def test_padding_is_optional(client_starts):
    exchange = Exchange(client_starts)
    for header in (exchange.answer, exchange.token()):
        bare = {k: v if "challenge" in k else v.rstrip("=") for k, v in read_header(header).items()}
        assert exchange.server.judge(HOST, write_header(bare)).client_id == id_of(CLIENT)


def test_keys_too_large_for_the_client_to_start():
    large = PrivateKey.generate(KeyType.RSA, bits=4096)
    exchange = Exchange(True, large, large)
    assert "sig" not in exchange.challenge
    with pytest.raises(errors.LimitExceeded, match="2,048"):
        exchange.client.answer(bytes(1024))  # the signature of an 8192-bit key
    assert exchange.server.judge(HOST, exchange.token()).client_id == id_of(large)


@flows
@pytest.mark.parametrize("forgery", ["key", "host", "server", "challenge"])
def test_a_client_signature_that_is_for_something_else(client_starts, forgery):
    exchange = Exchange(client_starts)
    seen = read_header(write_header(exchange.challenge))
    seen.pop("sig", None)
    if forgery == "server":
        seen["public-key"] = encode(key_of("p256").public_key.to_protobuf())
    if forgery == "challenge":
        seen["challenge-client"] = exchange.reply("")["challenge-client"]
    client = ClientHandshake(CLIENT.public_key, "example.org" if forgery == "host" else HOST)
    signature = (SERVER if forgery == "key" else CLIENT).sign(client.read_challenge(seen))
    with pytest.raises(errors.InvalidSignature):
        exchange.reply(exchange.client.answer(signature))


@flows
def test_a_server_signature_from_another_handshake(client_starts):
    first, second = Exchange(client_starts), Exchange(client_starts)
    with pytest.raises(errors.InvalidSignature):
        if client_starts:
            first.client.read_challenge(second.challenge)
        else:
            first.client.finish(second.reply(second.answer))


def test_a_server_that_starts_must_sign_at_the_end():
    exchange = Exchange(False)
    with pytest.raises(errors.HandshakeError):
        exchange.client.finish(read_header('libp2p-PeerID bearer="abc"'))
    assert exchange.client.server_id is None


@flows
def test_challenges_and_tokens_expire(client_starts, wait):
    exchange = Exchange(client_starts)
    wait(200)
    token = exchange.token()
    wait(101)
    with pytest.raises(errors.HandshakeError, match="expired"):
        exchange.reply(exchange.answer)
    wait(3300)
    assert exchange.server.judge(HOST, token).client_id == id_of(CLIENT)
    wait(200)
    with pytest.raises(errors.HandshakeError, match="expired"):
        exchange.reply(token)


@flows
def test_tickets_are_bound_to_the_secret_the_key_and_the_host(client_starts):
    secret = bytes(range(32))
    exchange = Exchange(client_starts, secret=secret)
    for header in (exchange.answer, exchange.token()):
        twin = ServerHandshakes(SERVER.public_key, secret)
        assert twin.judge(HOST, header).client_id == id_of(CLIENT)
        for server, host in (
            (twin, f"{HOST}:8443"),
            (ServerHandshakes(SERVER.public_key), HOST),
            (ServerHandshakes(CLIENT.public_key, secret), HOST),
        ):
            with pytest.raises(errors.HandshakeError, match="not issued here"):
                server.judge(host, header)


@flows
def test_a_challenge_and_a_token_cannot_stand_in_for_each_other(client_starts):
    exchange = Exchange(client_starts)
    answer, token = read_header(exchange.answer), read_header(exchange.token())
    for swapped in ({"bearer": answer["opaque"]}, answer | {"opaque": token["bearer"]}):
        with pytest.raises(errors.HandshakeError, match="not issued here"):
            exchange.reply(write_header(swapped))


@flows
def test_no_character_of_a_ticket_can_change(client_starts):
    exchange = Exchange(client_starts, key_of("secp256k1"))  # whose token has unused bits
    for name, header in (("opaque", exchange.answer), ("bearer", exchange.token())):
        sent = read_header(header)
        text = sent[name]
        for index in range(len(text)):
            for other in {"A", "+", "/", chr(ord(text[index]) + 1)} - {text[index]}:
                altered = sent | {name: text[:index] + other + text[index + 1 :]}
                with pytest.raises(errors.HandshakeError):
                    exchange.reply(write_header(altered))


@pytest.mark.parametrize(
    "header",
    [
        'libp2p-PeerID a="1", b="x="',
        'LIBP2P-peerid A="1" b="x="',
        "libp2p-PeerID  a = 1 ,,\tb=x=, ",
        'libp2p-PeerID a="\\1", b="x=", Basic realm="r", a="2"',
        'Negotiate YWJj/w==, Basic realm="a, libp2p-PeerID a=\\"2\\"", libp2p-PeerID a=1, b="x="',
    ],
)
def test_spellings_of_a_header(header):
    assert read_header(header) == {"a": "1", "b": "x="}


def test_a_value_may_end_like_a_name():
    assert read_header('libp2p-PeerID a="xsig=", b="bearer="') == {"a": "xsig=", "b": "bearer="}


@pytest.mark.parametrize(
    "header", ["", "Bearer abc", 'libp2p-PeerID2 a="1"', 'Basic realm=", libp2p-PeerID a=1"']
)
def test_other_schemes(header):
    assert read_header(header) is None


@pytest.mark.parametrize(
    "rest",
    ["a", "a=", 'a="1', 'a="1"b="2"', 'a="1", A="1"', 'a="1", b="2', 'a="\n"', 'a="\xe9"', "=1"],
)
def test_malformed_headers(rest):
    with pytest.raises(errors.MalformedMessage):
        read_header(f"libp2p-PeerID {rest}")


def test_the_size_limit():
    assert read_header('libp2p-PeerID a="1"'.ljust(2048)) == {"a": "1"}
    with pytest.raises(errors.LimitExceeded, match="2,048"):
        read_header('libp2p-PeerID a="1"'.ljust(2049))


printable = st.text(st.characters(min_codepoint=32, max_codepoint=126), max_size=30)


@given(st.dictionaries(st.text("ab-", min_size=1, max_size=5), printable, max_size=6))
def test_what_is_written_is_read(parameters):
    assert read_header(write_header(parameters)) == parameters


names = st.sampled_from(["sig", "opaque", "bearer", "public-key", "challenge-server"])
values = printable | st.binary(max_size=90) | st.just(CLIENT.public_key.to_protobuf())


@given(st.dictionaries(names, values))
def test_no_header_that_a_stranger_makes_proves_anything(parameters):
    try:
        verdict = ServerHandshakes(SERVER.public_key).judge(HOST, write_header(parameters))
    except REFUSED:
        return
    assert verdict.client_id is None


def test_the_server_remembers_only_so_many_tokens(monkeypatch):
    monkeypatch.setattr("p2pident._protocols.http_auth.server._MAX_VERIFIED_TOKENS", 2)
    exchange = Exchange(client_starts=True)
    token = exchange.token()
    for header in [f'{token}, padding="{number}"' for number in range(5)] * 2:
        assert exchange.server.judge(HOST, header).client_id == id_of(CLIENT)
        assert len(exchange.server._verified_tokens) <= 2
