"""docs/commands.md lists exactly the command line. Run this file to rewrite the page."""

import re
from enum import Enum

from manual_pages import COMMANDS, ROOT

PAGE = ROOT / "docs" / "commands.md"
HEAD = """\
# Commands

<!-- Generated from the command line by: python tests/manual/test_command_reference.py -->

`--help` after a command prints the same, and `linetwin --version` the version. Every option can
also come from [a variable](running.md#environment-variables). The exit status is 0 on success, 2
for bad input, and 1 for any other failure.

"""
EXPLAINED_IN = {
    "running.md": ("run", "serve", "control"),
    "studies.md": ("simulate",),
    "plant-file.md": ("init", "check"),
    "encodings.md#reproduce-table-i": ("compare",),
    "solvers.md#measured-figures": ("bench",),
    "identify.md": ("identify",),
    "calibrate.md": ("calibrate",),
    "tag-map.md": ("plc check",),
    "commissioning.md#the-emulator": ("plc emulate",),
    "security.md#users-and-roles": ("users",),
    "security.md#certificates": ("certificates",),
    "history.md#export": ("export history",),
    "nodes.md#nodeset2-export": ("export model",),
}
PAGE_OF = {name: page for page, names in EXPLAINED_IN.items() for name in names}


def is_option(param):
    return param.param_type_name == "option"


def value_name(param):
    kind = param.type_descriptor.annotation
    if param.metavar is None and isinstance(kind, type) and issubclass(kind, Enum):
        return "|".join(member.value for member in kind)
    return re.sub(r"^\[(.*)\]$", r"\1", param.metavar or param.name.upper())


def spelling(param):
    if not is_option(param):
        return f"`{value_name(param)}`"
    value = "" if param.is_flag else f" {value_name(param)}"
    return ", ".join(f"`{flag}{value}`" for flag in (*param.opts, *param.secondary_opts))


def table(params):
    rows = ["| Argument or option | Meaning |", "|---|---|"]
    for param in params:
        meaning = param.help or ""
        default = getattr(param.default, "value", param.default)
        if param.required and is_option(param):
            meaning += " Required."
        elif default not in (None, False, (), []) and "Default:" not in meaning:
            meaning += f" Default: `{default}`."
        cells = (spelling(param), meaning.strip())
        rows.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(rows) if params else ""


def anchor(title):
    return title.lower().replace(" ", "-")


def reference():
    """Options that `--help` puts in a panel of their own are shared, and listed once."""
    index = ", ".join(f"[`{name}`](#{anchor(name)})" for name in COMMANDS)
    sections, panels = [], {}
    for name, command in COMMANDS.items():
        own, shared = [], {}
        for param in command.params:
            if not param.hidden:
                panel = param.rich_help_panel
                (shared.setdefault(panel, []) if panel else own).append(param)
        for panel, params in shared.items():
            assert panels.setdefault(panel, table(params)) == table(params)
        arguments = [
            value_name(p) if p.required else f"[{value_name(p)}]" for p in own if not is_option(p)
        ]
        page = PAGE_OF.get(name) or PAGE_OF[name.split()[0]]
        usage = " ".join(("linetwin", name, *arguments))
        lead = f"{' '.join(command.help.split())} See [{page.partition('#')[0]}]({page})."
        also = " and for ".join(f"[{panel.lower()}](#{anchor(panel)})" for panel in shared)
        sections += [f"## {name}", f"`{usage}`", lead, table(own)]
        sections += [f"It also takes the options for {also}."] if also else []
    for panel, text in panels.items():
        sections += [f"## {panel}", text]
    return HEAD + "\n\n".join(filter(None, (index, *sections))) + "\n"


def test_the_page_lists_every_command_and_option():
    assert PAGE.read_text(encoding="utf-8") == reference(), __doc__


def test_every_argument_and_option_has_help():
    params = [(name, param) for name, command in COMMANDS.items() for param in command.params]
    assert [(name, param.name) for name, param in params if not param.help] == []


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
