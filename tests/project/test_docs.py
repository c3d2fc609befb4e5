"""The examples in the docs run, and the docs name all that is public.

Blocks marked `shell` are set-up commands, which CI and the release check run.
"""

import ast
import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from p2pident.formats import FORMATS, dump_key
from tests import public_api
from tests.processes import needs_posix
from tests.support import PASSWORD, ROOT, id_of, key_of, write_secret

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
KEY = key_of("ed25519")


def text_of(*names):
    return "\n".join(PAGES[name].read_text(encoding="utf-8") for name in names)


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(name), re.DOTALL | re.MULTILINE)


def test_the_readmes_program_runs_as_pasted(tmp_path):
    (program,) = blocks("README.md", "python")
    command = [sys.executable, "-c", program]
    first, second = (subprocess.check_output(command, cwd=tmp_path, timeout=120) for _ in range(2))
    assert first == second
    assert first.startswith(b"12D3KooW")


@pytest.mark.parametrize(
    "name", [name for name in PAGES if name != "README.md" and blocks(name, "python")]
)
async def test_python_examples(name, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if "SshAgentSigner.connect" in text_of(name):
        request.getfixturevalue("agent").add(KEY)
    namespace = {}
    for block in blocks(name, "python"):
        result = eval(compile(block, name, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), namespace)
        if inspect.isawaitable(result):
            await result
    assert len(namespace) > 1


def add_the_readers_files(folder):
    identity = {"PeerID": str(id_of(KEY)), "PrivKey": dump_key(KEY, "libp2p-base64").decode()}
    (folder / ".ipfs").mkdir()
    for name, data in {
        ".ipfs/config": json.dumps({"Identity": identity}).encode(),
        "go.bin": dump_key(KEY, "libp2p"),
        "keychain.txt": dump_key(KEY, "js-keychain", PASSWORD),
        "py.bin": dump_key(KEY, "py-libp2p"),
        "secret_ed25519": dump_key(KEY, "raw"),
        "nodekey": dump_key(key_of("secp256k1"), "hex"),
        "id_ed25519": dump_key(KEY, "openssh", PASSWORD),
    }.items():
        write_secret(folder / name, data)


@needs_posix
@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "sh")])
def test_shell_examples(name, tmp_path):
    add_the_readers_files(tmp_path)
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", "\n".join(blocks(name, "sh"))],
        cwd=tmp_path,
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=300,
    )
    assert (done.returncode, done.stderr) == (0, b"")


def test_everything_public_is_documented():
    api, formats = text_of("api.md"), text_of("formats.md")
    assert [name for _, name, _ in public_api.names() if not re.search(f"`{name}\\b", api)] == []
    assert [name for name in FORMATS if f"`{name}`" not in formats] == []
    manual = text_of("cli.md", "vault.md", "skykey.md")
    for path, command in list(public_api.commands())[1:]:
        assert f"`{path.split()[-1]} " in manual
        flags = [each.opts[0] for each in command.params if each.opts[0].startswith("-")]
        assert [flag for flag in flags if flag not in manual] == []


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    targets = re.findall(r"\]\(([^)#]+)", text_of(name))
    assert [target for target in targets if not (PAGES[name].parent / target).exists()] == []
