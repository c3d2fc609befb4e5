import io
import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from p2pident.cli import main, output
from tests.support import KINDS, ROOT, key_of

# A shell's background job ignores Ctrl-C, and so would each command that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def vectors():
    """The folder of test data made by other implementations."""
    folder = Path(os.environ.get("P2PIDENT_VECTORS", ROOT.parent / "shared/vectors"))
    if not folder.is_dir():
        pytest.skip(f"no test vectors at {folder}; set P2PIDENT_VECTORS")
    return folder


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def key(kind):
    return key_of(kind)


class Cli:
    """The real command, in a process with no terminal."""

    command = (sys.executable, "-m", "p2pident")

    def __init__(self, folder):
        self.folder = folder

    def run(self, *arguments, stdin=b"", setup=None, **variables):
        environment = os.environ | {f"P2PIDENT_{k.upper()}": v for k, v in variables.items()}
        return subprocess.run(
            [*self.command, *map(str, arguments)],
            input=stdin,
            capture_output=True,
            cwd=self.folder,
            env=environment,
            preexec_fn=setup,
            timeout=120,
        )

    def ok(self, *arguments, **options):
        done = self.run(*arguments, **options)
        assert (done.returncode, done.stderr) == (0, b"")
        return done.stdout.decode().replace("\r\n", "\n").rstrip("\n")

    def fails(self, *arguments, status=1, **options):
        """The one line that a failure prints."""
        done = self.run(*arguments, **options)
        assert (done.returncode, done.stdout) == (status, b""), done.stderr
        (line,) = done.stderr.decode().splitlines()
        assert "; " in line, "a failure names its remedy"
        assert "report this bug" not in line
        return line


class QuickCli(Cli):
    """The same command inside this process, for tests that run it hundreds of times."""

    def run(self, *arguments, stdin=b"", **variables):
        streams = {name: io.TextIOWrapper(io.BytesIO(), "utf-8") for name in ("stdout", "stderr")}
        with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
            patch.chdir(self.folder)
            patch.setattr(output, "_held_warnings", {})
            patch.setattr(sys, "argv", ["p2pident", *map(str, arguments)])
            patch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(stdin))))
            for name, stream in streams.items():
                patch.setattr(sys, name, stream)
            for name, value in variables.items():
                patch.setenv(f"P2PIDENT_{name.upper()}", value)
            with pytest.raises(SystemExit) as ended:
                main()
        printed = [stream.detach().getvalue() for stream in streams.values()]
        return subprocess.CompletedProcess(arguments, ended.value.code, *printed)


@pytest.fixture
def quick_cli(tmp_path):
    return QuickCli(tmp_path)


@pytest.fixture
def cli(tmp_path):
    return Cli(tmp_path)
