"""The examples in the docs run, and print what the docs show.

A `python` block that begins with `# name.py` is a file for the page's commands, and any other is
run as it stands. An `sh` block is commands, and a `console` block is commands with their output.
Blocks marked `shell` are set-up commands, which CI and the release check run.
"""

import ast
import contextlib
import inspect
import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import trio

from p2pident import net
from p2pident.formats import FORMATS, dump_key
from tests import public_api
from tests.processes import needs_posix
from tests.store.layouts import Sample
from tests.store.test_restore import kubo
from tests.support import KINDS, PASSWORD, ROOT, id_of, key_of, write_secret

PAGES = {path.name: path for path in (*ROOT.glob("[RC]*.md"), *sorted(ROOT.glob("docs/*.md")))}
KEY = key_of("ed25519")
FILE_NAME = re.compile(r"# (\w+\.py)\n")
END_OF_BLOCK = "--- end of block ---\n"


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(page, languages):
    return re.findall(rf"(?ms)^```(?:{languages})\n(.*?)^```", page)


def pages_with(languages):
    return [name for name in PAGES if blocks(text_of(name), languages)]


def snippets(name):
    return [block for block in blocks(text_of(name), "python") if not FILE_NAME.match(block)]


def save_files(page, folder):
    for block in blocks(page, "python"):
        if name := FILE_NAME.match(block):
            (folder / name[1]).write_text(block)


def add_the_readers_files(folder):
    identity = {"PeerID": str(id_of(KEY)), "PrivKey": dump_key(KEY, "libp2p-base64").decode()}
    for name, data in {
        ".ipfs/config": json.dumps({"Identity": identity}).encode(),
        "new-node/config": kubo(Sample("ed25519", "a new node")).encode(),
        "id_ed25519": dump_key(KEY, "openssh", PASSWORD),
        "secrets/node.key": dump_key(KEY, "p2pident", PASSWORD),
        "secrets/password": f"{PASSWORD}\n".encode(),
    }.items():
        write_secret(folder / name, data)


@pytest.mark.parametrize("name", [name for name in PAGES if snippets(name)])
async def test_python_examples(name, tmp_path, monkeypatch, request):
    add_the_readers_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PEER_ID", str(id_of(KEY)))
    if "SshAgentSigner.connect" in text_of(name):
        request.getfixturevalue("agent").add(KEY)
    namespace = {}
    for block in snippets(name):
        source = block.replace("/run/secrets", "secrets")
        result = eval(compile(source, name, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), namespace)
        if inspect.isawaitable(result):
            await result
    assert len(namespace) > 1


def test_the_jwt_recipes_algorithms(kind):
    """The table gives each type of key its algorithm, and PyJWT takes that key as we write it."""
    import jwt

    key = key_of(kind)
    rows = re.findall(r"(?m)^\| (.*) \| `(.*)` \|$", text_of("recipes.md"))
    table = {k: v for a, b in rows for k, v in zip(a.split(", "), b.split("`, `"), strict=False)}
    algorithm = table[key.public_key.curve or "RSA"]
    token = jwt.encode({"a": 1}, dump_key(key, "pem"), algorithm)
    assert jwt.decode(token, dump_key(key.public_key, "pem"), [algorithm]) == {"a": 1}


def test_the_dask_recipe(tmp_path):
    keys = [key_of(kind).public_key for kind in KINDS]
    for number, key in enumerate(keys):
        (tmp_path / f"keys-{number}.txt").write_bytes(dump_key(key, "libp2p-base64") + b"\n\n")
    save_files(text_of("cli.md"), tmp_path)
    subprocess.run([sys.executable, "ids.py"], cwd=tmp_path, check=True, timeout=120)
    written = [path.read_text().strip() for path in sorted(tmp_path.glob("ids-*.txt"))]
    assert written == [str(id_of(key)) for key in keys]


def commands_and_output(block):
    """The output is None for a block that shows none."""
    if not block.startswith("$ "):
        return block, None
    commands = "".join(re.findall(r"(?m)^\$ (.*\n)", block))
    # The node goes on in the background, once it has printed its first line.
    in_background = r'exec 3< <(exec \1); trap "kill $!" EXIT; head -n 1 <&3'
    commands = re.sub(r"(.*?) +# leave it running", in_background, commands)
    return commands, re.sub(r"(?m)^\$ .*\n", "", block)


def pattern_of(output):
    """IDs and counts may differ, and `...` stands for anything."""
    pattern = re.escape(output).replace(r"\.\.\.", ".*")
    return re.sub(r"12D3KooW\w{44}", r"\\w{52}", re.sub(r"\b\d+\b", r"\\d+", pattern))


@contextlib.asynccontextmanager
async def on_free_ports(page):
    """The page as it reads with our own node in the place of the reader's Kubo."""
    addresses = ["/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"]
    async with net.listen(KEY, {}, addresses, agent="kubo/0.0.0") as node:
        page = page.replace("/tcp/4002/ws", "/tcp/0/ws")
        with socket.create_server(("127.0.0.1", 0)) as free:
            page = page.replace("/tcp/4100", f"/tcp/{free.getsockname()[1]}")
        for protocol, address in zip(("tcp", "udp"), node.addresses, strict=True):
            port = address.value_for_protocol(protocol)
            page = page.replace(f"127.0.0.1/{protocol}/4001", f"127.0.0.1/{protocol}/{port}")
        yield page


@needs_posix
@pytest.mark.parametrize("name", pages_with("sh|console"))
async def test_shell_examples(name, tmp_path):
    add_the_readers_files(tmp_path)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    async with on_free_ports(text_of(name)) as page:
        save_files(page, tmp_path)
        steps = [commands_and_output(block) for block in blocks(page, "sh|console")]
        script = "".join(f"{commands}printf -- '{END_OF_BLOCK}'\n" for commands, _ in steps)
        with trio.fail_after(300):
            done = await trio.run_process(
                ["bash", "-euo", "pipefail", "-c", script],
                cwd=tmp_path,
                env=os.environ | {"HOME": str(tmp_path), "PATH": path, "PYTHONUNBUFFERED": "1"},
                capture_stdout=True,
                capture_stderr=True,
                check=False,
            )
    assert (done.returncode, done.stderr) == (0, b"")
    outputs = done.stdout.decode(errors="replace").split(END_OF_BLOCK)[:-1]
    for (_, shown), output in zip(steps, outputs, strict=True):
        assert shown is None or re.fullmatch(pattern_of(shown), output, re.DOTALL), output


def test_everything_public_is_documented():
    """The references are made from the docstrings and from click's help."""
    assert [name for _, name, value in public_api.names() if not inspect.getdoc(value)] == []
    packages = {package for package, _, _ in public_api.names()}
    assert [name for name in packages if f"| `{name}` |" not in text_of("api.md")] == []
    assert [name for name in FORMATS if f"`{name}`" not in text_of("formats.md")] == []
    for path, command in public_api.commands():
        options = [each for each in command.params if each.opts[0].startswith("-")]
        assert command.help, path
        assert [(path, each.opts[0]) for each in options if not each.help] == []


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    targets = re.findall(r"\]\((?!https://)([^)#]+)", text_of(name))
    assert [target for target in targets if not (PAGES[name].parent / target).exists()] == []
