# The paper's experiments. schema.yaml describes every key and holds the defaults.
results: results
seed: 0

network:
  widths: [256, 512, 256]
  activation: tanh
vampnet:
  epochs: 100
ensemble:
  members: 100

langevin:
  ornstein_uhlenbeck:
    title: Ornstein-Uhlenbeck
    potential: ornstein_uhlenbeck
    alpha: 1
    beta: 4
    lag: 0.5
    pairs: 20000
    data_sets: 5 # a median of five stands if any two are lucky or unlucky
    ranndy_data_sets: 21 # its fits are cheap
    n_components: 4
    figures: [spectrum]
  lemon_slice:
    title: Lemon slice
    potential: lemon_slice
    wells: 5
    beta: 2
    lag: 0.2
    pairs: 20000
    n_components: 5
    figures: [potential, clusters]
  triple_well:
    title: Triple well
    potential: triple_well
    beta: 1.68335998653312 # 2 / 1.09^2
    lag: 0.5
    pairs: 20000
    n_components: 3
    figures: [potential, ensemble]

quantum:
  harmonic_oscillator:
    title: Harmonic oscillator
    potential: x**2 / 2
    domain: [[-5, 5]]
    points: 1000
    n_components: 4

flows:
  bickley_jet:
    title: Bickley jet
    particles: 15000
    lag: 40
    n_components: 9

proteins:
  chignolin:
    title: Chignolin
    folder: null # DESRES-Trajectory_CLN025-0-protein
    stand_in: hairpin
  nug2:
    title: NuG2
    folder: null # DESRES-Trajectory_NuG2-0-protein
    stand_in: fold
    ensemble: true

stand_ins:
  hairpin:
    runs: 4
    frames: 13500
    steps_per_frame: 900
    clearly_folded: 0.9
    clearly_unfolded: 0.5
  fold:
    runs: 4
    frames: 23000
    steps_per_frame: 600
    clearly_folded: 0.7
    clearly_unfolded: 0.4
