"""Groups of bars, as SVG. Each group has its own scale, and each bar its figure."""

from pathlib import Path
from xml.sax.saxutils import escape

_COLOURS = ("#0b5cad", "#4a9fe8", "#d9822b", "#8a8f98")
_MARGIN, _HEADING, _COLUMN, _LONGEST_BAR, _LINE = 16, 56, 380, 300, 16


def _text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}"{style}>{escape(words)}</text>'


def _bar(x: float, y: float, width: float, colour: str) -> str:
    return f'<rect x="{x:.0f}" y="{y:.0f}" width="{width:.0f}" height="12" fill="{colour}"/>'


def draw(path: Path, title: str, groups: dict[str, dict[str, float]]) -> None:
    """The first half of the groups go on the left, and the rest on the right."""
    names = list(next(iter(groups.values())))
    per_column, group_height = (len(groups) + 1) // 2, (len(names) + 2) * _LINE
    width, height = 2 * _COLUMN + _MARGIN, _HEADING + per_column * group_height + _MARGIN
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}"'
        ' font-family="sans-serif" font-size="12" fill="#222">',
        f"<title>{escape(title)}</title>",
        '<rect width="100%" height="100%" fill="#fff"/>',
        _text(_MARGIN, 24, title, ' font-size="15" font-weight="bold"'),
    ]
    for number, (name, colour) in enumerate(zip(names, _COLOURS, strict=True)):
        x = _MARGIN + number * _COLUMN / 2.4
        parts += [_bar(x, 36, 12, colour), _text(x + 18, 46, name)]
    for number, (label, values) in enumerate(groups.items()):
        column, place = divmod(number, per_column)
        x, y = _MARGIN + column * _COLUMN, _HEADING + _LINE + place * group_height
        parts.append(_text(x, y + 4, label, ' font-weight="bold"'))
        for line, (value, colour) in enumerate(zip(values.values(), _COLOURS, strict=True), 1):
            length, top = _LONGEST_BAR * value / max(values.values()), y + line * _LINE - 6
            figure = f"{value:,.{int(value < 100)}f}"
            parts += [_bar(x, top, length, colour), _text(x + length + 5, top + 10, figure)]
    path.write_text("\n".join([*parts, "</svg>\n"]))
