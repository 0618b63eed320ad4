"""One function over a grid of parameters, on local cores or a Dask cluster."""

from __future__ import annotations

import itertools
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sized
from contextlib import closing
from typing import TYPE_CHECKING, Any

from sdp._space.exact_numbers import EXACT_IN_FLOAT, column
from sdp._support.errors import ModelError, assignments, whole_number
from sdp._support.progress import Progress
from sdp._support.threads import thread_count
from sdp._sweep.workers import outcomes

if TYPE_CHECKING:
    import pandas as pd

_MOST_INSTANCES = 10**7


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]],
    *,
    workers: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Call a function on many instances, on all cores or on a Dask cluster.

    An instance that raises, calls `sys.exit` or kills its worker gets the reason in `error`, and
    harms no other. Each worker solves on one thread.

    Parameters
    ----------
    function : callable
        It takes an instance's parameters by name. It returns a mapping of results, or one result,
        which is then called `value`.
    grid : mapping or sequence of mappings
        Each parameter's values, to be tried in every combination. It may also be a list of
        instances.
    workers : int, optional
        How many processes to use. By default there is one for each core, within any CPU quota. With
        1, no process is started.
    client : distributed.Client, optional
        A Dask client, whose cluster is then used in place of local processes.
    checkpoint : str or path-like, optional
        A file that records each result as it comes. Run again, the sweep does only what is missing
        or failed. Delete the file if the function's meaning changes.
    progress : bool, optional
        Whether to draw a progress bar, as for `solve`.

    Returns
    -------
    Table
        A row for each instance, in the grid's order: its parameters, its results and `error`.

    Examples
    --------
    >>> import sdp
    >>> sdp.sweep(lambda a, b: a * b, {"a": [1, 2], "b": [10]}, workers=1)["value"].tolist()
    [10, 20]
    """
    from sdp._sweep.checkpoint import Checkpoint

    if not callable(function):
        raise ModelError(f"sweep needs a function first, not a {type(function).__name__}.")
    if client is not None and (workers is not None or not hasattr(client, "nthreads")):
        raise ModelError("client must be a dask.distributed.Client, given without `workers`.")
    count = thread_count(None) if workers is None else whole_number(workers, "workers", 1)
    instances = _instances(grid)
    errors: dict[int, str] = {}
    with closing(Checkpoint(checkpoint, function, instances)) as record:
        results = record.finished
        pending = [number for number in range(len(instances)) if number not in results]
        with (
            Progress("Sweeping", len(pending), progress) as bar,
            closing(outcomes(function, instances, pending, count, client)) as finished,
        ):
            for number, outcome in finished:
                if isinstance(outcome, str):
                    errors[number] = outcome
                else:
                    results[number] = outcome
                    record.add(number, outcome)
                bar.advance()
    if errors:
        first = min(errors)
        warnings.warn(
            f"{len(errors)} of {len(instances)} instances failed; see the column `error`. "
            f"The first, at {assignments(instances[first])}: {errors[first]}",
            stacklevel=2,
        )
    return _table(instances, results, errors)


def _table(
    instances: list[dict[str, Any]], results: dict[int, dict[str, Any]], errors: dict[int, str]
) -> pd.DataFrame:
    from sdp._support.frame import Table, free_name

    names = {name for instance in instances for name in instance}
    rows = [
        {**instance, **{free_name(key, names): value for key, value in results.get(n, {}).items()}}
        for n, instance in enumerate(instances)
    ]
    table = Table(rows)
    for name in table.select_dtypes(float):
        # pandas makes floats of the integers in a column with a gap, which rounds large ones.
        if table[name].abs().max() >= EXACT_IN_FLOAT:
            cells = (row.get(name) for row in rows)
            table[name] = column([math.nan if cell is None else cell for cell in cells])
    table[free_name("error", table)] = [errors.get(number) for number in range(len(instances))]
    return table


def _instances(grid: Any) -> list[dict[str, Any]]:
    if not isinstance(grid, Mapping):
        listed = list(grid) if isinstance(grid, Iterable) else [grid]
        if not all(isinstance(instance, Mapping) for instance in listed):
            raise ModelError("grid must map names to lists of values, or be a list of mappings.")
        return [dict(instance) for instance in listed]
    lists = []
    for name, values in grid.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise ModelError(f"grid: {name} must be a list of values. For one, write [{values!r}].")
        plain = values.tolist() if hasattr(values, "tolist") else values
        lists.append(plain if isinstance(plain, Sized) else list(plain))
    count = math.prod(map(len, lists))
    if count > _MOST_INSTANCES:
        raise ModelError(f"The grid has {count:,} instances. Use at most {_MOST_INSTANCES:,}.")
    return [dict(zip(grid, values)) for values in itertools.product(*lists)]  # type: ignore[call-overload]
