"""A short list of facts, shown as text in a terminal and as a table in a notebook."""

from __future__ import annotations

import html
import textwrap
from abc import ABC, abstractmethod

_MOST_FACTS = 40


class Described(ABC):
    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]: ...

    def _shown(self) -> tuple[str, list[tuple[str, str]]]:
        title = next(kind.__name__ for kind in type(self).__mro__ if kind.__name__[0] != "_")
        facts = [(name, textwrap.shorten(text, 200)) for name, text in self._facts()]
        if len(facts) > _MOST_FACTS:
            facts[_MOST_FACTS - 1 :] = [("...", f"{len(facts) - _MOST_FACTS + 1} more")]
        return title, facts

    def __repr__(self) -> str:
        title, facts = self._shown()
        width = max(len(name) for name, _ in facts)
        return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in facts)])

    def _repr_html_(self) -> str:
        title, facts = self._shown()
        rows = "".join(
            f"<tr><th>{html.escape(name)}</th>"
            f'<td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in facts
        )
        head = f'<thead><tr><th colspan="2" style="text-align:left">{title}</th></tr></thead>'
        return f'<table class="tex2jax_ignore mathjax_ignore">{head}<tbody>{rows}</tbody></table>'
