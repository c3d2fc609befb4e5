"""Every shape of export that a release has written still opens. The samples are frozen."""

import json

import pytest

from p2pident import errors
from p2pident.vault import Vault
from tests.project.test_promises import NODE_ID, PASSWORD, RELAY_ID
from tests.support import SAMPLES

PLAIN = json.loads((SAMPLES / "v2-plain-user-keys.json").read_text())


async def through_a_vault(folder, text):
    vault = await Vault.create(folder / "vault", password=None)
    async with vault.unlock(None) as keys:
        entries = await keys.import_user_keys(text, password=PASSWORD)
        return entries, json.loads(await keys.export_user_keys(password=None))


@pytest.mark.parametrize("name", ["unversioned", "unversioned-plain", "v2", "v2-plain"])
async def test_a_frozen_export(tmp_path, name):
    text = (SAMPLES / f"{name}-user-keys.json").read_text()
    (node, relay), exported = await through_a_vault(tmp_path, text)
    assert (str(node.peer_id), str(relay.peer_id)) == (NODE_ID, RELAY_ID)
    assert (node.sigkeys["notes"], node.sigkeys["shared"]) == (None, "*")
    assert "Delegation" in json.loads(node.sigkeys["far"])
    assert exported == PLAIN


def test_the_global_sigkey_has_the_name_that_the_first_release_reads():
    assert PLAIN["keys"][0]["database_sigkeys"]["shared"]["Direct"]["hint"]["name"] == "*"


@pytest.mark.parametrize("document", [PLAIN | {"version": 3}, {"version": 3, "other": []}])
async def test_a_newer_export_is_refused(tmp_path, document):
    with pytest.raises(errors.UnknownFormat, match="upgrade"):
        await through_a_vault(tmp_path, json.dumps(document))


@pytest.mark.parametrize("version", ["3", None, True, 0, 2.5])
async def test_a_version_that_is_no_number(tmp_path, version):
    with pytest.raises(errors.DamagedData):
        await through_a_vault(tmp_path, json.dumps(PLAIN | {"version": version}))
