"""The rates of fixed states at another step of the hidden chain, and how they depend on it."""

from dataclasses import replace

import numpy as np

from ranndy.errors import InputError
from ranndy_app.kinetics.hidden_chain import refitted_at
from ranndy_app.kinetics.lags import ImpliedTimescales
from ranndy_app.kinetics.projection import Projection
from ranndy_app.kinetics.states import States, measured_states
from ranndy_app.kinetics.thresholds import LONGEST_GIVEN_STEP
from ranndy_app.kinetics.transition_network import TransitionNetwork

_FACTOR = 3  # between the steps that are compared
_STEPS_IN_A_RUN, _REPLICATES = 4, 200


def at_kinetic_lag(projection: Projection, states: States, step: int) -> States:
    """The same states in the same order, with all of their kinetics from moves over `step`."""
    fastest = states.network.timescales().value.min()
    if step > max(LONGEST_GIVEN_STEP * fastest, states.network.step):
        raise InputError(
            f"The kinetic lag is {step / fastest:.2f} times the fastest timescale between the "
            f"states, whose rates it cannot then show. Use a shorter --kinetic-lag, of at most "
            f"{LONGEST_GIVEN_STEP} times that timescale, or fewer --states."
        )
    chain = refitted_at(states.chain, states.cells, projection.starts, step)
    labels, own_levels = np.concatenate(states.labels), bool(chain.levels.size)
    measured = measured_states(projection, chain, states.cells, labels, own_levels=own_levels)
    return replace(measured, levels=states.levels, unsteady=states.unsteady)


def timescales_by_step(projection: Projection, states: States) -> ImpliedTimescales:
    """At the step that is used, and at shorter and longer ones that a user may ask for."""
    used, level = states.network.step, states.network.level
    fastest = states.network.timescales().value.min()
    longest = min(LONGEST_GIVEN_STEP * fastest, projection.longest_run / _STEPS_IN_A_RUN)
    steps = np.unique(np.round(used * float(_FACTOR) ** np.arange(-4, 6)).clip(1).astype(int))
    steps = steps[steps <= max(longest, used)]

    def network(step: int) -> TransitionNetwork:
        if step == used:
            return states.network
        chain = refitted_at(states.chain, states.cells, projection.starts, step)
        moves = chain.expect(states.cells, projection.starts, doubles=True).moves
        return TransitionNetwork.measure(moves, states.transition_counts, step, level, _REPLICATES)

    values, intervals = zip(*(network(int(step)).timescales() for step in steps), strict=True)
    return ImpliedTimescales(steps, np.array(values), np.array(intervals))
