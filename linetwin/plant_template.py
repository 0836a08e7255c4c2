"""The file that `init` writes: a built-in plant, with every key explained above its table."""

from twin.plantfile import built_in_text

_TOP = """\
A linetwin plant file. After editing it, run `linetwin check` on it.
Above each table is a list of its keys. A key shown with a value is optional, with that default.
  format                 version of this file's format: 1
  name = "Plant"         the plant's name in reports
  power_limit_kw         optional: keeps the mean power of each period, all cells together, under it
  [control]              optional: timing, and the controller's choices
  [[cells]]              one for each cell"""

_ACTUATOR = """\
  name                   its name in node ids
  levels                 the setpoints it accepts; the first is off, or unloaded
  power_kw               power at each level
  start_kj = 0           energy lost at each start
  min_on_s = 0           shortest run
  min_off_s = 0          shortest rest
  max_starts_per_hour    optional: keeps starts at least 3600 / this many seconds apart
  power_lag_s = 0        time constant with which power follows a change
  power_model            optional, in place of the lag: x' = a x + b u, power = c x + d u, as in
                         { step_s = 0.1, a = [[0.8]], b = [0.2], c = [1], d = 0 }"""

_ABOVE = {
    "[control]": """\
Timing, and the controller's choices.
  period_s = 1           time from one decision to the next
  step_s = 0.1           one step of the twin; a period is a whole number of steps
  horizon = 28           periods planned ahead
  encoding = "rounding"  how levels become variables: rounding, binary or polyhedral
  solver = "cbc"         cbc, bonmin, highs or dp
  objective = "economic" energy, plus a value on the stock and the actuators' state at the
                         horizon's end; "horizon" counts only energy within the horizon
  demand_reserve = 0     a sudden rise in demand to keep stock for, as a share of the mean""",
    "[[cells]]": """\
A cell: machines that share their supplies. Repeat from here down for each further cell.
  name                   the first part of its node ids
  power_limit_kw         optional: keeps its mean power in each period, machines included, under it
  [cells.air], [cells.coolant]  its supplies: either, or both
  [[cells.machines]]     one for each machine""",
    "[cells.air]": """\
The air receiver. Pressures are gauge, and flows are free air.
  volume_l               the receiver and its pipes
  temperature_c = 20     of the air in the receiver
  min_bar, max_bar       the limits to keep
  initial_bar            pressure at time zero
  leak_l_min = 0         leak at 7 bar; it follows the absolute pressure
  [[cells.air.compressors]]  one for each compressor""",
    "[[cells.air.compressors]]": f"""\
A compressor.
{_ACTUATOR}
  flow_l_min             delivery at each level; 0 at the first
  rated_bar              optional: the pressure at which power_kw holds
  power_rise_per_bar = 0 share of power added for each bar above rated_bar
  switch_bar             local control: [on below, off above]""",
    "[cells.coolant]": """\
The coolant loop: clean tank, machines, dirty tank, pumps, and the clean tank again.
  density_kg_m3 = 1000   used by a pump's hydraulics
  return_delay_s = 0     time from the machines to the dirty tank
  clean_tank, dirty_tank each with:
    area_m2              its floor area
    min_m, max_m         the limits to keep
    initial_m            level at time zero
  [[cells.coolant.pumps]]  one for each pump""",
    "[[cells.coolant.pumps]]": f"""\
A pump, from the dirty tank to the clean one.
{_ACTUATOR}
  flow_l_min             flow at each level; 0 at the first
  hydraulics             in place of flow_l_min, works the flows out from power_kw, with:
    efficiency           hydraulic power over electric power, up to 1
    pressure_rise_kpa    across the pump
    friction_head_m = 0  loss in the pipes
  switch_m               local control on the clean tank: [on below, off above]""",
    "[[cells.machines]]": """\
A machine that repeats one cycle.
  name                   its name in node ids
  offset_s = 0           position in the cycle at time zero
  position_signal = true false if the plant has no signal for the position in the cycle
  power_lag_s = 0, power_model  optional, as for a compressor or a pump
  cycle                  its phases in order, each with:
    name = "phase"       a label
    duration_s           how long it lasts
    power_kw = 0, air_l_min = 0, coolant_l_min = 0  what it draws meanwhile""",
}


def commented_plant(built_in: str) -> str:
    """The text of a built-in plant, with a guide to each table above its first use."""
    guides = dict(_ABOVE)
    lines = [*_as_comment(_TOP), ""]
    for line in built_in_text(built_in).splitlines():
        lines += [*_as_comment(guides.pop(line, "")), line]
    return "\n".join(lines) + "\n"


def _as_comment(text: str) -> list[str]:
    return [f"# {line}" for line in text.splitlines()]
