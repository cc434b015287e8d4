"""Every threshold that decides an answer: the lag, the number of states, a rate or a verdict."""

import math

# Modes and lags

SLOW_EIGENVALUE = 0.2  # a mode that keeps less over one lag is too fast to be measured at that lag
FAINTEST_EIGENVALUE = 0.05  # noise lowers a slow mode's. Below this, too little of it is signal.
# A short lag will do if its modes keep this share of what a longer lag's own modes reach there.
SHORT_LAG_SHARE = 0.95
PLATEAU_GROWTH = 1.1  # an implied timescale that grows less with the lag is within its usual error
CLEAR_GROWTH = 1.25  # a timescale that grows more, at a longer lag, was only a lower bound
CLEAR_OF_ZERO = 4  # standard errors, before a correlation counts or the pencil may divide by it
# The pencil reads a mode at the longest lag at which this much of its correlation is left. Faster
# motion has then died away, and a faint slow tail has not yet taken over.
CORRELATION_LEFT = 0.85
STATIC_TIMESCALE = 10  # times the longest run: what is slower is a difference between runs

# The score of a barrier

# Of the variance of a cosine, the sharpest step that diffusion shows: what two plateaus leave.
LEFT_BY_DIFFUSION = 1 - 8 / math.pi**2
DIFFUSIVE_GAP = 4  # the widest ratio between two timescales that diffusion alone shows
LEAST_SEPARATION = 3  # spreads between the sides' means. The halves of a Gaussian are 2.65 apart.
FEWEST_PAIRS = 8  # independent ones on each side, for a barrier to be judged at all
FEWEST_CROSSINGS = 5  # smooth wandering can fake fewer, so only their passages can vouch for them
CROSSING_LUCK = 2  # over the root of the crossings, off the score: a few are quick by chance
SELECTION_LUCK = 3  # over the root of the pairs, off the score: the best of many cuts is lucky
MODE_OVERFIT = 0.3  # off a score in the modes, which were fitted to this very data and sharpen it
DIP_ERRORS = 2  # standard errors, by which a density's peaks are lowered and its valleys raised
DIP_RIPPLE = 0.5  # kT off a dip's depth: the ripple that reweighting leaves in a single well

# The score of a border that is seldom crossed

DIFFUSIVE_STEP = 2.8  # usual steps: the size that a passage has merely because it is one
PASSAGE_LUCK = 0.9  # over the root of the passages, off the score: the best of many cuts is lucky
AXIS_OVERFIT = 5  # times the coordinates per frame of the smaller side, off the score
CLEAN_PASSAGES = 1 / 2  # of the best cut's score. One with less may also run through a state.
SHORTEST_STAY = 8  # frames before and after a passage, for it to be no spike
MOST_PASSAGES = 200  # a border with more is left to statistics
STATES_APART = 5  # times the spread within the states: a gap, which slow motion alone leaves seldom
PASSAGE_SHARE = 1 / 2  # of the distance between two states, which the passages must cover
CLEAR_DRIFT = 1  # spreads that they leave uncovered: three standard errors, with thirty passages
# Runs that never meet are in two states if they lie so many times further apart than they wander.
# Less will do if they have settled: their wandering is then under this share of their spread.
FAR_APART, SETTLED_APART, SETTLED_SHARE = 100, 20, 0.4

# The number of states

LEAST_BARRIER = 0.25  # sets of frames with a lower score between them are lumped into one state
FIRM_BARRIER = 0.65  # a lower one is shallow, and may count as detail within a state
BARRIER_MARGIN = 0.05  # this near to a firm barrier, other data or seeds may decide otherwise
HIGH_BARRIER = 1  # far beyond doubt, so no higher score is sought
FLEETING_EIGENVALUE = math.exp(-1 / 3)  # per frame: a process under three frames is hardly seen
DETAIL_SPEEDUP = 1.5  # a process must be so much faster than all that are reported, to be detail
RARE_SHARE = 0.005  # of the frames: a state with fewer counts as shallow, however high its barrier
WELL_SAMPLED = 50  # effective frames. A state to which a bias gave so many does not count as rare.
MOST_STATES = 24  # in the finest level
MOST_DOUBTFUL = 2  # borders that are modest or seldom crossed, in the level that is reported
MOST_SHOWN, HANDFUL = 12, range(3, 8)  # more states than a person reads open with a few main ones

# The hidden Markov model

# Linear coordinates that confuse fewer frames are used alone, since they are the same on any seed.
CLEAR_OVERLAP = 0.1
STEP_GROWTH = 1.05  # its step doubles for as long as that lengthens a timescale by more
LONGEST_STEP = 1 / 2  # of the fastest timescale: longer steps would miss visits
LONGEST_GIVEN_STEP = 2  # of the same, for a user's step. Beyond, noise spoils all of the rates.
FEW_ATTEMPTS = 30  # in one direction. With fewer, each visit is checked for being a failed attempt:
BRIEF_VISIT = 0.1  # it lasts under this share of the state's lifetime,
SHORT_OF_BULK = 0.75  # and stops so many of the state's own spreads short of its mean
MOST_RELABELLED = 0.25  # of the frames of a user's state. A model that overrules more is not used.
LEAST_RATE = 0.1  # of what counting gives, for a transition that was seen, whatever noise does

# Gains, offsets and baselines

RUNS_DIFFER_CHANCE = 1e-3  # of the F-test, below which each run is tried with its own calibration
SHORTEST_CALIBRATED = 50  # frames, for a run to show its own gain and offset
FEWEST_SWITCHES = 2  # in a usual run, for the same
CALIBRATION_GAIN = 0.03  # in log likelihood per frame, for a calibration to be clearly better
# A run that never switches is all noise, which must not be stretched to the size of the switching.
NOISIEST_RUN = 2  # times the usual run
JUMP_SIZE = 3.5  # times the spread of the steps, for a step to be a jump and no baseline's
BASELINE_SHARE = 0.2  # of the variance within the states must be slow, for a baseline to be tried
BASELINE_GAIN = 0.01  # in log likelihood per frame, which a baseline and each state on it must add

# The verdict

ENOUGH_TRANSITIONS = 10  # with fewer, a rate is uncertain by a factor of two, as is its error bar
ENOUGH_EACH_WAY = 5  # of a border that is crossed both ways
# No real system is exactly a Markov chain. A smaller miss is no reason for doubt, however certain.
MARKOV_TOLERANCE = 0.05
# The Chapman-Kolmogorov test must reach this share of the slowest timescale, with narrower bars.
LEAST_REACH, WIDEST_BAR = 0.25, 0.5
# A net flux beyond this many standard errors, and this share of the traffic, is no accident.
NET_FLUX_ERRORS, NET_FLUX_SHARE = 4, 0.1
# Overfit matters once it is both visible and a quarter of a mode's rate.
VISIBLE_OVERFIT, OVERFIT_SHARE = 0.02, 0.25
DRIFT_SHARE = 0.85  # of a mode, explained by a straight line. A single transition gives up to 0.75.
LOWEST_AUTOCORRELATION = -0.2  # reversible dynamics has no negative one. A higher one does no harm.
BEAT_POWER = 30  # times the background. Chance gives the highest of a million frequencies about 14.
FEWEST_SWAPS, SWAP_SHARE = 30, 1 / 3  # beyond chance, and of all jumps, for replica exchange
