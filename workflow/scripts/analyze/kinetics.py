from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ranndy import kinetics
from ranndy.analysis.files import write_files
from ranndy.core.frames import spread_rows
from ranndy.io.arrays import Dataset, save_arrays
from ranndy.io.models import load
from ranndy.io.provenance import package_versions
from ranndy.io.records import read_json, write_json
from ranndy.io.survey import Survey
from ranndy.kinetics.projection import Projection
from ranndy.kinetics.states import States
from ranndy.launch.job import Job, run
from ranndy.units import readable_time

TRACE_FRAMES = 4000


def headline(projection: Projection, states: States, dataset: Dataset) -> str:
    model, count = projection.model, projection.n_slow
    if not count:
        return "No slow process."
    slowest, low, high = (
        readable_time(frames * dataset.frame_time, dataset.time_unit)
        for frames in (model.timescales_[0], *model.timescale_intervals()[0])
    )
    return (
        f"The slowest process takes {slowest} (95% interval: {low} to {high}), and the data "
        f"falls into {states.n_states} state{'s' * (states.n_states > 1)}."
    )


def trace(projection: Projection, states: States, dataset: Dataset) -> dict[str, Any]:
    """Evenly spread frames, with their bands and states."""
    model, total = projection.model, sum(dataset.lengths)
    frames = spread_rows(dataset.runs(), TRACE_FRAMES)
    places = np.linspace(0, total - 1, len(frames)).astype(int)
    return {
        "trace_times": places * dataset.frame_time,
        "trace": model.transform(frames),
        "trace_bands": model.eigenfunction_bands(frames),
        "trace_states": np.concatenate(states.labels)[places],
        "run_starts": np.cumsum([0, *dataset.lengths[:-1]]) * dataset.frame_time,
    }


def main(job: Job) -> None:
    job.say("Finding states and checking the model")
    survey = Survey.from_json(Path(job.input.survey).read_text(encoding="utf-8"))
    dataset, model = Dataset.load(job.input["index"]), load(job.input.model)
    step, n_modes = dataset.frame_time, model.n_components - 1
    coordinates = np.split(np.load(job.input.coordinates), np.cumsum(dataset.lengths)[:-1])
    projection = Projection(model, coordinates)
    states = kinetics.metastable_states(projection, job.params.options["n_states"])
    implied = kinetics.implied_timescales(projection)
    test = kinetics.chapman_kolmogorov(projection, states)
    surface = kinetics.free_energy_surface(projection, (1, 2)[:n_modes])
    drivers = kinetics.driving_features(model, dataset.runs(), survey.labels)
    structures = write_files(Path(job.output.listing), survey, dataset, projection, states)
    save_arrays(
        job.output.numbers,
        **trace(projection, states, dataset),
        lags=implied.lags * step,
        implied=implied.timescales * step,
        implied_intervals=implied.intervals * step,
        test_lags=test.lags * step,
        predicted=test.predicted,
        observed=test.observed,
        observed_half_widths=test.half_widths,
        free_energy=surface.energy,
        free_energy_edges=surface.edges,
    )
    warnings = [text for path in job.input.warnings for text in read_json(path)]
    summary = {
        "format_version": 1,
        "headline": headline(projection, states, dataset),
        "verdict": [asdict(f) for f in kinetics.verdict(projection, states, implied, test)],
        "warnings": list(dict.fromkeys(dataset.warnings + warnings)),
        "eigenvalues": model.eigenvalues_,
        "eigenvalue_intervals": model.eigenvalue_intervals(),
        "timescales": model.timescales_ * step,
        "timescale_intervals": model.timescale_intervals() * step,
        "n_slow_modes": projection.n_slow,
        "time_unit": dataset.time_unit,
        "lag": model.lag * step,
        "lag_frames": model.lag,
        "lag_was_chosen": dataset.lag is None,
        "suggested_lag": implied.suggested_lag * step,
        "stride": survey.stride,
        "n_frames": sum(dataset.lengths),
        "n_runs": len(dataset.spans),
        "n_features": dataset.n_features,
        "features": survey.features,
        "arrangement": survey.arrangement,
        "notes": survey.notes,
        "simulated": job.params.settings["stand_in"],
        "n_states": states.n_states,
        "populations": states.populations,
        "transition_counts": states.transition_counts,
        "passage_times": states.passage_times * step,
        "structures": structures,
        "chapman_kolmogorov_passed": test.passed,
        "driving_features": drivers,
        "basis": getattr(model.basis_, "choice_", {"kind": "paper", "rank": model.rank_ - 1}),
        "provenance": {
            "config": job.params.settings,
            "seed": model.seed_,
            "versions": package_versions(),
            "sha256": read_json(job.input.checksums),
        },
    }
    write_json(job.output.summary, summary)


run(main)
