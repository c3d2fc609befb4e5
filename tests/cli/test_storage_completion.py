import pytest
from click.shell_completion import ShellComplete

from p2pident.cli.app import app


def completions(line, incomplete=""):
    return ShellComplete(app, {}, "p2pident", "").get_completions(line.split(), incomplete)


@pytest.mark.parametrize(
    "line",
    [
        *("init", "passwd", "convert", "convert a -o", "sign a", "verify a b", "phrase derive"),
        *("ipns sign a b -o", "ipns verify a", "vault list", "vault backup a", "vault add a b"),
        *("skykey list", "skykey encrypt a b", "skykey decrypt a b -o"),
    ],
)
def test_file_names(line):
    assert [each.type for each in completions(line)] == ["file"]


@pytest.mark.parametrize("line", ["convert a --to", "vault export a b --to"])
def test_the_formats_that_can_be_written(line):
    assert "openssh" in [each.value for each in completions(line, "op")]
    assert "kubo-config" not in [each.value for each in completions(line, "kubo")]
