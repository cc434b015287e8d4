import numpy as np
from paper_models import paper_basis

from ranndy.io.arrays import save_arrays
from ranndy.io.models import save
from ranndy.launch.job import Job, run
from ranndy.operators.ensemble import alignment, degenerate_groups
from ranndy.operators.formulas import potential_from_formula
from ranndy.operators.schrodinger import Schrodinger
from ranndy.systems.references import grid_points, oscillator_states, quantum_states


def main(job: Job) -> None:
    system = job.params.system
    formula, count, box = system["potential"], system["n_components"], np.array(system["domain"])
    rng = np.random.default_rng(job.seed(job.params.seed, "points"))
    model = Schrodinger(
        formula,
        n_components=count,
        basis=paper_basis(job),
        domain=system["domain"],
        random_state=job.params.seed,
    )
    save(
        model.fit(rng.uniform(box[:, 0], box[:, 1], (system["points"], len(box)))), job.output.model
    )

    size, potential = 300 if len(box) == 1 else 64, potential_from_formula(formula, len(box))
    grid = grid_points(box, size)
    if len(box) == 1 and np.allclose(potential(grid), grid[:, 0] ** 2 / 2):
        levels, states = np.arange(count) + 0.5, oscillator_states(grid[:, 0], count)
    else:
        levels, states = quantum_states(potential, box, count, size)
    learned = model.transform(grid)
    learned = learned @ alignment(learned, states, degenerate_groups(levels - levels[0], 1e-3))
    save_arrays(
        job.output.numbers,
        grid=grid,
        levels=model.eigenvalues_,
        exact_levels=levels,
        states=learned,
        exact_states=states,
    )


run(main)
