"""`--help`, and completion in a shell."""

import pytest
from click.shell_completion import ShellComplete

from p2pident.cli import format_list, id_forms
from p2pident.cli.app import app
from p2pident.formats import FORMATS


def completions(line):
    shell = ShellComplete(app, {}, "p2pident", "_P2PIDENT_COMPLETE")
    return shell.get_completions(line.split(), "")


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("id --as", id_forms.FORMS),
        ("record --as", ["enr", "enode"]),
        ("id --from", [*FORMATS, "peer-id"]),
        ("convert key --to", format_list.WRITABLE),
    ],
)
def test_a_shell_completes_values(line, values):
    assert [each.value for each in completions(line)] == list(values)


@pytest.mark.parametrize("line", ["id", "find", "sign key", "convert key -o", "ping --swarm-key"])
def test_a_shell_completes_file_names(line):
    assert [each.type for each in completions(line)] == ["file"]


@pytest.mark.parametrize("command", [[], ["id"], ["inspect"], ["convert"]])
def test_help_lists_every_format(quick_cli, command):
    _, written, only_read = quick_cli.ok(*command, "--help").replace(",", " ").split("Formats that")
    assert set(FORMATS) <= {*written.split(), *only_read.split()}
    assert ("geth" in written, "mina" in written) == (True, False)


def test_each_commands_summary_fits_on_its_line(quick_cli):
    assert "...\n" not in quick_cli.ok("--help").partition("Commands:")[2]
