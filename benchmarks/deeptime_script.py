"""What a deeptime user writes for alanine dipeptide: python deeptime_script.py TOP FILES..."""

import sys

import mdtraj
import numpy as np
from deeptime.clustering import KMeans
from deeptime.decomposition import TICA
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import BayesianMSM, MaximumLikelihoodMSM

LAGS, LAG = (1, 2, 5, 10, 20, 50), 5


def main(topology_file: str, *files: str) -> None:
    topology, runs = mdtraj.load_topology(topology_file), []
    for file in files:
        frames = mdtraj.load(file, top=topology)
        # The molecule is whole, and mdtraj's handling of the box would triple the script's time.
        torsions = (mdtraj.compute_phi, mdtraj.compute_psi)
        angles = np.hstack([compute(frames, periodic=False)[1] for compute in torsions])
        runs.append(np.hstack([np.cos(angles), np.sin(angles)]))
    tica = TICA(lagtime=LAG).fit(runs).fetch_model()
    projected = [tica.transform(run) for run in runs]
    centres = KMeans(75, fixed_seed=1).fit(np.concatenate(projected)).fetch_model()
    labels = [centres.transform(run) for run in projected]
    models = {lag: MaximumLikelihoodMSM(lagtime=lag).fit(labels).fetch_model() for lag in LAGS}
    states = models[LAG].pcca(3)
    counts = TransitionCountEstimator(LAG, "effective").fit(labels).fetch_model()
    posterior = BayesianMSM(n_samples=100).fit(counts.submodel_largest()).fetch_model()
    print([model.timescales(2) for model in models.values()])
    print(states.coarse_grained_stationary_probability, posterior.gather_stats("timescales", k=2).R)


if __name__ == "__main__":
    main(*sys.argv[1:])
