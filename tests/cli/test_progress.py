import io
import sys

import pytest

from p2pident.cli import output, progress
from p2pident.cli.commands.skykey import skykey_command


@pytest.fixture
def stderr(monkeypatch):
    def replace(is_terminal):
        stream = io.StringIO()
        stream.isatty = lambda: is_terminal
        monkeypatch.setattr(sys, "stderr", stream)
        return stream

    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "INTERVAL", 0)
    return replace


def test_a_terminal_sees_one_line_that_is_erased(stderr):
    stream = stderr(is_terminal=True)
    with progress.shown("encrypting") as report:
        report(3 << 20, 12 << 20)
    line = "encrypting: 3 MiB (25%)"
    assert stream.getvalue() == f"\r{line}\r{' ' * len(line)}\r"


def test_a_note_starts_on_a_clean_line(stderr):
    stream = stderr(is_terminal=True)
    with progress.shown("reading", "lines") as report:
        report(1200)
        output.note("hello")
    assert stream.getvalue() == f"\rreading: 1,200 lines\r{' ' * 20}\rp2pident: hello\n"


def test_a_pipe_sees_nothing(stderr):
    stream = stderr(is_terminal=False)
    with progress.shown("encrypting") as report:
        report(1, 2)
    assert stream.getvalue() == ""


def test_encrypting_and_decrypting(stderr, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain").write_bytes(bytes(6 << 20))
    stream = stderr(is_terminal=True)
    for line in ("create keys a", "encrypt keys a plain -o sealed", "decrypt keys sealed -o out"):
        skykey_command.main(line.split(), standalone_mode=False)
    assert "encrypting: 6 MiB (100%)" in stream.getvalue()
    assert "decrypting: 6 MiB (100%)" in stream.getvalue()
