"""The grammar of the command line, and its help."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from ..kinds import KINDS, Kind
from ..kinds.options import Options, suggestion
from .model_options import GROUPS, OPEN, flag

_MODEL = """\
The model is

  H = (epsilon/2) sz + (delta/2) sx - (sz/2) sum g (b + b+) + sum w b+ b

with J(w) = pi sum g^2 d(w - w_k) = 2 pi alpha omega_c^(1-s) w^s cutoff(w/omega_c),
or with another bath; or several spins, an exciton or a ring. All energies are
in one unit. A run file holds the same options, in the tables [model] and
[{table}], and flags override it. It can also add baths up, and give each site
its own."""

_EXAMPLES = """\
examples:
  mpolaron {kind.command} {kind.example}
  mpolaron {kind.command} run.toml --json

other models:
  --bath density.csv --meaning J --unit cm^-1 --delta 200
  --system exciton --hamiltonian sites.csv \\
      --density drude-lorentz --reorganisation-energy 35 --gamma 106"""

_SWEEP = """\
Solve every point of a grid. Finished chunks are stored as they come, so after
an interruption the same command carries on. With a table named after another
command, such as [evolve], each point is that command."""

_SWEEP_EXAMPLE = """\
a sweep's file:
  [model]               # the options of `mpolaron solve`, with _ for -
  delta = 0.01
  [baths.peak]          # any number of further baths, each with a name
  density = "brownian"
  reorganisation_energy = 0.05
  gamma = 0.1
  [grid]                # any option, as a list or a range
  alpha = { from = 0.1, to = 0.9, points = 9 }
  peak.omega_0 = [0.5, 1]
  [solver]
  polarons = 8          # or rtol = 1e-3"""

_STATUSES = """\
exit status: 0 success, 1 a failure of the system, 2 bad input, 3 not converged"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any):
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(**settings, formatter_class=layout, allow_abbrev=False)
        self.flags: list[str] = []

    def option(self, group: Any, name: str, **settings: Any) -> None:
        self.flags.append(flag(name))
        group.add_argument(flag(name), **settings)

    def table(self, title: str, options: Options) -> None:
        group = self.add_argument_group(title)
        for name, (value, placeholder, text, *_) in options.items():
            if text and value.from_flag is None:
                self.option(group, name, action="store_true", default=None, help=text)
            elif text:
                self.option(group, name, type=value.from_flag, metavar=placeholder, help=text)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See `{self.prog} --help`.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="mpolaron",
        description="Ground states, dynamics and spectra of a quantum system on bosonic baths.",
        epilog=f"try:\n  mpolaron solve --alpha 0.5 --delta 0.01\n\n{_STATUSES}",
    )
    parser.add_argument("--version", action="version", version=f"mpolaron {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    for kind in KINDS.values():
        _add_calculation(commands, kind)
    _add_sweep(commands)
    _add_show(commands)
    arguments, unknown = parser.parse_known_args(_join_negative_numbers(argv))
    if unknown:
        command, word = commands.choices[arguments.command], unknown[0].partition("=")[0]
        hint = suggestion(word, command.flags) or f" See `{command.prog} --help`."
        raise ValueError(f"{word} is not an option of `{command.prog}`.{hint}")
    return arguments


def _add_calculation(commands: Any, kind: Kind) -> None:
    command = commands.add_parser(
        kind.command,
        help=kind.help,
        usage="%(prog)s (FILE | --alpha X --delta X | another model) [options]",
        description=f"{kind.help.capitalize()}. {_MODEL.format(table=kind.table)}",
        epilog=f"{_EXAMPLES.format(kind=kind)}\n\n{_STATUSES}",
    )
    command.set_defaults(kind=kind)
    command.add_argument("file", nargs="?", metavar="FILE", help="a run file, in TOML")
    groups = {"the calculation": kind.options, **GROUPS}
    for title, options in (
        groups | ({"an open system": OPEN} if kind.opened_by != () else {})
    ).items():
        command.table(title, options)
    output = command.add_argument_group("output")
    command.option(output, "json", action="store_true", help="print JSON in place of the summary")
    command.option(output, "output", metavar="FILE", help="save the result, in netCDF")
    command.option(output, "csv", metavar="FILE", help="write it as a table")
    command.option(output, "plot", metavar="FILE", help="draw it, as .png, .pdf or .svg")


def _add_sweep(commands: Any) -> None:
    sweep = commands.add_parser(
        "sweep",
        help="solve a grid of models from a TOML file",
        description=_SWEEP,
        epilog=f"{_SWEEP_EXAMPLE}\n\n{_STATUSES}",
    )
    sweep.add_argument("file", metavar="FILE", help="the TOML file")
    text = "the .nc or .csv file to write (default: the TOML file's name with .nc, in this folder)"
    sweep.option(sweep, "output", metavar="FILE", help=text)
    text = "the folder for finished chunks (default: the output's name with .store)"
    sweep.option(sweep, "store", metavar="FOLDER", help=text)
    text = "run on the Dask cluster whose scheduler is here"
    sweep.option(sweep, "scheduler", metavar="ADDRESS", help=text)


def _add_show(commands: Any) -> None:
    text = "summarise and plot a saved result or sweep"
    show = commands.add_parser("show", help=text, description=f"{text.capitalize()}.")
    show.add_argument("file", metavar="FILE", help="a netCDF file, or the store of a sweep")
    show.option(show, "plot", metavar="FILE", help="draw it, as .png, .pdf or .svg")
    text = "what to draw of a sweep (default: the spin averages); may be repeated"
    show.option(show, "quantity", action="append", metavar="NAME", help=text)
    show.option(show, "csv", metavar="FILE", help="write it as a table")


def _join_negative_numbers(argv: Sequence[str]) -> list[str]:
    """argparse would take the -1e-4 of `--epsilon -1e-4` for another option."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-\.?\d", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
