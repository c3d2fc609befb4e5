"""MkDocs hooks. They add the pages that are made from the README, the docstrings and click."""

import importlib
import logging
import pkgutil
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import p2pident

ROOT = Path(__file__).parent.parent
log = logging.getLogger("mkdocs.hooks")

COMMANDS = """\
# Command reference

This page has what `p2pident COMMAND --help` prints. [Command line](cli.md) explains keys,
passwords and exit statuses.

::: mkdocs-click
    :module: p2pident.cli.app
    :command: app
    :prog_name: p2pident
    :depth: 1
"""
# What a browser would fetch unasked. The theme fetches Mermaid from a CDN for a page that uses it.
FETCHED = re.compile(r'(?:src|<link [^>]*href)="(?:https?:)?//[^"]*"|class="mermaid"')

GIVEN_BY_A_CALL = {"Connection", "Node", "SecureStream", "Server", "Stream"}
NO_CONSTRUCTOR = "\n    options:\n      merge_init_into_class: false"


def public_packages() -> list[ModuleType]:
    names = (each.name for each in pkgutil.iter_modules(p2pident.__path__))
    modules = (importlib.import_module(f"p2pident.{name}") for name in names if name[0] != "_")
    return [p2pident, *(module for module in modules if getattr(module, "__all__", None))]


def api_pages() -> Iterator[tuple[str, str]]:
    """Each package's name and page. A name that two packages export is described at the first."""
    first_paths: dict[int, str] = {}
    for package in public_packages():
        described, repeated = [], []
        for name in package.__all__:
            path, value = f"{package.__name__}.{name}", getattr(package, name)
            own_name = getattr(value, "__name__", name)  # `Listener` is an older name for `Node`
            own_path = f"{package.__name__}.{own_name if own_name in package.__all__ else name}"
            first = first_paths.setdefault(id(value), own_path)
            if first == path:
                described.append(f"::: {path}" + NO_CONSTRUCTOR * (name in GIVEN_BY_A_CALL))
            elif own_path != path:
                described.append(f"## {name}\n\nAnother name for [`{own_name}`][{first}].")
            else:
                repeated.append(f"[`{name}`][{first}]")
        also = [f"It also exports {', '.join(repeated)}."] if repeated else []
        parts = [f"# {package.__name__}", package.__doc__ or "", *also, *described]
        yield package.__name__, "\n\n".join(parts)


def from_root(name: str) -> str:
    """A file that lies beside docs/, with its links as they read from inside."""
    text = (ROOT / name).read_text(encoding="utf-8")
    return text.replace("](docs/", "](").replace("](CHANGELOG.md", "](changelog.md")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {
        "index.md": from_root("README.md"),
        "changelog.md": from_root("CHANGELOG.md"),
        "commands.md": COMMANDS,
    }
    (section,) = (each["API reference"] for each in config.nav if "API reference" in each)
    for name, text in api_pages():
        pages[f"api/{name}.md"] = text
        section.append({name: f"api/{name}.md"})
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    # Written in the file, these links would lead nowhere for someone who reads it without the site.
    if page.file.src_uri == "api.md":
        return re.sub(r"(?m)^\| (`(p2pident[.\w]*)`)", r"| [\1](api/\2.md)", markdown)
    return markdown


def on_post_page(output: str, page: Page, **_: object) -> None:
    for found in FETCHED.findall(output):
        log.warning("%s would load something from another host: %s", page.file.src_uri, found)
