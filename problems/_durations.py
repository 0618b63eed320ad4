"""The law of a duration, from any of the ways in which a problem may give one."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from sdp._support.errors import ModelError
from sdp.problems._core import fields as _fields
from sdp.problems._core.laws import NEGLIGIBLE_NEGATIVE_MASS, Duration, from_atoms, from_samples

_DISCRETE_TAIL = 1e-14
_MOST_ATOMS = 1_000_000
# Chances that were rounded are still meant as chances, and get the engine's message on their sum.
_ROUNDED_SUM = 0.005


def duration(given: Any, field: str) -> Duration:
    """The law that `given` describes.

    It is a number, a list of samples, a SciPy distribution, a pandas Series of samples or of
    chances, or a table: `{samples = [...]}`, `{log = LOG, procedure = NAME}`, or
    `{distribution = NAME, ...}` with the keys that `_FAMILIES` lists for that name.
    """
    if isinstance(given, Duration):
        return given
    if isinstance(given, Mapping):
        return _from_table(given, field)
    if hasattr(given, "cdf"):
        return _from_scipy(given, field)
    if hasattr(given, "iloc") and given.ndim == 1:
        return _from_series(given, field)
    if _fields.is_list(given):
        return _from_samples(given, field)
    return from_atoms(np.array([_fields.number(given, field)]), np.ones(1))


def turnover(given: Any) -> Duration | None:
    """The law of a problem's `turnover`, if it has one."""
    if isinstance(given, str) and _fields.folded(given) == "log":
        raise ModelError(
            'turnover = "log" needs a log. Add a [log] table to the problem file; in Python, use '
            "read_log(..., room=...).turnover()."
        )
    if isinstance(given, str):
        raise ModelError(
            f'turnover is the text {given!r}. Write a number without quotes, a law, or "log".'
        )
    return None if given is None else duration(given, "turnover")


def _from_log(table: Mapping[str, Any], field: str) -> Duration:
    entries = _fields.keyed(table, field, optional=["log", "procedure", "procedures", "use"])
    named = [entries[key] for key in ("procedure", "procedures") if key in entries]
    if len(named) != 1:
        raise ModelError(f"{field} must give either procedure or procedures. Keep one of them.")
    if "log" not in entries:
        raise ModelError(
            f"{field} names a procedure but no log. Add a [log] table to the problem file; "
            "in Python, use read_log(...).duration(name)."
        )
    # Most problems have no log, and so no use for pandas.
    from sdp.problems.case_logs._log import opened

    names = named[0] if _fields.is_list(named[0]) else named
    names = [_fields.text(name, f"{field}: procedure") for name in names]
    try:
        return opened(entries["log"]).duration(*names, use=entries.get("use"))
    except ModelError as error:
        raise ModelError(f"{field}: {error}") from None


def _from_table(table: Mapping[str, Any], field: str) -> Duration:
    by_key = {_fields.folded(key): value for key, value in table.items()}
    if "distribution" not in by_key:
        if by_key.keys() & {"log", "procedure", "procedures"}:
            return _from_log(table, field)
        if "samples" not in by_key:
            raise ModelError(
                f'{field} needs a distribution, as in {{ distribution = "lognormal", mean = 60, '
                'sd = 20 }, or samples = [...], or procedure = "..." from a log, or a plain number.'
            )
        return _from_samples(_fields.keyed(table, field, required=["samples"])["samples"], field)
    family = _fields.one_of(by_key["distribution"], f"{field}: distribution", _FAMILIES)
    forms = _FAMILIES[family]
    keys = max(forms, key=lambda form: len(set(form) & set(by_key)))
    entries = _fields.keyed(table, field, required=["distribution", *keys])
    values = {
        key: _fields.number(
            entries[key],
            f"{field}: {key}",
            above=0 if key in ("mean", "shape", "scale") and family != "fixed" else None,
        )
        for key in keys
    }
    ordered = [key for key in ("low", "mode", "high") if key in values]
    for lower, upper in zip(ordered, ordered[1:]):  # noqa: RUF007
        if values[lower] > values[upper]:
            raise ModelError(f"{field}: {lower} must not be above {upper}. Swap or correct them.")
    if values.get("sd") == 0 or family == "fixed" or (ordered and values["low"] == values["high"]):
        return duration(values[keys[0]], field)
    try:
        law = forms[keys](**values)
    except (ArithmeticError, ValueError):
        raise ModelError(f"{field}: no {family} law has these values. Check their units.") from None
    return _from_scipy(law, field, family)


def _from_samples(samples: Any, field: str) -> Duration:
    if not _fields.is_list(samples) or len(samples) == 0:
        raise ModelError(f"{field}: samples must be a list of one or more numbers.")
    numeric = isinstance(samples, np.ndarray) and samples.dtype.kind in "iuf" and samples.ndim == 1
    if not (numeric and np.all((samples >= 0) & (samples < np.inf))):
        for position, sample in enumerate(samples, start=1):
            _fields.number(sample, f"{field}: sample {position}")
    return from_samples(samples)


