"""Options from LINETWIN_ variables."""

import sys

import pytest
import typer
from typer.testing import CliRunner

from linetwin.cli import app, main


def commands(command, path=()):
    if not hasattr(command, "commands"):
        return {path: command}
    found = (commands(child, (*path, name)) for name, child in command.commands.items())
    return {path: leaf for some in found for path, leaf in some.items()}


COMMANDS = commands(typer.main.get_command(app))
REQUIRED = {"identify": "x.csv --input=a --output=b", "calibrate": "paper x.csv"}


def options(command):
    return {p.opts[0]: p for p in command.params if p.opts[0].startswith("--") and not p.hidden}


@pytest.fixture
def received(monkeypatch):
    """What a command's function is called with."""

    def call(line, **variables):
        name, *arguments = f"{line} {REQUIRED.get(line.split()[0], '')}".split()
        with monkeypatch.context() as patch:
            patch.setattr(COMMANDS[name,], "callback", dict)
            for variable, value in variables.items():
                patch.setenv(f"LINETWIN_{variable}", value)
            return COMMANDS[name,].main(arguments, standalone_mode=False)

    return call


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_every_option_is_read_from_its_variable_which_help_shows(path, monkeypatch):
    command = COMMANDS[path]
    shown = CliRunner().invoke(app, [*path, "--help"], env={"COLUMNS": "200"}).output
    for flag, option in options(command).items():
        variable = "LINETWIN" + flag[1:].upper().replace("-", "_")
        assert variable in shown
        with monkeypatch.context() as patch:
            patch.setenv(variable, "1")
            context = command.make_context("linetwin", [], resilient_parsing=True)
        assert context.get_parameter_source(option.name).name == "ENVIRONMENT"


def test_values_are_typed_and_the_command_line_wins(received):
    variables = {"SPEED": "4", "SOLVER": "DP", "NO_WEB": "true", "SECURE": "0", "PLANT": "paper"}
    got = received("run", **variables, COPIES="")
    names = ("speed", "solver", "no_web", "secure", "plant", "copies")
    assert [got[name] for name in names] == [4.0, "dp", True, False, "paper", None]
    got = received("run workshop --speed=2 --web-port=1", **variables | {"SPEED": "bad"})
    assert (got["plant"], got["speed"], got["no_web"]) == ("workshop", 2.0, False)


def test_a_flag_on_the_command_line_beats_the_variable_of_its_opposite(received):
    assert not received("serve --secure", INSECURE="1")["insecure"]
    assert not received("serve --secure", ALLOW_ANONYMOUS_CONTROL="1")["anonymous_control"]
    assert not received("serve --insecure", SECURE="1")["secure"]
    assert received("serve", SECURE="1", INSECURE="1")["secure"], "refused later, never guessed"


def test_a_repeated_option_is_split_at_semicolons(received):
    got = received("calibrate", COLUMN="Cell1.Power=Main meter; Cell1.Air.Pressure=PT 1:psi;")
    assert got["column"] == ["Cell1.Power=Main meter", "Cell1.Air.Pressure=PT 1:psi"]


@pytest.mark.parametrize(
    ("line", "name", "value", "used_with"),
    [
        ("control", "password_file", "file", "--user=mpc"),
        ("simulate", "energy_price", "0.3", "--report=x.html"),
        ("simulate", "currency", "USD", "--report=x.html"),
        ("simulate", "hours_per_year", "10", "--report=x.html"),
        ("identify", "plant", "paper", "--for=Pump"),
        ("identify", "out", "x.toml", "--plant=paper"),
    ],
)
def test_a_variable_waits_for_the_option_that_gives_it_a_use(
    received, line, name, value, used_with
):
    assert received(line, **{name.upper(): value})[name] is None
    assert received(f"{line} {used_with}", **{name.upper(): value})[name] is not None


def test_variables_with_other_jobs_are_left_alone(received):
    assert received("compare", SOLVER="dp")["solver"] == "cbc"
    assert received("compare", SOLVER="highs")["solver"] == "highs"
    assert received("control", PARENT="1")["parent"] is None
    taken = {option.envvar for c in COMMANDS.values() for option in options(c).values()}
    assert not taken & {"LINETWIN_PASSWORD", "LINETWIN_PLC_PASSWORD", "LINETWIN_CHROMIUM"}
    done = CliRunner().invoke(app, ["check", "paper"], env={"LINETWIN_VERSION": "1"})
    assert "paper" in done.output.lower()


@pytest.mark.parametrize(
    ("line", "variable", "value"),
    [
        ("serve", "SPEED", "fast"),
        ("serve", "SECURE", "maybe"),
        ("check paper", "COPIES", "0"),
        ("check", "PLANT", "absent.toml"),
        ("simulate", "DURATION", "long"),
        ("simulate", "SCENARIO", "absent"),
        ("users add anna", "ROLE", "boss"),
        ("export history", "FROM", "then"),
    ],
)
def test_a_bad_value_names_its_variable_and_no_other(line, variable, value, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["linetwin", *line.split()])
    monkeypatch.setenv(f"LINETWIN_{variable}", value)
    with pytest.raises(SystemExit, match=r"^2$"):
        main()
    error = capsys.readouterr().err
    assert f"LINETWIN_{variable}" in error
    assert error.count("LINETWIN_") == 1
