"""A policy map with sliders, for a live notebook."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from sdp import Solution
from sdp._interface import Moment, as_solution
from sdp._support.errors import ModelError
from sdp.policies._plots.maps import policy_map
from sdp.policies._plots.panels import label_text


def policy_slider(
    solution: Solution, x: str, y: str, at: Mapping[str, Any] | None = None, **options: Any
) -> Any:
    """A widget: `policy_map` with a slider for the stage and for each other variable.

    `at` gives the sliders' first positions, and `options` go to `policy_map`. It needs the
    `notebook` extra.
    """
    try:
        import ipywidgets
    except ImportError:
        raise ModelError("Sliders need ipywidgets. Install numba-sdp[notebook].") from None
    choice = options.get("choice")
    view = Moment(as_solution(solution), choice if isinstance(choice, str) else None)
    ranges = {"t": range(solution.horizon)}
    ranges |= {name: domain.listed() for name, domain in view.layout(0).domains.items()}  # type: ignore[misc]
    place = {name: values[0] for name, values in ranges.items() if name not in (x, y)} | dict(
        at or {}
    )
    picture = ipywidgets.Image(value=_png(solution, x, y, place, options), format="png", width=640)
    problem = ipywidgets.Label()
    sliders = {
        name: ipywidgets.SelectionSlider(
            options=[(label_text(value), value) for value in ranges[name]],
            value=first,
            description=name,
            continuous_update=False,
        )
        for name, first in place.items()
        if len(ranges[name]) > 1
    }

    def redraw(change: Any) -> None:
        place.update({name: slider.value for name, slider in sliders.items()})
        try:
            picture.value, problem.value = _png(solution, x, y, place, options), ""
        except ModelError as error:  # raised in a callback, it would vanish into the browser's log
            problem.value = str(error)

    for slider in sliders.values():
        slider.observe(redraw, names="value")
    return ipywidgets.VBox([*sliders.values(), problem, picture])


def _png(solution: Solution, x: str, y: str, at: dict[str, Any], options: dict[str, Any]) -> bytes:
    figure, stream = Figure(figsize=(6.4, 4.4), layout="constrained"), io.BytesIO()
    policy_map(solution, x, y, at, figure.add_subplot(), **options)
    figure.savefig(stream, format="png", dpi=150)
    return stream.getvalue()
