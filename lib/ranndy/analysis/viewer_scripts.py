"""Scripts that open the states' structures in PyMOL and VMD, in the report's colours."""

from ranndy.plots.colours import rgb, state_colour

_FIRST_FREE_VMD_COLOUR, _FREE_VMD_COLOURS = 17, 16  # the lower ones colour elements and the axes


def _pymol(count: int) -> str:
    lines = [
        "# Opens the states' structures, from any folder: pymol view.pml",
        "/import os",
        "/folder = os.path.dirname(os.path.abspath(__script__))",
    ]
    for state in range(count):
        name, colour = f"state_{state + 1}", [round(part, 3) for part in rgb(state_colour(state))]
        lines += [
            f'/cmd.load(os.path.join(folder, "state-{state + 1}.pdb"), "{name}")',
            f"set_color colour_{state + 1}, {colour}",
            f"color colour_{state + 1}, {name}",
        ]
    lines += [
        "hide everything",
        "set all_states, on",
        '/chains = cmd.count_atoms("state_1 and guide") >= 4',
        '/cmd.show("ribbon", "polymer") if chains else None',
        '/cmd.show("sticks", "not hydro" + " and not polymer" * chains)',
        "# Beads and ions have no bonds to draw.",
        "show nb_spheres, not polymer",
        "show spheres, not bonded and not guide",
        "set sphere_scale, 0.5",
        "set stick_radius, 0.1",
        "bg_color white",
        "orient",
    ]
    return "\n".join(lines) + "\n"


def _vmd(count: int) -> str:
    lines = [
        "# Opens the states' structures, from this folder: vmd -e view.tcl",
        "color Display Background white",
    ]
    for state in range(count):
        number = _FIRST_FREE_VMD_COLOUR + state % _FREE_VMD_COLOURS
        colour = " ".join(f"{part:.3f}" for part in rgb(state_colour(state)))
        lines += [
            f"mol new state-{state + 1}.pdb waitfor all",
            f"color change rgb {number} {colour}",
            f"mol modcolor 0 top ColorID {number}",
            'if {[[atomselect top "name CA P"] num] >= 4} {',
            "    mol modstyle 0 top Trace 0.2",
            "    mol representation Licorice 0.15",
            '    mol selection "noh and not (same residue as name CA P)"',
            f"    mol color ColorID {number}",
            "    mol addrep top",
            "} else {",
            "    mol modstyle 0 top Licorice 0.1",
            "    mol modselect 0 top noh",
            "}",
            "mol representation VDW 0.5",
            'mol selection "numbonds 0 and not name CA P"',
            f"mol color ColorID {number}",
            "mol addrep top",
            "for {set part 0} {$part < [molinfo top get numreps]} {incr part} {",
            "    mol drawframes top $part 0:[expr {[molinfo top get numframes] - 1}]",
            "}",
        ]
    return "\n".join([*lines, "display resetview"]) + "\n"


def viewer_scripts(count: int) -> dict[str, str]:
    """By file name, for `count` states."""
    return {"view.pml": _pymol(count), "view.tcl": _vmd(count)} if count else {}
