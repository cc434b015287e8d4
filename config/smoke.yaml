# Every rule at a small size, merged over config.yaml. It tests the workflow, not the science.
results: results-smoke
timed_threads: 1
timed_turns: 2

network: {widths: [32, 32]}
optimal_basis: {max_iterations: 20}
vampnet: {epochs: 10}
ensemble: {members: 4, batch: 2}

langevin:
  ornstein_uhlenbeck: {pairs: 2000, test_pairs: 2000, data_sets: 2, ranndy_data_sets: 4}
  lemon_slice: {pairs: 2000, test_pairs: 2000, grid: 60}
  triple_well: {pairs: 2000, test_pairs: 2000, grid: 60}
quantum:
  harmonic_oscillator: {points: 300}
flows:
  bickley_jet: {particles: 1000}

proteins:
  chignolin: {ensemble: true}
  nug2: null
stand_ins:
  hairpin: {runs: 1, frames: 3000, frames_per_piece: 1500}

analyses:
  example: {stand_in: hairpin, n_components: 3}
