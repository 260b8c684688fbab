"""The grammar of the command line, and its help."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from . import options
from .evolve_options import EVOLVE
from .spectra_options import SPECTRA

_SOLVE = """\
Find the ground state of

  H = (epsilon/2) sz + (delta/2) sx - (sz/2) sum g (b + b+) + sum w b+ b

with J(w) = pi sum g^2 d(w - w_k) = 2 pi alpha omega_c^(1-s) w^s cutoff(w/omega_c),
or with another bath; or of several spins, an exciton or a ring. All energies
are in one unit. A run file holds the same options, and flags override it. It
can also add baths up, and give each site its own."""

_SOLVE_EXAMPLES = """\
examples:
  mpolaron solve --alpha 0.5 --delta 0.01
  mpolaron solve --alpha 0.5 --delta 0.01 --epsilon 1e-4 --rtol 1e-3 --json
  mpolaron solve --bath density.csv --meaning J --unit cm^-1 --delta 200
  mpolaron solve --system exciton --hamiltonian sites.csv \\
      --density drude-lorentz --reorganisation-energy 35 --gamma 106
  mpolaron solve run.toml --polarons 16"""

_EVOLVE = """\
Follow a model of `mpolaron solve` in real time. A run file holds these options
in the table [evolve], and can also give pulses, and the model before a quench."""

_EVOLVE_EXAMPLES = """\
examples:
  mpolaron evolve --alpha 0.1 --omega-c 5 --delta 1 --t-end 15 --plot decay.png
  mpolaron evolve run.toml --atol 3e-3 --output run.nc"""

# For each command: what it finds, and an example.
_SPECTRA = {
    "susceptibility": (
        "the linear response of an operator",
        "--alpha 0.3 --delta 0.1 --omega-to 0.2 --plot chi.png",
    ),
    "scattering": (
        "the reflection and transmission of one photon",
        "--alpha 0.3 --delta 0.1 --omega-from 1e-3 --omega-to 1 --log",
    ),
    "absorption": (
        "the absorption spectrum of excitons",
        "run.toml --temperature 300 --output spectrum.nc",
    ),
}

_SWEEP = """\
Solve every point of a grid. Finished chunks are stored as they come, so after
an interruption the same command carries on. With a table [evolve],
[susceptibility], [scattering] or [absorption], each point is that command."""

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
        self.flags.append(options.flag(name))
        group.add_argument(options.flag(name), **settings)

    def table(self, title: str, table: dict[str, options.Option]) -> Any:
        group = self.add_argument_group(title)
        for name, (kind, placeholder, text) in table.items():
            if kind.from_flag is None:
                self.option(group, name, action="store_true", default=None, help=text)
            else:
                self.option(group, name, type=kind.from_flag, metavar=placeholder, help=text)
        return group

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
    for add in (_add_solve, _add_evolve, _add_spectra, _add_sweep, _add_show):
        add(commands)
    arguments, unknown = parser.parse_known_args(_join_negative_numbers(argv))
    if unknown:
        command, word = commands.choices[arguments.command], unknown[0].partition("=")[0]
        hint = options.suggestion(word, command.flags) or f" See `{command.prog} --help`."
        raise ValueError(f"{word} is not an option of `{command.prog}`.{hint}")
    return arguments


def add_model(command: _Parser) -> None:
    """A run file, and the flags that describe a model."""
    command.add_argument("file", nargs="?", metavar="FILE", help="a run file, in TOML")
    command.table("the spin", options.SPIN)
    command.table("other systems", options.SYSTEM | options.HAMILTONIAN_FILE)
    command.table("a power-law bath", options.POWER_LAW)
    command.table("a Drude-Lorentz or Brownian bath", options.LORENTZIAN)
    command.table("a few modes", options.MODES)
    command.table("a bath from a file", options.BATH_FILE | options.UNITS)
    command.table("a grid of modes in place of the continuum", options.GRIDS)


def _add_solve(commands: Any) -> None:
    solve = commands.add_parser(
        "solve",
        help="find one ground state",
        usage="%(prog)s (FILE | --alpha X --delta X | another model) [options]",
        description=_SOLVE,
        epilog=f"{_SOLVE_EXAMPLES}\n\n{_STATUSES}",
    )
    add_model(solve)
    solve.table("the solver", options.SOLVER)
    _add_output(solve)


def _add_evolve(commands: Any) -> None:
    evolve = commands.add_parser(
        "evolve",
        help="follow one model in real time",
        usage="%(prog)s (FILE | --alpha X --delta X --t-end X | another model) [options]",
        description=_EVOLVE,
        epilog=f"{_EVOLVE_EXAMPLES}\n\n{_STATUSES}",
    )
    add_model(evolve)
    evolve.table("the run", EVOLVE)
    _add_output(evolve)


def _add_spectra(commands: Any) -> None:
    for name, (what, example) in _SPECTRA.items():
        command = commands.add_parser(
            name,
            help=f"find {what}",
            usage="%(prog)s (FILE | a model --omega-to X) [options]",
            description=f"Find {what}.\nThe model is as for `mpolaron solve`. "
            f"A run file holds the other\noptions in the table [{name}].",
            epilog=f"example:\n  mpolaron {name} {example}\n\n{_STATUSES}",
        )
        command.set_defaults(module="spectra")
        add_model(command)
        command.table("the spectrum", SPECTRA[name])
        _add_output(command)


def _add_output(command: _Parser) -> None:
    output = command.add_argument_group("output")
    command.option(output, "json", action="store_true", help="print JSON in place of the summary")
    command.option(output, "output", metavar="FILE", help="save the result, in netCDF")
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
    show.option(show, "csv", metavar="FILE", help="write a sweep as a table")


def _join_negative_numbers(argv: Sequence[str]) -> list[str]:
    """argparse would take the -1e-4 of `--epsilon -1e-4` for another option."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-\.?\d", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
