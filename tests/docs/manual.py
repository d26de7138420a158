"""The fenced blocks of README.md and docs/. A page's blocks are exercised in order, in one folder.

    sh       Its commands run, and must succeed.
    python   It runs.
    toml     It is loaded: as a test file, a calibration, or tables to put into the torsion bench.

A comment on the line above a block, which readers do not see, says more:

    <!-- file: NAME -->        It is saved under this name. A script runs when a command names it.
    <!-- from: PATH -->        It must stand word for word in this file of the checkout.
    <!-- keys of: WHAT -->     It is JSON, with the keys of a status, a reading or a command.
    <!-- not run: REASON -->   It cannot run here. Its labctl commands are still parsed.

Any other block fails, and so does code that is indented and not fenced.
"""

import re
import shlex
from dataclasses import dataclass

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"^(?:<!-- (.+?): (.+) -->\n)?```(\w*)\n((?:.*\n)*?)```$", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    line: int
    mark: str | None
    detail: str | None
    language: str
    text: str

    def commands(self):
        lines = self.text.replace("\\\n", " ").splitlines()
        return [words for line in lines if (words := shlex.split(line, comments=True))]


def blocks(page):
    stray = re.search(r"^( {4}|\t).*\S|.*(```|~~~).*", prose(page), re.MULTILINE)
    assert not stray, f"code outside a fence at the margin would go untested: {stray[0]}"
    return [
        Block(page.count("\n", 0, found.start(3)) + 1, *found.groups())
        for found in _BLOCK.finditer(page)
    ]


def prose(page):
    return _BLOCK.sub("", page)


def rehearsal_that_makes(name):
    """So that one page may use the run that another has shown how to make."""
    found = {
        tuple(words)
        for page in PAGES
        for block in blocks(page.read_text("utf-8"))
        if block.language == "sh" and not block.mark
        for words in block.commands()
        if "--sim" in words and words[-2:] == ["--out", name]
    }
    assert len(found) == 1, f"{len(found)} different rehearsals in the manual end in --out {name}"
    return list(found.pop())
