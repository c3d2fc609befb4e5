"""The names of the formats, for the end of a command's `--help`."""

import textwrap

from p2pident.formats import table

WRITABLE = [
    name for name in table.FORMATS if (row := table.BY_NAME[name]).write_private or row.write_public
]


def _paragraph(title: str, names: list[str]) -> str:
    # Click would break a line inside a name, at its hyphen. It leaves a paragraph with \b alone.
    lines = textwrap.wrap(", ".join(names), 74, break_on_hyphens=False)
    return "\n  ".join((f"\b\n{title}:", *lines))


EPILOG = "\n\n".join(
    (
        _paragraph("Formats that are read (--from) and written (convert --to)", WRITABLE),
        _paragraph("Formats that are only read", [x for x in table.FORMATS if x not in WRITABLE]),
    )
)
