"""MkDocs hooks that let the pages be written as plain files of the repository."""

import re
from pathlib import Path

_OUTSIDE = re.compile(r"\[([^\]]+)\]\(\.\./([^)#]*)[^)]*\)")


def _pages(entry):
    if isinstance(entry, str):
        return [entry]
    return [page for part in (entry.values() if isinstance(entry, dict) else entry) for page in _pages(part)]


def on_config(config):
    """Add the pages that the navigation does not list to its last section."""
    (last,) = config.nav[-1].values()
    last += sorted({page.name for page in Path(config.docs_dir).glob("*.md")} - set(_pages(config.nav)))


def on_page_markdown(markdown, **_):
    """A link out of the manual cannot be followed on the site, so name the file instead."""
    return _OUTSIDE.sub(lambda link: link[1] if link[2] in link[1] else f"{link[1]} (`{link[2]}`)", markdown)
