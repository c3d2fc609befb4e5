"""What the tests and the interop suite share."""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from p2pident.formats import dump_key

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as failed")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"skipped under --no-skips: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def _none_of_the_users_secrets(monkeypatch):
    for name in list(os.environ):
        if name == "SSH_AUTH_SOCK" or (name.startswith("P2PIDENT_") and "PASSWORD" in name):
            monkeypatch.delenv(name)


@pytest.fixture
def socket_folder():
    # A socket's path has room for about 100 bytes, which tmp_path can exceed.
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


class RunningAgent:
    def __init__(self, socket_path):
        self.socket_path = socket_path

    def ssh_add(self, *arguments, data=None):
        subprocess.run(["ssh-add", "-q", *arguments], input=data, check=True, timeout=30)

    def add(self, key):
        self.ssh_add("-", data=dump_key(key, "openssh"))


@pytest.fixture
def agent(socket_folder, monkeypatch):
    """A real ssh-agent of the test's own, which SSH_AUTH_SOCK names."""
    if not shutil.which("ssh-agent"):
        pytest.skip("ssh-agent is not installed")
    path = socket_folder / "agent"
    with subprocess.Popen(["ssh-agent", "-D", "-a", path], stdout=subprocess.PIPE) as process:
        try:
            deadline = time.monotonic() + 20
            while not path.exists() and time.monotonic() < deadline:
                time.sleep(0.01)
            process.stdout.readline()  # printed once it listens
            monkeypatch.setenv("SSH_AUTH_SOCK", str(path))
            yield RunningAgent(path)
        finally:
            process.terminate()


def pytest_make_parametrize_id(val):
    # Bytes may be random, and every worker must give a test the same name.
    return "bytes" if isinstance(val, bytes) else None
