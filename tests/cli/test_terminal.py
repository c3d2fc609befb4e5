"""What the commands do on a terminal."""

import contextlib
import os
import select
import subprocess
import sys

import pytest

from p2pident import store
from tests.processes import needs_posix
from tests.support import id_of

pytestmark = needs_posix


@pytest.fixture
def terminal(cli):
    def run(*arguments, answers=()):
        """Type each answer at the next prompt; return the exit status and the screen."""
        ours, theirs = os.openpty()
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
        screen, answers = b"", list(answers)
        with subprocess.Popen(
            [*cli.command, *arguments], cwd=cli.folder, start_new_session=True, **streams
        ) as process:
            os.close(theirs)
            with contextlib.suppress(OSError):  # Linux's end of file
                while select.select([ours], [], [], 60)[0] and (data := os.read(ours, 4096)):
                    screen += data
                    if answers and screen.endswith(b": "):
                        os.write(ours, answers.pop(0).encode() + b"\n")
            try:
                return process.wait(10), screen.decode()
            finally:
                process.kill()
                os.close(ours)

    return run


def test_a_new_password_is_asked_twice_and_never_shown(terminal, tmp_path):
    status, screen = terminal("init", "node.key", answers=["sesame", "typo", "sesame", "sesame"])
    assert (status, "sesame" in screen) == (0, False)
    assert str(id_of(store.load(tmp_path / "node.key", password="sesame"))) in screen
    assert terminal("passwd", "node.key", answers=["sesame", "new", "new"])[0] == 0
    assert terminal("init", "node.key", answers=["sesame"])[0] == 1


def test_binary_stays_off_the_screen(terminal, cli):
    cli.ok("init", "node.key", "--no-password")
    status, screen = terminal("convert", "node.key", "--to", "libp2p", "--no-password")
    assert (status, "pass -o FILE" in screen) == (1, True)


def test_erasing_asks_first(terminal, cli):
    cli.ok("skykey", "create", "store", "one")
    assert terminal("skykey", "delete", "store", "one", answers=["n"])[0] != 0
    assert "one" in cli.ok("skykey", "list", "store")
    assert terminal("skykey", "delete", "store", "one", answers=["y"])[0] == 0
    assert cli.ok("skykey", "list", "store") == ""


def test_the_progress_bar(terminal, cli, tmp_path):
    cli.ok("skykey", "create", "store", "one")
    (tmp_path / "file").write_bytes(bytes(1_000_000))
    at_once = "from p2pident.cli import main, progress as p; p.DELAY = p.INTERVAL = 0; main()"
    cli.command = (sys.executable, "-c", at_once)
    assert "100%" in terminal("skykey", "encrypt", "store", "one", "file", "-o", "out")[1]
