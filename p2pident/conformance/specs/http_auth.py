"""http/peer-id-auth: a server's proof and its checks of ours, in both flows, and its tokens."""

import contextlib

from p2pident._protocols.http_auth.header import signed_by_server
from p2pident.conformance.case import MUST, SHOULD, Case, Failed, Inconclusive, NotApplicable, Role
from p2pident.conformance.http_server import Handshake, HttpServer, Response, new_challenge
from p2pident.conformance.proofs import damaged, generate, read_key
from p2pident.conformance.section import HONEST, Section
from p2pident.errors import InvalidSignature

CASES: list[Case] = []
_SPEC = "http/peer-id-auth.md#"
_REFUSAL = "it refuses the request"
_ANOTHER_HOST = "another.invalid"


def _declare_flow(name: str, client_starts: bool) -> None:
    rule = (
        "A server verifies the client's signature, with the client's key, over the challenge that "
        "the server gave, the server's key and the server's own host name."
    )
    flow = Section(CASES, f"http/{name}", _SPEC + name, Role.HTTP_SERVER, rule)
    opening = (
        "a request with our challenge and key"
        if client_starts
        else "a request with no Authorization"
    )

    @flow.case(MUST, opening, "it answers 401, with its own challenge and key")
    async def own_challenge_is_complete(server: HttpServer) -> None:
        """A server answers 401, with challenge-client and public-key in WWW-Authenticate."""
        response = (await server.first_challenge(client_starts)).opening
        read_key(response.challenge.binary("public-key"))
        if response.status != 401 or not response.challenge["challenge-client"]:
            raise Failed(
                f"{response}, with the challenge {response.challenge['challenge-client']!r}"
            )

    @flow.case(MUST, f"{opening}, twice", "it gives a new challenge each time")
    async def own_challenge_is_fresh(server: HttpServer) -> None:
        """A challenge is random, so that no signature can be used a second time."""
        first, second = [await server.begin(client_starts) for _ in range(2)]
        challenge = first.opening.challenge["challenge-client"]
        if challenge == second.opening.challenge["challenge-client"]:
            raise Failed(f"it gave {challenge} twice")

    @flow.case(MUST, HONEST, "it serves the request, or gives a token")
    async def honest_client(server: HttpServer) -> None:
        """A server accepts a client that has signed its challenge, its key and its host name."""
        _, response = await server.control(client_starts)
        if not response.accepted:  # 403, 429 and the like need not be about our proof
            raise (Failed if response.status in (400, 401) else Inconclusive)(response)

    @flow.case(MUST, HONEST, "its key has signed our challenge, our key and the host name")
    async def own_signature_is_valid(server: HttpServer) -> None:
        """A server signs challenge-server, client-public-key and hostname, and sends it as sig."""
        handshake, response = await server.accepted_control(client_starts)
        challenge, our_key = handshake.opening.challenge, handshake.key.public_key.to_protobuf()
        if "sig" not in (proof := challenge if client_starts else response.info):
            raise Failed(f"{response}, and no signature in Authentication-Info")
        key, signature = read_key(challenge.binary("public-key")), proof.binary("sig")
        for hostname in server.hostnames:
            with contextlib.suppress(InvalidSignature):
                message = signed_by_server(handshake.our_challenge, our_key, hostname)
                return key.verify(message, signature)
        raise Failed(f"its signature does not verify for {' or '.join(server.hostnames)}")

    @flow.case(MUST, HONEST, "it gives a bearer token in Authentication-Info")
    async def token_is_issued(server: HttpServer) -> None:
        """A server that accepts a client sets Authentication-Info, with a bearer token in it."""
        _, response = await server.accepted_control(client_starts)
        if not response.info.get("bearer"):
            raise Failed(f"{response}, and no token")

    @flow.case(MUST, "a signature with one bit changed", _REFUSAL)
    async def damaged_signature(server: HttpServer) -> None:
        handshake = await server.begin(client_starts)
        await server.expect_refusal(handshake, handshake.answer(damaged(handshake.sign())))

    @flow.case(MUST, "a signature by another key than the one that we named", _REFUSAL)
    async def signature_by_another_key(server: HttpServer) -> None:
        handshake = await server.begin(client_starts)
        await server.expect_refusal(handshake, handshake.answer(handshake.sign(key=generate())))

    @flow.case(SHOULD, "a signature over another host name", _REFUSAL)
    async def another_hostname(server: HttpServer) -> None:
        handshake = await server.begin(client_starts)
        signature = handshake.sign(hostname=_ANOTHER_HOST)
        await server.expect_refusal(handshake, handshake.answer(signature))

    @flow.case(
        SHOULD, "a whole handshake under another host name, in the Host header too", _REFUSAL
    )
    async def another_host_header(server: HttpServer) -> None:
        """A server takes only its own names, or any site could pass on a visitor's proof."""
        method = (await server.accepted_control(client_starts))[0].method
        handshake = await server.open(client_starts, method, _ANOTHER_HOST, host=_ANOTHER_HOST)
        if (response := handshake.opening).challenge:
            response = await server.request(
                method, handshake.answer(handshake.sign()), host=_ANOTHER_HOST
            )
            if response.accepted:
                raise Failed(response)
        await server.honest_beside(handshake, response)

    @flow.case(MUST, "a signed challenge that we made up ourselves", _REFUSAL)
    async def challenge_never_given(server: HttpServer) -> None:
        handshake, challenge = await server.begin(client_starts), new_challenge()
        fields = handshake.answer(handshake.sign(challenge=challenge))
        fields["challenge-client"] = challenge
        await server.expect_refusal(handshake, fields)
        fields.pop("opaque", None)
        fields["public-key"] = handshake.key.public_key.to_protobuf()
        fields["challenge-server"] = handshake.our_challenge
        await server.expect_refusal(handshake, fields)

    @flow.case(MUST, "a signature with one bit changed", "the status of its refusal is 401")
    async def refusal_is_401(server: HttpServer) -> None:
        """A server answers 401 Unauthorized when a signature does not verify."""
        handshake = await server.begin(client_starts)
        response = await server.request(
            handshake.method, handshake.answer(damaged(handshake.sign()))
        )
        if response.accepted:
            raise NotApplicable("it does not refuse this at all")
        if response.status != 401:
            raise (Inconclusive if response.status == 429 else Failed)(response)


