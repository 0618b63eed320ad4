"""The Markov case as an ordinary `sdp.Model`.

Each event, a death or the end of a treatment, removes one patient, so stage t is the number gone.
The stage then implies the count of the largest class, which is left out of the state. Decay to
zero at rate lambda is a discount: the chance that the next event comes before an exponential
clock of that rate.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

import sdp
from sdp.problems.triage._inputs import Incident

# As `serving`, nobody is in treatment. As `treat`, nobody starts. As `death`, a treatment ends.
NONE = -1

Counts = tuple[int, ...]


def markov_model(incident: Incident) -> sdp.Model:
    """See `Triage.model`."""
    if incident.decay_rate is None:
        raise sdp.ModelError(
            "This incident is not a Markov model: that needs exponential service times and "
            "lifetimes, and rewards that are level or decay to zero at one rate. Use solve()."
        )
    classes = incident.listed
    counts = [group.count for group in classes]
    implied = counts.index(max(counts))
    kept = {f"waiting_{i}": i for i in range(len(classes)) if i != implied}

    def bound(function: Any) -> Any:
        return sdp.bind(function, others=tuple(kept))

    def losing(event: str) -> dict[str, Any]:
        return {
            name: sdp.bind(partial(_less_one, position=i), count=name, leaving=event)
            for name, i in kept.items()
        }

    options = range(NONE, len(classes))
    return sdp.Model(
        horizon=incident.patients,
        state={**{name: range(counts[i] + 1) for name, i in kept.items()}, "serving": options},
        params={
            "patients": incident.patients,
            "implied": implied,
            "implied_count": counts[implied],
            "rewards": np.array([group.reward(0.0) for group in classes], dtype=float),
            "service_rates": np.array([1 / group.service.mean for group in classes]),
            "death_rates": np.array([1 / group.lifetime.mean for group in classes]),
            "decay_rate": incident.decay_rate,
        },
        steps=[
            sdp.Decide(
                # Ties go to the choice listed first, and must go to the class listed last.
                {"treat": options[::-1]},
                allowed=bound(_allowed),
                reward=lambda treat, rewards: 0.0 if treat == NONE else rewards[treat],
                then={
                    **losing("treat"),
                    "serving": lambda serving, treat: serving if treat == NONE else treat,
                },
            ),
            *([sdp.Chance({}, discount=bound(_discount))] if incident.decay_rate else []),
            sdp.Chance(
                {"death": options},
                probability=bound(_probability),
                then={
                    **losing("death"),
                    "serving": lambda serving, death: NONE if death == NONE else serving,
                },
            ),
        ],
    )


def _less_one(count: int, leaving: int, position: int) -> int:
    return count - 1 if leaving == position else count


def _implied_waiting(t: int, others: Counts, serving: int, patients: int) -> int:
    return patients - t - sum(others) - (0 if serving == NONE else 1)


def _waiting(i: int, left: int, others: Counts, implied: int) -> int:
    """The count of class i, when the implied class has `left`."""
    return left if i == implied else others[i - 1 if i > implied else i]


def _allowed(
    treat: int,
    t: int,
    others: Counts,
    serving: int,
    patients: int,
    implied: int,
    implied_count: int,
) -> bool:
    left = _implied_waiting(t, others, serving, patients)
    if left < 0 or left > implied_count:
        return False
    if serving != NONE or treat == NONE:
        return serving != NONE and treat == NONE
    return _waiting(treat, left, others, implied) > 0


def _event_rate(
    left: int, others: Counts, serving: int, implied: int, service_rates: Any, death_rates: Any
) -> float:
    rate = service_rates[serving] + left * death_rates[implied]
    for i in range(len(others)):
        rate += others[i] * death_rates[i if i < implied else i + 1]
    return rate


def _discount(
    t: int,
    others: Counts,
    serving: int,
    patients: int,
    implied: int,
    service_rates: Any,
    death_rates: Any,
    decay_rate: float,
) -> float:
    left = max(_implied_waiting(t, others, serving, patients), 0)
    rate = _event_rate(left, others, serving, implied, service_rates, death_rates)
    return rate / (rate + decay_rate)


def _probability(
    death: int,
    t: int,
    others: Counts,
    serving: int,
    patients: int,
    implied: int,
    implied_count: int,
    service_rates: Any,
    death_rates: Any,
) -> float:
    left = _implied_waiting(t, others, serving, patients)
    if serving == NONE or left < 0 or left > implied_count:
        # No decision leads here, so the shortest row of the table will do.
        return 1.0 if death == NONE else 0.0
    if death == NONE:
        rate = service_rates[serving]
    else:
        rate = _waiting(death, left, others, implied) * death_rates[death]
    return rate / _event_rate(left, others, serving, implied, service_rates, death_rates)
