import fastapi
import httpx
import pydantic
import pytest

from p2pident import PeerId
from tests.support import id_of, key_of

PEER = id_of(key_of("ed25519"))


class Member(pydantic.BaseModel):
    peer: PeerId
    friends: dict[PeerId, int] = {}
    relay: PeerId | None = None


@pytest.mark.parametrize("given", [PEER, str(PEER), PEER.to_cid(), bytes(PEER)], ids=str)
def test_a_field_holds_a_peer_id_and_is_written_as_text(given):
    member = Member(peer=given, friends={given: 1})
    assert type(member.peer) is type(member.model_dump()["peer"]) is PeerId
    text = member.model_dump_json()
    assert text == f'{{"peer":"{PEER}","friends":{{"{PEER}":1}},"relay":null}}'
    assert Member.model_validate_json(text, strict=True) == member


@pytest.mark.parametrize("given", ["hello", "", 5, None, [str(PEER)]], ids=str)
def test_anything_else_fails_validation(given):
    with pytest.raises(pydantic.ValidationError, match="peer ID"):
        Member(peer=given)


@pytest.mark.parametrize("mode", ["validation", "serialization"])
def test_the_json_schema(mode):
    schema = Member.model_json_schema(mode=mode)["properties"]["peer"]
    assert schema["type"] == "string"
    assert Member(peer=schema["examples"][0]).peer.public_key is not None


async def test_in_a_fastapi_route():
    app = fastapi.FastAPI()

    @app.post("/{first}")
    async def compare(first: PeerId, second: PeerId, member: Member) -> Member:
        return Member(peer=first, friends={second: first == second == member.peer})

    async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as client:
        url, body = f"http://localhost/{PEER.to_cid()}?second={PEER}", {"peer": str(PEER)}
        assert (await client.post(url, json=body)).json()["friends"] == {str(PEER): 1}
        assert (await client.post(f"{url}0", json=body)).status_code == 422
    assert app.openapi()["paths"]["/{first}"]["post"]["parameters"][0]["schema"]["type"] == "string"
