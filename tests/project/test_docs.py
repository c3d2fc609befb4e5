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
from tests.support import KINDS, PASSWORD, ROOT, id_of, key_of, write_secret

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


def test_the_dask_recipe(tmp_path):
    keys = [key_of(kind).public_key for kind in KINDS]
    for number, key in enumerate(keys):
        (tmp_path / f"keys-{number}.txt").write_bytes(dump_key(key, "libp2p-base64") + b"\n\n")
    (tmp_path / "recipe.py").write_text(*blocks("cli.md", "python"))
    subprocess.run([sys.executable, "recipe.py"], cwd=tmp_path, check=True, timeout=120)
    written = [path.read_text().strip() for path in sorted(tmp_path.glob("ids-*.txt"))]
    assert written == [str(id_of(key)) for key in keys]


def add_the_readers_files(folder):
    identity = {"PeerID": str(id_of(KEY)), "PrivKey": dump_key(KEY, "libp2p-base64").decode()}
    for name, data in {
        ".ipfs/config": json.dumps({"Identity": identity}).encode(),
        "id_ed25519": dump_key(KEY, "openssh", PASSWORD),
    }.items():
        write_secret(folder / name, data)


@needs_posix
@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "sh")])
def test_shell_examples(name, tmp_path):
    add_the_readers_files(tmp_path)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", "\n".join(blocks(name, "sh"))],
        cwd=tmp_path,
        env=os.environ | {"HOME": str(tmp_path), "PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=300,
    )
    assert (done.returncode, done.stderr) == (0, b"")


def test_everything_public_is_documented():
    api, formats = text_of("api.md"), text_of("formats.md")
    assert [name for _, name, _ in public_api.names() if not re.search(f"`{name}\\b", api)] == []
    assert [name for name in FORMATS if f"`{name}`" not in formats] == []
    manual = text_of(*PAGES)
    for path, command in list(public_api.commands())[1:]:
        assert re.search(f"`(\\w+ )?{path.split()[-1]}[ `]", manual)
        flags = [each.opts[0] for each in command.params if each.opts[0].startswith("-")]
        assert [flag for flag in flags if flag not in manual] == []


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    targets = re.findall(r"\]\(([^)#]+)", text_of(name))
    assert [target for target in targets if not (PAGES[name].parent / target).exists()] == []