def _from_scipy(given: Any, field: str, family: str = "scipy") -> Duration:
    law = given if hasattr(given, "ppf") else _ClassicInterface(given)
    try:
        with np.errstate(all="ignore"):
            mean, sd, below = float(law.mean()), float(law.std()), float(law.cdf(-1e-300))
    except TypeError:
        raise ModelError(
            f"{field}: give the law its parameters, as in gamma(2, scale=30)."
        ) from None
    if not math.isfinite(mean):
        raise ModelError(f"{field} has no finite mean. Use a law with a lighter tail.")
    _check_sign(below, field)
    if isinstance(getattr(law, "dist", law), stats.rv_discrete) or getattr(law, "discrete", False):
        low, high = law.ppf([_DISCRETE_TAIL, 1 - _DISCRETE_TAIL])
        if not (high - low < _MOST_ATOMS or hasattr(getattr(law, "dist", law), "xk")):
            raise ModelError(f"{field} takes over {_MOST_ATOMS:,} values. Use a continuous law.")
        return _from_chances(given, field)
    if getattr(getattr(law, "dist", None), "name", "") == "expon" and law.support()[0] == 0:
        family = "exponential"
    return Duration(family, mean, sd if sd >= 0 else math.inf, law)


def _from_series(series: Any, field: str) -> Duration:
    """A column of samples or, if it sums to 1, the chances of the durations in its index."""
    if series.dtype.kind in "iuf" and series.index.dtype.kind in "iuf":
        numbered = series.index.tolist() == list(range(len(series)))
        if series.name == "count" and not numbered:
            raise ModelError(
                f"{field} seems to hold counts of durations. Use value_counts(normalize=True), or "
                "list(...) if they are samples."
            )
        if abs(series.sum() - 1) < _ROUNDED_SUM and not (numbered and len(series) == 1):
            if numbered and series.name != "proportion":
                raise ModelError(
                    f"{field} sums to 1, so it could hold samples or the chances of 0, 1, 2 and so "
                    "on. Give list(...) for samples, or scipy.stats.rv_discrete(values=...)."
                )
            return _from_chances(series, field)
    return _from_samples(series, field)


def _from_chances(law: Any, field: str) -> Duration:
    """From a discrete law, in a form that the engine reads."""
    from sdp._interface import as_law

    try:
        values, chances = as_law(law)
    except ModelError as error:
        raise ModelError(f"{field} {error}") from None
    order = np.argsort(values)
    atoms, chances = np.array(values, dtype=float)[order], chances[order]
    _check_sign(chances[atoms < 0].sum(), field)
    _fields.number(atoms[-1], field)
    return from_atoms(atoms[atoms >= 0], chances[atoms >= 0])


def _check_sign(below_zero: float, field: str) -> None:
    if below_zero > NEGLIGIBLE_NEGATIVE_MASS:
        raise ModelError(
            f"{field} is negative with probability {below_zero:.2g}. "
            "Use a law that starts at zero, such as lognormal or gamma."
        )


class _ClassicInterface:
    """A law of SciPy's newer kind, such as `Normal(mu=60, sigma=5)`, under the older names."""

    def __init__(self, law: Any) -> None:
        self.cdf, self.sf, self.ppf, self.isf = law.cdf, law.ccdf, law.icdf, law.iccdf
        self.mean, self.std, self.support = law.mean, law.standard_deviation, law.support
        self.pdf = law.pdf
        self.discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(law).__mro__)


def _lognormal(mean: float, sd: float) -> Any:
    variance = math.log1p((sd / mean) ** 2)
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


def _weibull(mean: float, sd: float) -> Any:
    def excess(shape: float) -> float:
        log_ratio = special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)
        return log_ratio - math.log1p((sd / mean) ** 2)

    shape = optimize.brentq(excess, 0.02, 1e6, xtol=1e-14)
    return stats.weibull_min(shape, scale=mean / math.gamma(1 + 1 / shape))


_FAMILIES: dict[str, dict[tuple[str, ...], Callable[..., Any]]] = {
    "exponential": {("mean",): lambda mean: stats.expon(scale=mean)},
    "lognormal": {("mean", "sd"): _lognormal},
    "gamma": {
        ("mean", "sd"): lambda mean, sd: stats.gamma((mean / sd) ** 2, scale=sd**2 / mean),
        ("shape", "scale"): lambda shape, scale: stats.gamma(shape, scale=scale),
    },
    "weibull": {
        ("mean", "sd"): _weibull,
        ("shape", "scale"): lambda shape, scale: stats.weibull_min(shape, scale=scale),
    },
    "normal": {("mean", "sd"): lambda mean, sd: stats.norm(mean, sd)},
    "uniform": {("low", "high"): lambda low, high: stats.uniform(low, high - low)},
    "triangular": {
        ("low", "mode", "high"): lambda low, mode, high: stats.triang(
            (mode - low) / (high - low), low, high - low
        )
    },
    "fixed": {("value",): float, ("mean",): float},
}
