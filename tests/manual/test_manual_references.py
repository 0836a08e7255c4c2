"""Whatever the manual links, names or quotes exists."""

import ast
import inspect
import re

import pytest
from manual_pages import COMMANDS, PAGES, ROOT, split_command

import linetwin

PACKAGES = ("linetwin", "controller", "opcua_server", "twin")
TREE_PATH = re.compile(rf"({'|'.join(PACKAGES)}|tests|benchmarks|deploy|docs)/[\w./-]*")
WRITTEN_BY_THE_USER = {"deploy/.env", "deploy/compose.override.yaml"}
each_page = pytest.mark.parametrize("page", PAGES.values(), ids=list(PAGES))


def resolves(page, link):
    name, _, anchor = link.partition("#")
    target = page.path.parent / name if name else page.path
    return target.exists() and (not anchor or anchor in PAGES[target.name].anchors())


def pages_linked_from(name):
    return {link.partition("#")[0].rpartition("/")[2] for link in PAGES[name].links()}


def flags_of(command):
    return {"--help", *(f for param in command.params for f in param.opts + param.secondary_opts)}


@each_page
def test_every_link_and_anchor_resolves(page):
    local = [link for link in page.links() if not re.match(r"https?:", link)]
    assert [link for link in local if not resolves(page, link)] == []


@each_page
def test_every_file_that_it_names_in_the_tree_exists(page):
    words = [*" ".join(page.spans()).split(), *(w for line in page.shell_lines() for w in line)]
    paths = set(filter(TREE_PATH.fullmatch, words)) - WRITTEN_BY_THE_USER
    assert [path for path in paths if not (ROOT / path).exists()] == []


@each_page
def test_a_command_in_the_text_has_the_options_that_it_is_given(page):
    groups = {name.split()[0] for name in COMMANDS}
    for span in page.spans():
        words = span.removeprefix("linetwin ").split()
        if span.startswith("linetwin ") and not span.startswith("linetwin --"):
            assert words[0] in groups, span
        if len(words) > 1 and words[0] in groups:
            name, rest = split_command(words)
            assert name in COMMANDS, span
            assert set(re.findall(r"--[\w-]+", " ".join(rest))) <= flags_of(COMMANDS[name]), span


def test_the_readme_links_every_page():
    assert set(PAGES) - pages_linked_from("README.md") == {"README.md"}


def test_the_list_of_what_is_untried_links_every_page_that_calls_something_so():
    saying = {name for name, page in PAGES.items() if "untried" in page.text.lower()}
    assert saying - pages_linked_from("untried.md") == {"README.md", "untried.md"}


def test_the_messages_on_the_troubleshooting_page_are_the_products():
    files = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    nodes = (node for path in files for node in ast.walk(ast.parse(path.read_bytes())))
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    signs = re.findall(r"^\| (.*?) \|", PAGES["troubleshooting.md"].text, re.MULTILINE)
    quotes = [quote for sign in signs for quote in re.findall(r"`([^`]* [^`]*)`", sign)]
    assert quotes
    # Whether a reading is above or below its limit is filled in.
    parts = [part for quote in quotes for part in re.split(r" … | below ", quote)]
    assert [part for part in parts if part not in texts] == []


def test_the_api_page_lists_exactly_the_public_names():
    names = [heading.partition("(")[0] for heading in PAGES["python-api.md"].headings()[1:]]
    assert sorted(names) == sorted(linetwin.__all__)


def test_the_api_page_lists_exactly_the_arguments():
    page = PAGES["python-api.md"]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", page.text, re.MULTILINE))
    listed = re.findall(r"`(\w+)`", first_cells)
    assert sorted(listed) == sorted(inspect.signature(linetwin.simulate).parameters)
    (heading,) = [text for text in page.headings() if text.startswith("load_plant")]
    assert re.findall(r"(\w+)=", heading) == list(inspect.signature(linetwin.load_plant).parameters)