_declare_flow("server-initiated-handshake", client_starts=False)
_declare_flow("client-initiated-handshake", client_starts=True)
bearer = Section(CASES, "http/bearer-token", _SPEC + "libp2p-bearer-token", Role.HTTP_SERVER)


async def _with_token(server: HttpServer) -> tuple[Handshake, Response]:
    """An honest handshake that ended in a token, by either flow."""
    finding: Exception = NotApplicable("it issues no token")
    for client_starts in (False, True):
        try:
            handshake, response = await server.accepted_control(client_starts)
        except Inconclusive as error:
            finding = error
        except NotApplicable:
            pass
        else:
            if response.info.get("bearer"):
                return handshake, response
    raise finding


@bearer.case(SHOULD, "the token that it has just issued", "it serves the request")
async def valid_token(server: HttpServer) -> None:
    """A bearer token lets the client make later requests without another handshake."""
    handshake, honest = await _with_token(server)
    response = await server.request(handshake.method, {"bearer": honest.info["bearer"]})
    if not response.accepted and response.status != honest.status:
        raise Failed(response)


@bearer.case(MUST, "its token with a character changed at the start, middle or end", _REFUSAL)
async def altered_token(server: HttpServer) -> None:
    """A token stands for a proved peer ID, so a server takes only those that it has issued."""
    handshake, honest = await _with_token(server)
    token = honest.info["bearer"]
    valid = await server.request(handshake.method, {"bearer": token})
    if not valid.accepted and valid.status != honest.status:
        raise Inconclusive(f"it refuses its own token too: {valid}")
    # Not among the last few, where base64 has bits that mean nothing. And to a digit, since a
    # change of case alone means nothing in hex.
    for index in (0, len(token) // 2, max(len(token) - 12, 0)):
        altered = token[:index] + ("2" if token[index] != "2" else "3") + token[index + 1 :]
        await server.expect_refusal(handshake, {"bearer": altered})
