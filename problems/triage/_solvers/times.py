"""Where in time the solvers look: how far, at which points, and which points must be hit."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import logsumexp

from sdp.problems._core.laws import TIE, VANISHED
from sdp.problems.triage._inputs import Incident, PatientClass
from sdp.problems.triage._rewards import Decay

# A jump gets a point on each side, this far apart relative to the latest jump.
_GAP = 1e-8
_MOST_JUMPS = 60
_MOST_ECHOES = 200
_MOST_EXACT_TIMES = 50_000
_MOST_EARLY_TIMES = 1000
_LIFETIME_LEVELS = np.array([0.001, 0.02, 0.16, 0.5, 0.84, 0.98, 0.999])


def snapped(times: np.ndarray) -> np.ndarray:
    """`times` to 12 significant digits, so that three services of 0.1 end at 0.3."""
    scale = 10.0 ** (11 - np.floor(np.log10(np.maximum(times, 1e-200))))
    return np.rint(times * scale) / scale


def horizon(incident: Incident, start: float, chance: float) -> float:
    """A time at which fewer than `chance` patients, on average, still wait."""
    share = chance / incident.patients
    all_dead = start
    for group in incident.classes:
        if group.lifetime.is_exponential:
            all_dead = max(all_dead, start + group.lifetime.beyond(share))
        elif (alive := float(group.lifetime.survival(start))) > VANISHED:
            all_dead = max(all_dead, group.lifetime.beyond(share * alive))
    shortest = 1e-3 / incident.service_rates.max()
    return max(min(all_dead, start + _longest_work(incident, share)), start + shortest)


def _longest_work(incident: Incident, chance: float) -> float:
    """A time that treating everyone exceeds with probability `chance` at most.

    Half of the chance goes to cutting off each service law, and half to Chernoff's bound.
    """
    tilts = np.geomspace(1e-6, 1e3, 120) * incident.patients / incident.workload
    exponent = np.full(len(tilts), -math.log(chance / 2))
    surely = 0.0
    for group in incident.classes:
        longest = group.service.beyond(chance / 2 / incident.patients)
        edges = np.geomspace(min(group.service.mean, longest) / 100, longest, 200)
        masses = np.maximum(-np.diff(group.service.survival(edges), prepend=1), 0)
        exponent += group.count * logsumexp(np.outer(tilts, edges), b=masses, axis=1)
        surely += group.count * longest
    return min(surely, float(np.min(exponent / tilts)))


def exact_times(times: np.ndarray, group: PatientClass, end: float) -> np.ndarray | None:
    """`times`, and all up to `end` that the class's services can add. None if they are too many."""
    newest, known = times, snapped(times)
    for _ in range(group.count):
        if len(newest) * len(group.service.atoms) > 40 * _MOST_EXACT_TIMES:
            return None
        sums = np.add.outer(newest, group.service.atoms).ravel()
        keys, firsts = np.unique(snapped(sums), return_index=True)
        fresh = (keys <= end * (1 + TIE)) & ~np.isin(keys, known)
        if not fresh.any():
            break
        newest = sums[firsts[fresh]]
        times, known = np.append(times, newest), np.append(known, keys[fresh])
        if len(times) > _MOST_EXACT_TIMES:
            return None
    return np.sort(times)


def early_times(incident: Incident, start: float, end: float) -> np.ndarray:
    """Where the first few fixed or sampled services can end. These are the likeliest such times."""
    services = [group.service for group in incident.classes]
    choices = [law.atoms for law in services if _is_few(law.atoms)]
    times = np.array([float(start)])
    for _ in range(incident.patients if choices else 0):
        more = np.add.outer(times, np.concatenate([[0], *choices])).ravel()
        more = more[np.unique(snapped(more), return_index=True)[1]]
        more = more[more <= end]
        if len(more) == len(times) or (len(more) > _MOST_EARLY_TIMES and len(times) > 1):
            break
        times = more
    return times


def stays_on(times: np.ndarray, group: PatientClass, end: float) -> np.ndarray:
    """Whether the class's service, started at each of `times`, surely ends on one or past `end`."""
    stays = np.full(len(times), _is_few(group.service.atoms))
    for atom in group.service.atoms if stays.any() else ():
        ends = times[stays] + atom
        nearest = times[np.searchsorted(times, ends * (1 + TIE), side="right") - 1]
        stays[stays] = (ends <= nearest * (1 + TIE)) | (ends > end)
    return stays


