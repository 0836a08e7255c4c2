"""The changes that put a model into a plant file.

Its gain and offset go into `power_kw`, so that the table holds settled powers and the
`power_model` has a gain of 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from twin.cycle import Floats
from twin.equipment import MAX_MODEL_ORDER, Actuator, Machine, Pump
from twin.errors import InputError
from twin.identification import resample
from twin.identification.fit import LEAST_FIT_PERCENT, Identified
from twin.identification.model import Model
from twin.identification.target import Target
from twin.plant_edit import Changes, Key

_MOST_CHANGE = 30  # the factor between old and new powers beyond which a unit is suspected
_OVERSHOOT = 1.05


@dataclass(frozen=True)
class Carried:
    changes: Changes
    powers_kw: list[float]
    notes: list[str]


def carry_over(target: Target, found: Identified) -> Carried:
    """Raises InputError if the model should not be trusted with a plant."""
    model, consumer, notes = found.model, target.consumer, list[str]()
    if found.tested.fit_percent < LEAST_FIT_PERCENT:
        raise InputError(
            f"the model fits only {found.tested.fit_percent:.0f} % of the data it was tested on, "
            "so no plant file is written. Run it without --plant and with --report to see why."
        )
    powers = _powers(target, found, notes)
    changes: dict[Key, object] = {("power_lag_s",): None, ("power_model",): None}
    if model.order or model.delay_s:
        changes["power_model",] = _power_model(model, target.step_s, notes)
    if isinstance(consumer, Machine):
        changes |= {("cycle", n, "power_kw"): kw for n, kw in enumerate(powers)}
    else:
        changes["power_kw",] = powers
        notes += _start_notes(consumer, model)
    if isinstance(consumer, Pump) and consumer.hydraulics and target.cell.coolant:
        flows = consumer.flows_l_min(target.cell.coolant.density_kg_m3)
        changes |= {("hydraulics",): None, ("flow_l_min",): [_rounded(flow, 6) for flow in flows]}
        notes.append("flow_l_min replaces hydraulics, so that the new powers change no flow.")
    return Carried({(*target.key, *key): value for key, value in changes.items()}, powers, notes)


def _powers(target: Target, found: Identified, notes: list[str]) -> list[float]:
    model, old = found.model, target.powers_kw
    if model.gain <= 0:
        raise InputError(
            f"the output falls as the input rises (gain {model.gain:.3g}), so it is not the power "
            f"of {target.id}. Check the columns, and the meter's sign."
        )
    new = model.offset + model.gain * (old if found.powers is None else found.powers)
    if not old.max() / _MOST_CHANGE <= new.max() <= old.max() * _MOST_CHANGE:
        raise InputError(
            f"{target.id} would draw {new.max():.4g} kW, where the plant file has {old.max():g} "
            "kW. Give --unit if the output is not in kW, or correct power_kw first."
        )
    if found.rare_levels and isinstance(target.consumer, Actuator):
        new[found.rare_levels] = old[found.rare_levels]
        rare = ", ".join(f"{target.consumer.levels[n]:g}" for n in found.rare_levels)
        notes.append(f"power_kw stays as it was at levels that the record hardly has: {rare}.")
    if new.min() < -0.01 * new.max():
        notes.append(f"A power of {new.min():.3g} kW is written as 0. Check the meter's zero.")
    decimals = 3 - math.floor(math.log10(new.max()))
    return [round(max(0.0, kw), decimals) for kw in new.tolist()]


def _power_model(model: Model, step_s: float, notes: list[str]) -> dict[str, object]:
    stepped = resample.at_step(model, step_s)
    if not resample.is_exact(model, step_s):
        notes.append(
            f"The delay needs more than {MAX_MODEL_ORDER} states at step_s = {step_s:g}, so a "
            "filter with the same mean delay stands for it. That keeps the energy, but rounds the "
            f"response to a step by up to {resample.step_error(model, step_s):.0%} of the step. "
            "A longer step_s needs fewer states."
        )
    a, b, c = [_written(row) for row in stepped.a], _written(stepped.b), _written(stepped.c)
    return {"step_s": step_s, "a": a, "b": b, "c": c, "d": _written(np.array([stepped.d]))[0]}


def _start_notes(actuator: Actuator, model: Model) -> list[str]:
    if not (actuator.start_kj and model.order):
        return []
    step_s = resample.settling_s(model) / 1000
    if resample.step_response(model.normalised(), step_s, 1000).max() < _OVERSHOOT:
        return []
    return ["The model has a peak at each start. If start_kj stood for that peak, lower it."]


def _written(values: Floats) -> list[float]:
    return [0 if abs(value) < 1e-18 else _rounded(value, 13) for value in values.tolist()]


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
