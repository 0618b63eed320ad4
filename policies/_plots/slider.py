"""A policy map with sliders, for a live notebook."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from sdp import Solution
from sdp._interface import as_solution
from sdp._support.errors import ModelError
from sdp.policies._names import label_text, merged_domain
from sdp.policies._plots.fields import moment_of
from sdp.policies._plots.maps import policy_map


def policy_slider(
    solution: Solution, x: str, y: str, at: Mapping[str, Any] | None = None, **options: Any
) -> Any:
    """Show a policy map with a slider for the stage and for each other variable.

    The sliders work in a live notebook, and need the extra `numba-sdp[notebook]`.

    Parameters
    ----------
    solution : Solution
        The solution to show.
    x, y : str
        The variables on the horizontal and the vertical axis. One of them may be `"t"`, the stage,
        if the horizon is finite.
    at : mapping, optional
        The first position of each slider. By default it is the variable's first value.
    **options
        Further arguments for `policy_map`, such as `choice` or `overlay`.

    Returns
    -------
    ipywidgets.VBox
        A widget, which a notebook displays.

    Examples
    --------
    >>> import sdp
    >>> step = sdp.Decide({"go": [0, 1]}, reward=lambda t, x, y, go: go * (x - y - t))
    >>> model = sdp.Model(horizon=3, state={"x": range(4), "y": range(4)}, steps=[step])
    >>> policy_slider(sdp.solve(model), "x", "y").children[0].description
    't'
    """
    try:
        import ipywidgets
    except ImportError:
        raise ModelError("Sliders need ipywidgets. Install numba-sdp[notebook].") from None
    view = moment_of(as_solution(solution), options.get("choice"))
    ranges: dict[str, Any] = {} if view.stationary else {"t": view.stages}
    for name in view.layout(0).domains:
        ranges[name] = merged_domain(view.layout(t).domains[name] for t in view.stages).listed()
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
