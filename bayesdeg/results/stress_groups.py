"""Units grouped by the stress that they were under."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesdeg.laws.profile import Profile, Stress, describe_stress
from bayesdeg.readings import Readings
from bayesdeg.readings.histories import Histories
from bayesdeg.readings.memo import memoised


@dataclass(frozen=True)
class StressGroup:
    label: str
    stress: Stress  # constants, or a profile that lasts to the group's last reading
    units: tuple[str, ...]


def stress_groups(data: Readings, columns: Sequence[str]) -> list[StressGroup]:
    """Constant levels in ascending order, then each distinct history of changing stress."""
    return list(_groups(data, *columns))


@memoised
def _groups(data: Readings, *columns: str) -> list[StressGroup]:
    if not columns:
        return [StressGroup("all units", None, data.units)]
    members: dict[tuple, list[str]] = {}
    ends: dict[tuple, float] = {}
    rows = data.stress_history(columns)
    histories, last_times = Histories.of_readings(rows, [*columns]), rows.groupby("unit", sort=False)["time"].max()
    levels = histories.stress.to_numpy().tolist()
    for index, (unit, last) in enumerate(last_times.items()):
        own = histories.steps(index)
        key = (tuple(histories.begins[own][1:]), tuple(map(tuple, levels[own])))
        members.setdefault(key, []).append(str(unit))
        ends[key] = max(ends.get(key, 0.0), last)
    groups = []
    for key in sorted(members):
        (switches, steps), units = key, tuple(members[key])
        stress: Stress = dict(zip(columns, steps[0], strict=True))
        label = describe_stress(stress)
        if switches:
            values = dict(zip(columns, zip(*steps, strict=True), strict=True))
            stress = Profile(np.diff([0.0, *switches, ends[key]]), False, **values)
            label = f"unit {units[0]}" + (f" and {len(units) - 1} like it" if len(units) > 1 else "")
        groups.append(StressGroup(label, stress, units))
    return groups
