"""The command line."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ranndy.errors import InputError
from ranndy.version import __version__
from ranndy_app.options import (
    BIAS,
    DECLARED,
    MODEL,
    READING,
    Options,
    absolute,
    flag_of,
    keyword_of,
    names,
    periods,
)


def _at_least(minimum: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < minimum:
            raise argparse.ArgumentTypeError(f"give a whole number of at least {minimum}")
        return int(text)

    return parse


def _add_declared(parser: Any, name: str) -> None:
    option = DECLARED[name].metadata
    argument = {"metavar": keyword_of(name).upper()} | option["argument"]
    if argument.get("action") == "store_true":
        del argument["metavar"]
    parser.add_argument(flag_of(name), dest=name, help=option["about"], **argument)


def _add_where_to_run(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("where to run").add_argument
    add("--cores", type=_at_least(1), metavar="N", help="default: all")
    add("--profile", help="a Snakemake profile: slurm, or a folder of your own")


def _add_analyze_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILES_OR_FOLDER", help="trajectories, tables or arrays")
    add("--out", type=Path, required=True, metavar="DIR", help="a new folder, or an earlier run's")
    groups = {title: parser.add_argument_group(title) for title in (READING, BIAS, MODEL)}
    for name, option in DECLARED.items():
        _add_declared(groups[option.metadata["group"]], name)
    _add_where_to_run(parser)


def _add_sets_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        type=absolute,
        metavar="FILE",
        help="tracks or a velocity field: NetCDF, zarr, Parquet, a table or npy",
    )
    add("--out", type=Path, required=True, metavar="DIR", help="a new folder, or an earlier run's")

    add = parser.add_argument_group("what to read").add_argument
    sides = ("WEST", "EAST", "SOUTH", "NORTH")
    add("--region", nargs=4, type=float, metavar=sides, help="where particles start (default: all)")
    add("--window", nargs=2, metavar=("START", "END"), help="dates, days from the first, or times")
    add("--variables", metavar="A,B", help="which to read: u,v or time,x,y or id,time,x,y")
    add("--periodic", action="append", default=[], metavar="AXIS=PERIOD", help="as in x=20")
    add("--sphere", action="store_true", help="the axes are longitude and latitude")
    add("--velocity-unit", metavar="UNIT", help="such as m/s, where the field does not say")

    add = parser.add_argument_group("the sets").add_argument
    add("--particles", dest="n_particles", type=int, metavar="N", help="default: 20000")
    add("--min-kept", type=float, metavar="SHARE", help="of held-out particles (default: 0.85)")
    add("--max-spread", type=float, metavar="RATIO", help="radius over a disc's (default: 1.4)")
    add("--min-stirring", type=float, metavar="RATIO", help="around a set (default: 2)")
    add("--seed", type=_at_least(0), default=0, metavar="N", help="default: 0")
    _add_where_to_run(parser)


def _add_export_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the results of ranndy analyze")
    add("--plumed", type=Path, required=True, metavar="FILE", help="the PLUMED input to write")
    add("--modes", type=_at_least(1), metavar="N", help="how many (default: the slow ones)")
    add("--small", action="store_true", help="cheaper variables that correlate with them at 0.99")
    add("--length-unit", choices=("nm", "A"), help="as in PLUMED's UNITS line (default: nm)")


def _add_compare_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", nargs="+", metavar="NAME=DIR", help="of ranndy analyze, the reference first")
    add("--out", type=Path, required=True, metavar="DIR", help="where to write the comparison")
    add("--states", type=_at_least(1), metavar="N", help="default: chosen for you")


def _add_assign_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the results of ranndy analyze")
    add("files", nargs="+", metavar="FILES_OR_FOLDER", help="new trajectories, tables or arrays")
    add("--out", type=Path, required=True, metavar="DIR", help="where to write modes and states")
    for name in ("topology", "pieces", "dt"):
        _add_declared(parser, name)


def _add_restarts_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the results of ranndy analyze")
    add("--out", type=Path, required=True, metavar="FOLDER", help="where to write the frames")
    add("--count", type=_at_least(1), default=20, metavar="N", help="of new runs (default: 20)")
    add("--length", help="of each new run, such as 10ns (default: like the runs so far)")


def _options(arguments: argparse.Namespace) -> Options:
    given = vars(arguments)
    return Options.of({name: given[name] for name in ("files", *DECLARED) if name in given})


# Each command imports only what it needs, so that --help is quick.
def _analyze(arguments: argparse.Namespace) -> None:
    from ranndy_app.launch.commands import analyze

    analyze(_options(arguments), arguments.out, arguments.cores, arguments.profile)


def _sets(arguments: argparse.Namespace) -> None:
    from ranndy_app.launch.commands import sets

    of_the_run = ("command", "out", "cores", "profile")
    entry = {k: v for k, v in vars(arguments).items() if v is not None and k not in of_the_run}
    entry["periodic"] = periods("--periodic", arguments.periodic)
    if arguments.variables:
        entry["variables"] = names("--variables", arguments.variables)
    sets(entry, arguments.out, arguments.cores, arguments.profile)


def _assign(arguments: argparse.Namespace) -> None:
    from ranndy_app.results.assignment import assign_files

    assign_files(arguments.folder, _options(arguments), arguments.out)


def _compare(arguments: argparse.Namespace) -> None:
    from ranndy_app.comparison.comparison import compare_folders

    print(compare_folders(arguments.results, arguments.states, arguments.out))


def _restarts(arguments: argparse.Namespace) -> None:
    from ranndy_app.results.restarts import TABLE, describe_restarts
    from ranndy_app.results.result import Result

    result = Result(arguments.folder)
    chosen = result.restarts(arguments.count, length=arguments.length, out=arguments.out)
    print(describe_restarts(chosen, result.states, result.inputs().dataset, arguments.length))
    print(f"Frames: {arguments.out / TABLE}")


def _export(arguments: argparse.Namespace) -> None:
    from ranndy_app.plumed.command import export

    form = {"small": arguments.small, "length_unit": arguments.length_unit}
    export(arguments.folder, arguments.plumed, arguments.modes, **form)


class _Command(NamedTuple):
    add_options: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], None]
    about: str


COMMANDS = {
    "analyze": _Command(
        _add_analyze_options, _analyze, "Find slow modes, states and error bars in your own data."
    ),
    "assign": _Command(
        _add_assign_options, _assign, "Assign new data to the modes and states of an analysis."
    ),
    "compare": _Command(
        _add_compare_options, _compare, "Set analyses side by side, in states that they share."
    ),
    "restarts": _Command(
        _add_restarts_options, _restarts, "Write the frames from which new runs would help most."
    ),
    "export": _Command(
        _add_export_options, _export, "Write the modes as collective variables for PLUMED."
    ),
    "sets": _Command(_add_sets_options, _sets, "Find the parts of a flow that stay together."),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ranndy", description="Find the slow processes of a dynamical system."
    )
    parser.add_argument("--version", action="version", version=f"ranndy {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (add_options, _, about) in COMMANDS.items():
        add_options(commands.add_parser(name, help=about, description=about, allow_abbrev=False))
    about = "Regenerate the paper's figures and tables in ./results."
    commands.add_parser(
        "paper",
        help=about,
        description=f"{about} Options go to Snakemake, such as --cores 8, --profile slurm, or "
        "--configfile smoke.yaml for a quick trial.",
        usage="ranndy paper [snakemake options]",
        allow_abbrev=False,
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments, others = parser.parse_known_args(argv)
    if others and arguments.command != "paper":
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    try:
        if arguments.command == "paper":
            from ranndy_app.launch.commands import paper

            return paper(others)
        COMMANDS[arguments.command].run(arguments)
        return 0
    except MemoryError:
        remedy = "Use a stride, fewer features or fewer --cores."
        print(f"ranndy: error: The memory ran out. {remedy}", file=sys.stderr)
        return 1
    except (InputError, OSError) as error:
        print(f"ranndy: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Stopped. The same command resumes.", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
