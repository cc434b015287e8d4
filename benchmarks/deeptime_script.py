"""What a deeptime user writes: python deeptime_script.py FEATURES LAG STATES [TOP] FILES..."""

import sys
from typing import Any

import numpy as np
from deeptime.clustering import KMeans
from deeptime.decomposition import TICA
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import BayesianMSM, MaximumLikelihoodMSM


def _of_molecule(features: str, topology_file: str, *files: str) -> list[np.ndarray]:
    import mdtraj

    def torsions(frames: Any) -> np.ndarray:
        # The molecule is whole, and mdtraj's handling of the box would triple the script's time.
        backbone = (mdtraj.compute_phi, mdtraj.compute_psi)
        angles = np.hstack([compute(frames, periodic=False)[1] for compute in backbone])
        return np.hstack([np.cos(angles), np.sin(angles)])

    def contacts(frames: Any) -> np.ndarray:
        """With one atom to a residue, mdtraj's search for the nearest atoms is not needed."""
        pairs = np.transpose(np.triu_indices(frames.n_atoms, 3))
        return mdtraj.compute_distances(frames, pairs, periodic=False)

    topology = mdtraj.load_topology(topology_file)
    measure = {"torsions": torsions, "contacts": contacts}[features]
    return [measure(mdtraj.load(file, top=topology)) for file in files]


def analyze(runs: list[np.ndarray], lag: int, n_states: int) -> None:
    tica = TICA(lagtime=lag, dim=min(runs[0].shape[1], 10)).fit(runs).fetch_model()
    projected = [tica.transform(run) for run in runs]
    centres = KMeans(75, fixed_seed=1).fit(np.concatenate(projected)).fetch_model()
    labels = [centres.transform(run) for run in projected]
    lags = (1, 2, 5, 10, 20, 50)
    models = {lag: MaximumLikelihoodMSM(lagtime=lag).fit(labels).fetch_model() for lag in lags}
    states = models[lag].pcca(n_states)
    counts = TransitionCountEstimator(lag, "effective").fit(labels).fetch_model()
    posterior = BayesianMSM(n_samples=100).fit(counts.submodel_largest()).fetch_model()
    print([model.timescales(2) for model in models.values()])
    print(states.coarse_grained_stationary_probability, posterior.gather_stats("timescales", k=2).R)


def main(features: str, lag: str, n_states: str, *files: str) -> None:
    runs = list(map(np.load, files)) if features == "arrays" else _of_molecule(features, *files)
    analyze(runs, int(lag), int(n_states))


if __name__ == "__main__":
    main(*sys.argv[1:])
