"""Reading a policy: threshold tables, maps, comparisons and graphs."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sdp._support.lazy import on_first_use

if TYPE_CHECKING:
    from sdp.policies._compare import compare
    from sdp.policies._graph import to_graph
    from sdp.policies._plots.maps import policy_map, regret_map, value_map
    from sdp.policies._plots.slider import policy_slider
    from sdp.policies._plots.tree import decision_tree
    from sdp.policies._thresholds.find import thresholds
    from sdp.policies._thresholds.table import ThresholdTable

__all__ = [
    "ThresholdTable",
    "compare",
    "decision_tree",
    "policy_map",
    "policy_slider",
    "regret_map",
    "thresholds",
    "to_graph",
    "value_map",
]

__getattr__, __dir__ = on_first_use(
    __name__,
    {
        "ThresholdTable": "_thresholds.table",
        "compare": "_compare",
        "decision_tree": "_plots.tree",
        "policy_map": "_plots.maps",
        "policy_slider": "_plots.slider",
        "regret_map": "_plots.maps",
        "thresholds": "_thresholds.find",
        "to_graph": "_graph",
        "value_map": "_plots.maps",
    },
)
