"""The command line. It writes a config and starts the workflow."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from ranndy.errors import InputError
from ranndy.version import __version__


def _at_least(minimum: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < minimum:
            raise argparse.ArgumentTypeError(f"give a whole number of at least {minimum}")
        return int(text)

    return parse


def _add_analyze_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILES_OR_FOLDER", help="trajectories, tables or arrays")
    add("--out", required=True, metavar="DIR", help="a new folder, or one from an earlier run")

    add = parser.add_argument_group("what to read").add_argument
    add("--top", help="topology: pdb, gro, tpr, psf, prmtop, mae or cms")
    add(
        "--features",
        metavar="KIND[+KIND]",
        help="torsions, sidechains, contacts, distances, or several (default: chosen for you)",
    )
    add("--select", help="atoms, in mdtraj's language (default: all but solvent and ions)")
    add("--ligand", metavar="SELECTION", help="measure the binding of these atoms: 'resname BEN'")
    add("--columns", metavar="A,B", help="a table's columns (default: all but time and bias)")
    add(
        "--trajectories",
        action="extend",
        nargs="+",
        metavar="FILE",
        help="those that the tables were computed from, to give the states structures",
    )
    add(
        "--periodic",
        action="append",
        default=[],
        metavar="COLUMN=PERIOD",
        help="mark a column as an angle, as in phi=360; may be repeated",
    )
    add("--stride", help="keep one frame in this many, or one per time such as 1ns")
    add("--dt", help="time between the files' frames, such as 1ps, where they do not say")
    add(
        "--pieces",
        action="store_true",
        help="the files are consecutive pieces of one run (default: independent runs)",
    )

    add = parser.add_argument_group("biased runs").add_argument
    add(
        "--bias",
        action="append",
        metavar="COLUMN",
        help="the energy of the bias, such as opes.bias or metad.rbias; several add up",
    )
    add(
        "--bias-file",
        action="extend",
        nargs="+",
        metavar="COLVAR",
        help="the table with those columns, one per run (default: the input itself)",
    )
    add("--windows", metavar="FILE", help="umbrella windows, as in WHAM: path, centre, spring")
    add("--weights", metavar="COLUMN", help="each frame's weight, computed elsewhere")
    add("--temperature", type=float, metavar="KELVIN", help="of the run")
    add("--energy-unit", metavar="UNIT", help="kJ/mol, kcal/mol, J/mol, eV or hartree")
    add("--kT", type=float, metavar="ENERGY", help="in the bias's unit, in place of --temperature")

    add = parser.add_argument_group("the model").add_argument
    add("--lag", help="in the files' frames, or a time such as 10ns (default: chosen for you)")
    add(
        "--components", type=_at_least(2), metavar="N", help="with the constant (default: all slow)"
    )
    add("--states", type=_at_least(1), metavar="N", help="default: chosen for you")
    add("--basis", choices=("auto", "paper"), help="default: auto")
    add("--seed", type=_at_least(0), default=0, metavar="N", help="default: 0")

    add = parser.add_argument_group("where to run").add_argument
    add("--cores", type=_at_least(1), metavar="N", help="default: all")
    add("--profile", help="a Snakemake profile: slurm, or a folder of your own")


def _add_sets_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="tracks or a velocity field: NetCDF, zarr, a table or npy")
    add("--out", required=True, metavar="DIR", help="a new folder, or one from an earlier run")

    add = parser.add_argument_group("what to read").add_argument
    sides = ("WEST", "EAST", "SOUTH", "NORTH")
    add("--region", nargs=4, type=float, metavar=sides, help="where particles start (default: all)")
    add("--window", nargs=2, metavar=("START", "END"), help="dates, days from the first, or times")
    add("--variables", metavar="A,B", help="unusual names, for u,v or time,x,y or id,time,x,y")
    add("--periodic", action="append", default=[], metavar="AXIS=PERIOD", help="as in x=20")
    add("--sphere", action="store_true", help="the axes are longitude and latitude")
    add("--velocity-unit", metavar="UNIT", help="such as m/s, where the field does not say")

    add = parser.add_argument_group("the sets").add_argument
    add("--particles", type=_at_least(1), metavar="N", help="to release or fit (default: 20000)")
    add("--min-kept", type=float, metavar="SHARE", help="of held-out particles (default: 0.85)")
    add("--max-spread", type=float, metavar="RATIO", help="radius over a disc's (default: 1.4)")
    add("--min-stirring", type=float, metavar="RATIO", help="around a set (default: 2)")
    add("--seed", type=_at_least(0), default=0, metavar="N", help="default: 0")

    add = parser.add_argument_group("where to run").add_argument
    add("--cores", type=_at_least(1), metavar="N", help="default: all")
    add("--profile", help="a Snakemake profile: slurm, or a folder of your own")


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
    add("--top", help="their topology (default: that of the analysis)")
    add("--pieces", action="store_true", help="the files are consecutive pieces of one run")
    add("--dt", help="time between the files' frames, such as 1ps, where they do not say")


def _add_restarts_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the results of ranndy analyze")
    add("--out", type=Path, required=True, metavar="FOLDER", help="where to write the frames")
    add("--count", type=_at_least(1), default=20, metavar="N", help="of new runs (default: 20)")
    add("--length", help="of each new run, such as 10ns (default: like the runs so far)")


_COMMANDS = {
    "analyze": ("Find slow modes, states and error bars in your own data.", _add_analyze_options),
    "assign": ("Assign new data to the modes and states of an analysis.", _add_assign_options),
    "compare": (
        "Set two or more analyses side by side, in states that they share.",
        _add_compare_options,
    ),
    "restarts": (
        "Write the frames from which new runs would most narrow the error bars.",
        _add_restarts_options,
    ),
    "export": (
        "Write the modes of an analysis as collective variables for PLUMED.",
        _add_export_options,
    ),
    "sets": ("Find the parts of a flow that stay together.", _add_sets_options),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ranndy", description="Find the slow processes of a dynamical system."
    )
    parser.add_argument("--version", action="version", version=f"ranndy {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (about, add_options) in _COMMANDS.items():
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


def _run(options: argparse.Namespace, others: list[str]) -> int:
    """Each command imports only what it needs, so that --help is quick."""
    if options.command == "export":
        from ranndy_app.plumed.command import export

        form = {"small": options.small, "length_unit": options.length_unit}
        export(options.folder, options.plumed, options.modes, **form)
        return 0
    if options.command == "compare":
        from ranndy_app.comparison.comparison import compare_folders

        print(compare_folders(options.results, options.states, options.out))
        return 0
    if options.command == "restarts":
        from ranndy_app.results.restarts import TABLE, describe_restarts
        from ranndy_app.results.result import Result
        from ranndy_app.results.stored import read_stored

        result = Result(options.folder)
        chosen = result.restarts(options.count, length=options.length, out=options.out)
        dataset = read_stored(options.folder).dataset
        print(describe_restarts(chosen, result.states, dataset, options.length))
        print(f"Frames: {options.out / TABLE}")
        return 0
    if options.command == "assign":
        from ranndy_app.results.assignment import assign_files

        assign_files(
            options.folder,
            options.files,
            options.out,
            topology=options.top,
            pieces=options.pieces,
            dt=options.dt,
        )
        return 0
    from ranndy_app.launch import commands

    if options.command == "sets":
        return commands.sets(options)
    return commands.paper(others) if options.command == "paper" else commands.analyze(options)


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    options, others = parser.parse_known_args(argv)
    if others and options.command != "paper":
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    if options.command == "analyze" and not (options.files or options.windows):
        parser.error("give the files to analyze, or --windows")
    try:
        return _run(options, others)
    except (InputError, OSError) as error:
        print(f"ranndy: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Stopped. The same command resumes.", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
