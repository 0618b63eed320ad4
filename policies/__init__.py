"""Reading a policy: threshold tables, maps, comparisons and graphs."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sdp._lazy import on_first_use

if TYPE_CHECKING:
    from sdp.policies._compare import compare
    from sdp.policies._graph import to_graph
    from sdp.policies._maps import policy_map, regret_map, value_map
    from sdp.policies._slider import policy_slider
    from sdp.policies._threshold_table import ThresholdTable
    from sdp.policies._thresholds import thresholds
    from sdp.policies._tree import decision_tree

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
        "ThresholdTable": "_threshold_table",
        "compare": "_compare",
        "decision_tree": "_tree",
        "policy_map": "_maps",
        "policy_slider": "_slider",
        "regret_map": "_maps",
        "thresholds": "_thresholds",
        "to_graph": "_graph",
        "value_map": "_maps",
    },
)
