# Where the paper shows each result. `letters` has one for each of our panels, or a space where a
# panel continues the one before. Without it, they run from a. Anything else is numbered S1, S2, ...
ornstein_uhlenbeck:
  spectrum: {number: 2}
lemon_slice:
  potential: {number: 3a, letters: a}
  clusters: {number: 3b, letters: b}
triple_well:
  potential: {number: 3c, letters: c}
  ensemble: {number: 3d-f, letters: d ef}
harmonic_oscillator:
  levels: {number: 4}
chignolin:
  folding_states: {number: 5}
  folding_trace: {number: 7a, letters: a}
nug2:
  folding_states: {number: 6}
  folding_trace: {number: 7b, letters: b}
  folding_spread: {number: 7c, letters: c}
bickley_jet:
  flow: {number: 8}
  coherent_sets: {number: 9}
table:
  run_times: {number: 2}
  proteins: {number: 3}
