"""An error from each system call of each write, in turn. SQLite's own calls are among them."""

import ctypes
import errno
import itertools
import json
import os
import shutil
import subprocess
import sys
import traceback
from pathlib import Path

import pytest

from p2pident import errors
from tests.store.writes import WRITES
from tests.support import ROOT, mode_of

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler"
)
ERRORS = (errno.ENOSPC, errno.EIO, errno.EPERM, errno.EACCES, errno.ENOTSUP)
MISSING = ("chmod fchmod", "chown fchown", "link", "chmod fchmod chown fchown link")


class Trial:
    """One write, in the process that has faults.c preloaded."""

    def __init__(self, write, folder):
        self.write, self.first, self.path = write, folder / "first", folder / "faulty/node/file"
        self.first.mkdir(parents=True)
        write.prepare(self.first / "file")
        self.old = write.state(self.first / "file")
        library = ctypes.CDLL(None)
        self.errno, self.at, self.calls = (
            ctypes.c_int.in_dll(library, f"fault_{name}") for name in ("errno", "at", "calls")
        )
        self.names, self.last = (
            (ctypes.c_char * 99).in_dll(library, f"fault_{name}") for name in ("names", "last")
        )

    def run(self, error, at=0, names=""):
        """Whether it said that it wrote, and the state that it left."""
        shutil.rmtree(self.path.parent, ignore_errors=True)
        self.path.parent.parent.mkdir(exist_ok=True)
        if os.listdir(self.first):
            shutil.copytree(self.first, self.path.parent)
        self.names.value, self.last.value = names.encode(), b""
        self.errno.value, self.at.value, self.calls.value = error, at, 0
        try:
            self.write.act(self.path)
            wrote = True
        except errors.StorageError as failure:
            wrote = "newly written" in str(failure)
        finally:
            self.errno.value = 0
        assert not self.path.exists() or mode_of(self.path) == 0o600
        return wrote, self.write.state(self.path)

    def failed_calls(self):
        _, new = self.run(0)
        assert new != self.old
        for error, names in itertools.product((errno.EPERM, errno.ENOTSUP), MISSING):
            assert self.run(error, names=names) == (True, new), (error, names)
        for error in ERRORS:
            for at in itertools.count(1):
                outcome, call = self.run(error, at), self.last.value.decode()
                assert outcome in ((True, new), (False, self.old)), (error, call, at)
                if not call:
                    break
                yield call


def try_every_write(folder):
    report = {}
    for name, write in WRITES.items():
        try:
            report[name] = sorted(set(Trial(write, folder / name).failed_calls()))
        except Exception:
            report[name] = traceback.format_exc()
    return report


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    source, library = Path(__file__).with_name("faults.c"), folder / "faults.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    command, variables = [sys.executable, "-m", __name__, folder], {"LD_PRELOAD": str(library)}
    return json.loads(subprocess.check_output(command, cwd=ROOT, env=os.environ | variables))


@pytest.mark.parametrize("name", WRITES)
def test_a_write_ends_in_the_old_state_or_the_new(report, name):
    assert isinstance(report[name], list), report[name]
    assert all(kind in " ".join(report[name]) for kind in ("open", "write", "sync"))


def test_every_kind_of_call_was_failed(report):
    failed = {call for calls in report.values() for call in calls}
    assert failed >= {"mkdir", "fchmod", "fchown", "link", "rename", "unlink", "flock"}


if __name__ == "__main__":
    print(json.dumps(try_every_write(Path(sys.argv[1]))))
