import sys
import tomllib

import pytest

from p2pident import P2PIdentError, _extras
from tests.support import ROOT


@pytest.mark.parametrize("extra", ["tls", "quic", "websocket", "dns"])
def test_an_absent_extra_gives_the_command_that_installs_it(monkeypatch, extra):
    assert _extras.is_installed(extra)
    _extras.require(extra, "this test")
    module = _extras._LIBRARIES[extra][0]
    for name in (module, module.partition(".")[0]):
        monkeypatch.setitem(sys.modules, name, None)
    assert not _extras.is_installed(extra)
    with pytest.raises(P2PIdentError, match=r"this test needs \w+, which is not") as caught:
        _extras.require(extra, "this test")
    assert f"pip install '.[{extra}]'" in caught.value.remedy.replace('"', "'")  # as for cmd.exe
    assert isinstance(caught.value, ModuleNotFoundError)


@pytest.mark.parametrize(
    ("extra", "version", "cause"),
    [
        ("tls", "24.3.0", "25.2 or later"),
        ("quic", "1.9.2", "1.9.3 or later"),
        ("quic", "1.10.0rc1", "below 1.10"),
        ("websocket", "9.1", "15.0 or later"),
    ],
)
def test_a_version_that_another_package_installed_is_named(monkeypatch, extra, version, cause):
    assert _extras.is_usable(extra)
    monkeypatch.setattr(sys.modules[_extras._package(extra)], "__version__", version)
    assert not _extras.is_usable(extra)
    with pytest.raises(P2PIdentError, match=f"{version}.*{cause}"):
        _extras.require(extra, "this test")


def test_each_extra_that_an_error_names_exists():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert set(_extras._LIBRARIES) <= set(project["optional-dependencies"])
    for extra, (first, untested) in _extras._VERSIONS.items():
        (requirement,) = project["optional-dependencies"][extra]
        assert requirement.endswith(f">={first}" + (f",<{untested}" if untested else ""))