def _is_few(atoms: np.ndarray | None) -> bool:
    return atoms is not None and len(atoms) <= _MOST_EARLY_TIMES


def jumps(incident: Incident) -> np.ndarray:
    """The times at which a reward or a chance of being alive drops at once, but for slight ones."""
    found = [np.empty(0)]
    for group in incident.classes:
        drops = [] if isinstance(group.reward, Decay) else [group.reward.jumps()]
        if group.lifetime.law is None:
            drops.append((group.lifetime.atoms, group.lifetime.weights))
        for times, heights in drops:
            found.append(times if len(times) <= _MOST_JUMPS else times[heights > 1 / _MOST_JUMPS])
    return np.unique(np.concatenate(found))


class Mesh:
    """Times from `start` to `end`, further apart later on. Each level halves the steps.

    `delays` are sums of services that have a probability of their own. Each makes the value jump
    that long before the data do.
    """

    def __init__(self, incident: Incident, start: float, end: float, delays: np.ndarray) -> None:
        scales = [incident.workload / 2, (end - start) / 4, *(1 / incident.death_rates)]
        features = []
        for group in incident.classes:
            if not group.lifetime.is_exponential:
                features.append(group.lifetime.quantile(_LIFETIME_LEVELS))
            if not isinstance(group.reward, Decay):
                features.append(_bends(group.reward.times, group.reward.values))
            elif group.reward.rate:
                scales.append(1 / group.reward.rate)
        scale = min(scales)
        stretch = math.log1p((end - start) / scale)
        graded = start + scale * np.expm1(np.linspace(0, stretch, 12 + math.ceil(6 * stretch)))

        drops = jumps(incident)
        drops = drops[drops <= end * (1 + TIE)]
        self._gap = _GAP * drops.max(initial=0)
        echoes = np.subtract.outer(drops, delays).ravel()
        echoes = snapped(echoes[echoes > start])
        echoes = np.setdiff1d(echoes, snapped(drops))
        drops = np.append(drops, echoes) if len(echoes) <= _MOST_ECHOES else drops
        drops = drops[drops > start + 2 * self._gap]

        times = np.concatenate([graded[1:-1], *features])
        times = np.append(snapped(times[(times > start) & (times < end)]), end)
        clear = np.all(abs(times[:, None] - drops) > 4 * self._gap, axis=1)
        self._coarsest = np.unique(
            np.concatenate([[start], times[clear], drops, drops - self._gap])
        )

    def times(self, level: int) -> np.ndarray:
        times = self._coarsest
        for _ in range(level):
            wide = np.flatnonzero(np.diff(times) > 1.5 * self._gap)
            times = np.insert(times, wide + 1, (times[wide] + times[wide + 1]) / 2)
        return times

    def alive(self, incident: Incident, times: np.ndarray) -> np.ndarray:
        """As `alive`, but sampled lifetimes are averaged around each time.

        Read at the times alone, every death would move by up to half a step.
        """
        chances = alive(incident, times)
        steps = np.diff(times)
        middles = np.where(steps > 1.5 * self._gap, times[:-1] + steps / 2, times[1:])
        edges = np.append(middles, times[-1] + steps[-1] / 2)
        for column, group in zip(chances.T, incident.classes):
            if group.lifetime.law is None:
                column[1:] = group.lifetime.mean_survival(edges)
        return chances


def alive(incident: Incident, times: np.ndarray) -> np.ndarray:
    """The chance of being alive at each time, (times, K), up to a factor for each class."""
    return np.column_stack(
        [
            np.exp((times[0] - times) / group.lifetime.mean)
            if group.lifetime.is_exponential
            else group.lifetime.survival(times)
            for group in incident.classes
        ]
    )


def _bends(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The knots of a reward curve, or a few that share its fall evenly."""
    if len(times) <= _MOST_JUMPS:
        return times
    levels = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99]) * (values[0] - values[-1])
    return times[np.searchsorted(values[0] - values, levels)]
