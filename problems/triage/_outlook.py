"""What an index rule knows about each class at a time, in a form that compiled code can read."""

from __future__ import annotations

import math

import numpy as np

from sdp._support.kernel import kernel
from sdp.problems._core.laws import TIE, VANISHED
from sdp.problems.triage._inputs import Incident
from sdp.problems.triage._rewards import Decay, Polyline

# The rows of an outlook, which has a column per class i. HAZARD is -log P[alive]. Row LOSS + j,
# where present, is the reward that one waiting patient stands to lose while class j is treated.
REWARD, DECAY, DEATH_RATE, HAZARD, LOSS = range(5)


def outlooks(incident: Incident, *, losses: bool) -> tuple[np.ndarray, np.ndarray]:
    """Times (T,) and a table (T, rows, K) for `look`.

    Where formulas serve there are no times, and the table's one entry holds their parameters.
    """
    classes = incident.classes
    rows = LOSS + (len(classes) if losses else 0)
    if incident.memoryless_lives and all(isinstance(group.reward, Decay) for group in classes):
        table = np.zeros((1, rows, len(classes)))
        table[0, :3] = np.transpose(
            [(g.reward.final, g.reward.initial - g.reward.final, g.reward.rate) for g in classes]
        )
        table[0, 3] = incident.death_rates
        return np.empty(0), table

    times = _times(incident)
    table = np.empty((len(times), rows, len(classes)))
    for column, group in zip(table.T, classes):
        column[REWARD] = reward = group.reward(times)
        column[DECAY] = -group.reward.slope(times) / np.maximum(reward, 1e-300)
        # The mean remaining life interpolates well where its reciprocal does not.
        column[DEATH_RATE] = life = group.lifetime.remaining(times)
        if group.lifetime.is_exponential:
            column[HAZARD] = times / group.lifetime.mean
        else:
            column[HAZARD] = -np.log(np.maximum(group.lifetime.survival(times), 1e-300))
        for row, service_rate in zip(column[LOSS:], incident.service_rates):
            rates = service_rate + 1 / life
            row[:] = reward - service_rate / rates * group.reward.after_wait(times, rates)
    return times, table


def _times(incident: Incident) -> np.ndarray:
    latest = max(group.lifetime.beyond(VANISHED) for group in incident.classes)
    earliest = 1e-3 / max(*incident.service_rates, *incident.death_rates)
    parts = [np.zeros(1), np.geomspace(earliest, max(latest, incident.workload), 4000)]
    for group in incident.classes:
        if not group.lifetime.is_exponential:
            parts.append(group.lifetime.knots())
        if group.lifetime.law is None:
            parts.append(group.lifetime.atoms * (1 - 2 * TIE))
        if isinstance(group.reward, Polyline):
            parts.append(group.reward.times)
            if not group.reward.error:
                parts.append(np.nextafter(group.reward.times, 0))
    return np.unique(np.concatenate(parts))


@kernel(error_model="numpy", forceinline=True)
def look(
    now: np.ndarray, time: float, times: np.ndarray, table: np.ndarray, service_rates: np.ndarray
) -> None:
    """Fill `now`, (rows, K), with the outlook at `time`."""
    rows, classes = now.shape
    if len(times) == 0:
        for i in range(classes):
            floor, rate, death_rate = table[0, 0, i], table[0, 2, i], table[0, 3, i]
            fading = table[0, 1, i] * math.exp(-rate * time) if rate else 0.0
            now[REWARD, i] = floor + fading
            now[DECAY, i] = rate * fading / (floor + fading) if floor else rate
            now[DEATH_RATE, i] = death_rate
            now[HAZARD, i] = death_rate * time
            for j in range(rows - LOSS):
                either = death_rate + service_rates[j]
                lost = floor * death_rate / either + fading * (rate + death_rate) / (rate + either)
                now[LOSS + j, i] = lost
    else:
        knot = min(int(np.searchsorted(times, time, side="right")), len(times) - 1) - 1
        part = min((time - times[knot]) / (times[knot + 1] - times[knot]), 1.0)
        for i in range(classes):
            for row in range(rows):
                before = table[knot, row, i]
                now[row, i] = before + part * (table[knot + 1, row, i] - before)
            now[DEATH_RATE, i] = 1 / now[DEATH_RATE, i]
