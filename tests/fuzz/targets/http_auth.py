from p2pident import PeerId
from p2pident._protocols.http_auth.client import ClientHandshake
from p2pident._protocols.http_auth.header import read_header, write_header
from p2pident._protocols.http_auth.server import ServerHandshakes
from tests.fuzz.common import KEY, KEYS, TYPED, Target

HOST = "example.com"
SERVER = ServerHandshakes(KEY.public_key)
PROVED = {PeerId.from_public_key(key.public_key) for key in KEYS}


def http_header(data):
    """The bytes as a header to the server, then as each of the two that a client reads."""
    header = data.decode("latin-1")
    with TYPED:
        assert SERVER.judge(HOST, header).client_id in {None, *PROVED}
    parameters = read_header(header)
    if parameters is None:
        return
    with TYPED:
        assert read_header(write_header(parameters)) == parameters
    client = ClientHandshake(KEY.public_key, HOST)
    client.read_challenge(parameters)
    with TYPED:
        client.finish(parameters)
    assert client.server_id is None, "no signature can cover a challenge that was just made"
    answer = client.answer(b"signature")
    assert answer.isascii()
    assert answer.isprintable()


def _exchange(key, client_starts):
    def reply(authorization):
        verdict = SERVER.judge(HOST, authorization)
        return SERVER.header(HOST, verdict, verdict.to_sign and KEY.sign(verdict.to_sign))

    client = ClientHandshake(key.public_key, HOST)
    opening = client.opening() if client_starts else 'Basic realm="a, libp2p-PeerID b=\\"c\\""'
    challenge = reply(opening)
    answer = client.answer(key.sign(client.read_challenge(read_header(challenge))))
    return opening, challenge, answer, reply(answer)


def http_header_seeds():
    exchanges = (_exchange(key, starts) for key in KEYS for starts in (True, False))
    return [header.encode() for exchange in exchanges for header in exchange]


TARGETS = {"http_header": Target(http_header, http_header_seeds)}
