potential: The potential, up to the highest energy that the simulated run visits.
spectrum: >-
  Koopman eigenvalues and eigenfunctions from one simulated run, by the random network and by a
  VAMPnet of the same shape. The intervals cover the finite data and the random basis. Grey dots,
  where there are any, are each method's eigenvalues on other, independent runs. Where the exact
  eigenfunctions are known, a fit with them as its basis shows the floor that such data sets.
clusters: Simulated frames, clustered by k-means on the leading eigenfunctions.
ensemble: >-
  Random networks fitted to one simulated run. Their spread shows only how much the basis matters.
  The interval, which also covers the finite data, is the error bar. Below, the mean eigenfunctions
  at the frames, coloured by their spread.
levels: The lowest levels and states from uniform random points, beside exact ones or a grid's.
folding_states: >-
  Twelve superposed backbones from each state that the random network finds, from blue at the
  N-terminus to red, and how often two residues touch in that state. Grey pairs are no features.
folding_trace: >-
  The second eigenfunction along time. The side with more contacts is called folded. Dotted lines
  part independent runs. Q, the fraction of native contacts, is known only for a stand-in.
folding_spread: >-
  The second eigenfunction by an ensemble of random networks. The spread shows where the basis
  matters, and is no error bar.
flow: >-
  Simulated particles, shaded by their starting x. Two discs are placed by the stream function
  alone, the yellow one on the centre of a vortex and the red one on a saddle between two.
coherent_sets: >-
  The first two non-constant right singular functions at the particles' starting points, and
  k-means clusters of all that were learned, each weighted by its squared singular value. A set
  keeps a fresh particle whose nearest fitted one is in that set both at the start and at the end.
run_times: >-
  Fits to simulated Langevin systems. The error is against the exact spectrum. VAMP-2 is scored on
  an independent run, and higher is better. RaNNDy and the VAMPnet are timed in turns, and their
  times are medians. The VAMPnet is the paper's wide network, trained on the full batch.
proteins: >-
  Fits to folding trajectories. Q is the fraction of native contacts, compared on frames that are
  clearly folded or unfolded. VAMP-2 is scored on the last quarter of each run, after a second fit
  to the rest.
claims: Each claim of the paper, with our value, the tolerance and the verdict that follows.
