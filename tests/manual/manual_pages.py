"""The README and docs/ as parsed Markdown, and the command line that they describe."""

import re
import shlex
from functools import cached_property
from itertools import takewhile
from pathlib import Path

import typer.main
from markdown_it import MarkdownIt

from linetwin.cli import app

ROOT = Path(__file__).parents[2]
WRAPPERS = re.compile(r"sudo|docker|\w+=.*")
REDIRECTION = re.compile(r"\d?[<>|&;].*")


class Page:
    def __init__(self, path):
        self.path, self.name = path, path.name

    @cached_property
    def text(self):
        return self.path.read_text(encoding="utf-8")

    @cached_property
    def tokens(self):
        return MarkdownIt().enable("table").parse(self.text)

    def inline(self, *kinds):
        return [c for token in self.tokens for c in token.children or () if c.type in kinds]

    def spans(self):
        return [token.content for token in self.inline("code_inline")]

    def links(self):
        return [t.attrGet("href") or t.attrGet("src") for t in self.inline("link_open", "image")]

    def blocks(self, language):
        return [t.content for t in self.tokens if t.type == "fence" and t.info == language]

    def headings(self):
        return [
            "".join(child.content for child in self.tokens[index + 1].children)
            for index, token in enumerate(self.tokens)
            if token.type == "heading_open"
        ]

    def anchors(self):
        """As GitHub makes them."""
        return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in self.headings()}

    def shell_lines(self):
        script = "".join(self.blocks("sh")).replace("\\\n", " ")
        lines = (shlex.split(line, comments=True) for line in script.splitlines())
        return [words for words in lines if words]

    def commands(self):
        """The arguments of each `linetwin` in a shell block, in order."""
        found = []
        for words in self.shell_lines():
            words = list(takewhile(lambda word: not REDIRECTION.fullmatch(word), words))
            if words[0] == "linetwin":
                found.append(words[1:])
            elif WRAPPERS.fullmatch(words[0]) and "linetwin" in words:
                found.append(words[len(words) - words[::-1].index("linetwin") :])
        return found


PAGES = {path.name: Page(path) for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def leaves(command, path=()):
    if not hasattr(command, "commands"):
        yield " ".join(path), command
    for name, child in getattr(command, "commands", {}).items():
        yield from leaves(child, (*path, name))


COMMANDS = dict(leaves(typer.main.get_command(app)))


def split_command(words):
    """The command's name, such as `plc check`, and the words after it."""
    name = " ".join(words[:2]) if " ".join(words[:2]) in COMMANDS else words[0]
    return name, words[len(name.split()) :]
