"""The triage problem and its verbs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sdp._support.errors import ModelError, listing
from sdp._support.estimates import standard_error
from sdp._support.progress import Progress
from sdp.problems._core import fields as _fields
from sdp.problems._core.laws import notes_of
from sdp.problems._core.problem import Problem, ranking
from sdp.problems.triage._inputs import Incident, PatientClass
from sdp.problems.triage._policy import Policy, UserRule
from sdp.problems.triage._result import MEASURE, TriageResult
from sdp.problems.triage._rules import RULES, FluidImprovement, IndexRule
from sdp.problems.triage._solvers import exact as _exact
from sdp.problems.triage._solvers import simulation as _simulation
from sdp.problems.triage._solvers.plans import FluidPlans, Plans

if TYPE_CHECKING:
    from sdp import Model
    from sdp._support.frame import Table

AnyPolicy = str | Callable[..., str] | TriageResult

_TOLERANCE = 1e-4
_USUAL_POLICIES = ("optimal", *RULES, *(f"fpi+{rule}" for rule in RULES))
_ALL_POLICIES = (*_USUAL_POLICIES, *(f"original-fpi+{rule}" for rule in RULES))
# A rule is simulated when its exact value would take longer than this, in rough seconds.
_RULE_SECONDS = 20


@dataclass(frozen=True, kw_only=True)
class Triage(Problem):
    """Casualties wait for one server, and some die while they wait (Herring 2011, chapter 6).

    Everyone is present at time 0. The server never idles or interrupts, and a patient in treatment
    does not die waiting. Values are expected survivors. This is a planning and research model, not
    a clinical tool.

    Parameters
    ----------
    classes : sequence
        Each a `PatientClass`, or a mapping of its fields.

    Examples
    --------
    >>> red = {"name": "red", "count": 1, "service": 20, "lifetime": 15}
    >>> green = {"name": "green", "count": 1, "service": 15, "lifetime": 60}
    >>> incident = Triage(classes=[red, green])
    >>> round(incident.solve().value, 9), round(incident.evaluate("sept").value, 9)
    (2.0, 1.0)
    """

    classes: Sequence[Any]

    def __post_init__(self) -> None:
        _fields.settle(self, classes=_fields.records(PatientClass, self.classes, "classes"))

    @cached_property
    def _incident(self) -> Incident:
        return Incident(self.classes)

    def policies(self) -> list[str]:
        """List the policies that `compare` ranks by default.

        Returns
        -------
        list[str]
            The optimum, the eight index rules and `fpi+RULE` for each. `evaluate` and `compare`
            also take the costlier `original-fpi+RULE`.

        Examples
        --------
        >>> from sdp.problems import load
        >>> load("examples/problems/triage-constant.toml").policies()[:3]
        ['optimal', 'sept', 'rmu']
        """
        return list(_USUAL_POLICIES)

    def model(self) -> Model:
        """The `sdp.Model`, for exponential times and rewards that are level or fade at one rate.

        Stage t is the number of patients gone. Classes go by their position in `classes`. The
        state has `waiting_<position>` for all but the first of the largest classes, whose count
        follows from the stage, and `serving`, the class in treatment or -1. The choice `treat` is
        the class to start, or -1 while a treatment goes on. `solve` gives the same values faster.

        Returns
        -------
        sdp.Model
            A model for `sdp.solve`.

        Examples
        --------
        >>> from sdp.problems import load
        >>> incident = load("examples/problems/triage-constant.toml")
        >>> incident.model().horizon
        35
        """
        from sdp.problems.triage._model import markov_model

        return markov_model(self._incident)

    def solve(self, *, tolerance: float = _TOLERANCE, method: str | None = None) -> TriageResult:
        """The optimal policy.

        Parameters
        ----------
        tolerance : float, optional
            The relative error to aim for, where time must be cut into steps.
        method : str, optional
            "markov", "ode" or "general". By default, the fastest that applies.

        Returns
        -------
        TriageResult
            The policy, with its expected survivors as `value`.

        Raises
        ------
        ModelError
            The incident has too many states.

        Examples
        --------
        >>> red = {"name": "red", "count": 1, "service": 20, "lifetime": 15}
        >>> green = {"name": "green", "count": 1, "service": 15, "lifetime": 60}
        >>> incident = Triage(classes=[red, green])
        >>> incident.solve().action(0, red=1, green=1)
        'red'
        """
        return self.evaluate("optimal", tolerance=tolerance, method=method)

    def evaluate(
        self,
        policy: AnyPolicy,
        *,
        tolerance: float = _TOLERANCE,
        method: str | None = None,
        runs: int | None = None,
        seed: int = 0,
    ) -> TriageResult:
        """The value of a policy: exact, or simulated if the incident is too large for that.

        Parameters
        ----------
        policy : str, callable or TriageResult
            A name; a function `rule(waiting)` or `rule(waiting, t)` that returns the name of the
            class to treat, where `waiting` maps each name to its count; or a result for an incident
            with the same names and counts.
        tolerance : float, optional
            As for `solve`.
        method : str, optional
            As for `solve`. Naming one rules out falling back on simulation.
        runs : int, optional
            Simulate this many runs, even if an exact value is within reach.
        seed : int, default 0
            For simulation. One seed gives every policy the same patients.

        Returns
        -------
        TriageResult
            The policy, with its expected survivors as `value`.

        Examples
        --------
        >>> red = {"name": "red", "count": 1, "service": 20, "lifetime": 15}
        >>> green = {"name": "green", "count": 1, "service": 15, "lifetime": 60}
        >>> incident = Triage(classes=[red, green])
        >>> round(incident.evaluate(lambda waiting: "green").value, 9)
        1.0
        """
        tolerance = _fields.number(tolerance, "tolerance", at_least=1e-10, at_most=0.1)
        seed = _fields.whole(seed, "seed")
        if runs is not None:
            runs = _fields.whole(runs, "runs", at_least=2, at_most=_simulation.MOST_RUNS)
        name, target = self._target(policy)
        solver = self._solver(method, timed=isinstance(target, Policy) and not target.stationary)
        if runs is not None and isinstance(target, Policy):
            return self._simulated(name, target, runs, seed)
        can_simulate = method is None and isinstance(target, Policy)
        budget = _RULE_SECONDS if can_simulate else _exact.MOST_SECONDS
        try:
            solved = _exact.solve(self._incident, target, solver, tolerance, budget)
        except _exact.TooLarge:
            if not (can_simulate and isinstance(target, Policy)):
                raise
            why = "The incident is too large for an exact value, so it was simulated."
            return self._simulated(name, target, None, seed, why)
        notes = []
        met = solved.error <= max(tolerance * solved.value, 1e-2 * tolerance)
        if not met:
            notes.append(
                f"The tolerance of {tolerance:g} was not met for {name}, whose value may be out by "
                f"{solved.error:.2g} survivors. Finer steps would take too long or would not help."
            )
        if runs is not None:
            return self._simulated(name, solved.policy, runs, seed, *notes)
        return TriageResult(
            policy=name,
            value=solved.value,
            optimal=_exact.is_optimum(target) and met,
            notes=(*notes, *self._notes),
            method=solver,
            error=solved.error,
            steps=solved.steps,
            _chooser=solved.policy,
        )

    def simulate(
        self, policy: AnyPolicy, *, runs: int = _simulation.USUAL_RUNS, seed: int = 0
    ) -> TriageResult:
        """Estimate the value of a policy by simulating every patient.

        Parameters
        ----------
        policy : str, callable or TriageResult
            Any that `evaluate` takes.
        runs : int, optional
            How many incidents to simulate.
        seed : int, default 0
            One seed gives every policy the same patients.

        Returns
        -------
        TriageResult
            The policy, with its mean survivors as `value` and their standard error as `stderr`.

        Examples
        --------
        >>> red = {"name": "red", "count": 1, "service": 20, "lifetime": 15}
        >>> green = {"name": "green", "count": 1, "service": 15, "lifetime": 60}
        >>> incident = Triage(classes=[red, green])
        >>> incident.simulate("sept", runs=10).value
        1.0
        """
        return self.evaluate(policy, runs=runs, seed=seed)

    def compare(
        self,
        policies: Iterable[AnyPolicy] | Mapping[str, AnyPolicy] | None = None,
        *,
        tolerance: float = _TOLERANCE,
        runs: int | None = None,
        seed: int = 0,
    ) -> Table:
        """The policies, best first, with their gaps to the optimum if that is within reach.

        Parameters
        ----------
        policies : iterable or mapping, optional
            Any that `evaluate` takes, perhaps by label. By default, `policies()`.
        tolerance : float, optional
            As for `solve`.
        runs : int, optional
            Simulate all but the optimum, with this many runs each.
        seed : int, default 0
            As for `evaluate`.

        Returns
        -------
        DataFrame
            A row per policy, with its value and gap.

        Examples
        --------
        >>> red = {"name": "red", "count": 1, "service": 20, "lifetime": 15}
        >>> green = {"name": "green", "count": 1, "service": 15, "lifetime": 60}
        >>> incident = Triage(classes=[red, green])
        >>> incident.compare(["sept"])["gap"].round(9).tolist()
        [0.0, 1.0]
        """
        results, notes = [], []
        try:
            results.append(self.solve(tolerance=tolerance))
        except _exact.TooLarge:
            notes.append("The incident has too many states to find the optimum.")
        labelled = _labelled(_USUAL_POLICIES if policies is None else policies)
        with Progress("Comparing", len(labelled), None) as bar:
            for label, policy in labelled:
                if not (isinstance(policy, str) and _fields.folded(policy) == "optimal"):
                    result = self.evaluate(policy, tolerance=tolerance, runs=runs, seed=seed)
                    results.append(replace(result, policy=label or result.policy))
                bar.advance()
        if not results:
            raise ModelError(f"{notes[0]} Name a rule to compare, such as 'fpi+rtri'.")
        notes += [note for result in results for note in result.notes]
        return _ranked(results, notes)

    def _solver(self, method: str | None, *, timed: bool) -> str:
        possible = _exact.methods(self._incident, timed=timed)
        if method is None:
            return possible[0]
        method = _fields.one_of(method, "method", _exact.METHODS)
        if self._incident.patients <= 1:
            return possible[0]
        if method not in possible:
            more = (
                ", rewards that are level or fade at one rate, and a policy that ignores the time"
            )
            raise ModelError(
                f"The method {method!r} needs exponential service times and lifetimes"
                f"{more if method == 'markov' else ''}. "
                f"Leave it out, or choose from: {listing(possible)}."
            )
        return method

    def _target(self, policy: AnyPolicy) -> tuple[str, Policy | Plans]:
        """The policy's name; and the policy, or the plans by which a solver must find it."""
        incident = self._incident
        if isinstance(policy, TriageResult):
            return self._borrowed(policy)
        if callable(policy):
            name = getattr(policy, "__name__", "")
            return name if name.isidentifier() else "own rule", UserRule(incident, policy)
        name = _fields.one_of(policy, "policy", _ALL_POLICIES)
        if name == "optimal":
            return name, Plans()
        form, _, base = name.rpartition("+")
        rule = IndexRule(incident, base)
        if not form:
            return name, rule
        return name, FluidImprovement(rule) if form == "fpi" else FluidPlans(rule)

    def _borrowed(self, result: TriageResult) -> tuple[str, Policy]:
        theirs = result.__policy__().incident
        if [(g.name, g.count) for g in theirs.listed] != [(g.name, g.count) for g in self.classes]:
            raise ModelError(
                "That result is for other classes. Its policy can be tried only on an incident "
                "with the same names and counts, in the same order."
            )
        own = theirs.listed == self.classes
        return result.policy + ("" if own else " for another incident"), result.__policy__()

    def _simulated(
        self, name: str, policy: Policy, runs: int | None, seed: int, *notes: str
    ) -> TriageResult:
        runs = runs or _simulation.default_runs(self._incident, policy)
        survivors = _simulation.simulate(self._incident, policy, runs, seed)
        return TriageResult(
            policy=name,
            value=float(survivors.mean()),
            optimal=False,
            stderr=standard_error(survivors),
            notes=(*notes, *self._notes),
            method="simulation",
            runs=runs,
            _chooser=policy,
        )

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        return notes_of(law for g in self._incident.classes for law in (g.service, g.lifetime))


def _labelled(policies: Any) -> list[tuple[str | None, AnyPolicy]]:
    if isinstance(policies, Mapping):
        return [(str(label), policy) for label, policy in policies.items()]
    several = isinstance(policies, Iterable) and not isinstance(policies, str)
    return [(None, policy) for policy in (policies if several else [policies])]


def _ranked(results: list[TriageResult], notes: list[str]) -> Table:
    """`ranking`, with the error estimates where there are any."""
    by_name: dict[str, TriageResult] = {}
    for result in results:
        name, copies = result.policy, 1
        while name in by_name:
            copies += 1
            name = f"{result.policy} ({copies})"
        by_name[name] = replace(result, policy=name)
    table = ranking(by_name.values(), measure=MEASURE, maximise=True, notes=dict.fromkeys(notes))
    if any(result.steps for result in results):
        errors = table["policy"].map(lambda name: by_name[name].error).astype(float)
        table.insert(2, "error", errors)
        # Nothing beats the optimum: a rule can seem to only by the error of the time steps.
        seeming = (table["gap"] < 0) & errors.notna()
        table.loc[seeming, ["gap", "gap_percent"]] = 0.0
    return table
