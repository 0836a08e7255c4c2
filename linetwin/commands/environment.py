"""Every option can come from the environment: `--data-dir` from LINETWIN_DATA_DIR, and so on."""

import os
import re
from typing import Any

import typer
from typer.core import TyperCommand, TyperOption

from twin.errors import InputError, RunError

PREFIX = "LINETWIN_"
LIST_SEPARATOR = ";"  # not white space, which a column's name may hold

# Commands share variables. Where one is evidently meant for another command, it is passed over.
_ONLY_WITH = {
    ("control", "--password-file"): ("--user",),
    ("identify", "--plant"): ("--for", "--out", "--input-is", "--unit", "--pressure"),
    ("identify", "--out"): ("--plant",),
    ("simulate", "--energy-price"): ("--report",),
    ("simulate", "--currency"): ("--report",),
    ("simulate", "--hours-per-year"): ("--report",),
}
_NOT_FOR = {("compare", "--solver"): "dp"}
# A flag cannot be taken back on the command line, so its variable gives way to its opposites.
_OPPOSITES = {
    "--secure": ("--insecure", "--allow-anonymous-control"),
    "--insecure": ("--secure",),
    "--allow-anonymous-control": ("--secure",),
    "--no-web": ("--web-port", "--web-host"),
}


def read_environment(app: typer.Typer) -> None:
    """Call it once every command is registered."""
    for command in app.registered_commands:
        command.cls = _Command
    for group in app.registered_groups:
        if group.typer_instance:
            read_environment(group.typer_instance)


class _Command(TyperCommand):
    """Contexts and parameters are `Any`, because Typer keeps their classes private."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._settings: dict[str, Any] = {
            param.opts[0]: param
            for param in self.params
            if isinstance(param, TyperOption) and not param.hidden
        }
        # Only a last argument can be left out without the next taking its place.
        arguments = [param for param in self.params if not isinstance(param, TyperOption)]
        if arguments and arguments[-1].name == "plant":
            self._settings["PLANT"] = arguments[-1]
        for flag, param in self._settings.items():
            param.envvar = PREFIX + flag.removeprefix("--").replace("-", "_").upper()
            param.show_envvar = True

    def invoke(self, ctx: Any) -> Any:
        """An error about a value from the environment gets a note that names the variable."""
        used = {}
        for flag, param in self._settings.items():
            if self._source(ctx, flag) != "ENVIRONMENT":
                continue
            text = os.environ[param.envvar]
            if self._passed_over(ctx, flag, text):
                ctx.params[param.name] = param.default
                continue
            used[flag] = param.envvar
            if param.multiple:
                items = (item.strip() for item in text.split(LIST_SEPARATOR))
                ctx.params[param.name] = [item for item in items if item]
        try:
            return super().invoke(ctx)
        except (InputError, RunError, OSError) as error:
            for flag, variable in used.items():
                if _mentions(str(error), flag, os.environ[variable]):
                    error.add_note(f"{flag} comes from {variable}.")
            raise

    def _source(self, ctx: Any, flag: str) -> str | None:
        param = self._settings.get(flag)
        return param and ctx.get_parameter_source(param.name).name

    def _passed_over(self, ctx: Any, flag: str, text: str) -> bool:
        key = (self.name or "", flag)
        if {self._source(ctx, other) for other in _ONLY_WITH.get(key, ())} == {"DEFAULT"}:
            return True
        opposed = any(
            self._source(ctx, other) == "COMMANDLINE" for other in _OPPOSITES.get(flag, ())
        )
        return opposed or _NOT_FOR.get(key) == text.lower()


def _mentions(message: str, flag: str, value: str) -> bool:
    """By the option's name, or by its value. A bare number or `true` could be anything's."""
    telling = not re.fullmatch(r"[\d.]+|true|false|yes|no|on|off", value, re.IGNORECASE)
    words = [flag, *([value] if telling else [])]
    return any(re.search(rf"(?<![\w-]){re.escape(word)}(?![\w/-])", message) for word in words)
