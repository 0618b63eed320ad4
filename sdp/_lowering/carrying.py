"""The layout of the values between two steps: the state, and what the stage has carried there."""

from __future__ import annotations

from sdp._model.spec import Spec
from sdp._space.domains import Domain
from sdp._space.layout import Axis, Layout


class Carrying:
    """The names that later steps of a stage read, with their domains.

    Attributes:
        names: For each place in the stage, what is carried there.
        by_stage: For an outcome of a computed law, once it is known, its domain at each stage.
        conditional: The choices and outcomes of which some values may never occur.
    """

    def __init__(self, spec: Spec, state: Layout) -> None:
        self.state, self._fixed = state, dict[str, Domain | None](spec.scratch)
        self.conditional = set(spec.scratch)
        for step in spec.steps:
            for source in step.sources:
                self._fixed.update(zip(source.names, source.domains or [None] * len(source.names)))
                if step.weigh or step.stop or not source.domains or len(source.names) > 1:
                    self.conditional.update(source.names)
        self.names = [[name for name in self._fixed if name in live] for live in spec.carried]
        self.by_stage: dict[str, list[Domain]] = {}
        self._layouts: dict[tuple[object, ...], Layout] = {}

    def domains(self, t: int, place: int) -> dict[str, Domain | None]:
        """Of what is carried to `place`; None where only the step's table can tell."""
        return {
            name: self.by_stage[name][t] if name in self.by_stage else self._fixed[name]
            for name in self.names[place]
        }

    def layout(self, t: int, place: int) -> Layout | None:
        if not self.names[place]:
            return self.state
        domains = self.domains(t, place)
        key = place, *domains.values()
        if key not in self._layouts and None not in key:
            axes = [Axis((name,), (domain,)) for name, domain in domains.items() if domain]
            self._layouts[key] = Layout([*axes, *self.state.axes])
        return self._layouts.get(key)

    def largest(self, place: int) -> int:
        """The size of the layout at any stage, as far as it is known."""
        size = self.state.size
        for name, domain in self.domains(0, place).items():
            size *= max(own.size for own in self.by_stage.get(name, [domain])) if domain else 1
        return size
