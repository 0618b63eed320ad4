"""Memory, threads, forks, interruption and progress."""

import _thread
import multiprocessing
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import textbook
from forcing import force

import sdp
from sdp._bellman import kernels
from sdp._compiler.program import Program


def two_shops(horizon=3):
    """Large enough for threads, and full of ties."""
    steps = []
    for name in "ab":
        steps += [
            sdp.Decide(
                {f"up_{name}": range(4)},
                cost=sdp.bind(lambda up: 0.1 * up, up=f"up_{name}"),
                then={name: sdp.bind(lambda x, up: x + up, x=name, up=f"up_{name}")},
            ),
            sdp.Chance(
                {f"down_{name}": {0: 0.3, 1: 0.3, 5: 0.4}},
                then={name: sdp.bind(lambda x, down: x - down, x=name, down=f"down_{name}")},
            ),
        ]
    state = dict.fromkeys("ab", sdp.Clipped(range(600)))
    return sdp.Model(
        horizon=horizon, state=state, steps=steps, terminal_cost=lambda a, b: -0.1 * (a + b)
    )


def checksum(_=None):
    return float(sdp.solve(two_shops(), threads=2).values(0).sum())


def test_threads_change_nothing_and_ties_go_to_the_first_choice(operator):
    one, many = (sdp.solve(two_shops(), threads=threads) for threads in (1, 5))
    assert np.array_equal(one.values(0), many.values(0))
    for solution in (one, many):
        assert not solution.actions(0)["up_a"][50:].any()
        assert not solution.decision("up_b").actions(0)["up_b"][:, 50:].any()


def test_solving_from_several_threads_at_once(operator):
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(checksum, range(4))) == {checksum()}


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_solving_after_a_fork():
    expected = checksum()
    context = multiprocessing.get_context("fork")
    child = context.Process(target=lambda: sys.exit(checksum() != expected))
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0


@pytest.fixture
def _interruptible():
    """A background job starts with SIGINT ignored."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.usefixtures("_interruptible")
def test_an_interrupt_stops_the_solve_within_a_task(monkeypatch, operator):
    owner, name = (kernels, "expected_in_lanes") if operator == "tables" else (Program, "run")
    calls, kernel = [], getattr(owner, name)

    def interrupting(*arguments):
        calls.append(len(calls) == 2 and _thread.interrupt_main())
        kernel(*arguments)

    monkeypatch.setattr(owner, name, interrupting)
    with pytest.raises(KeyboardInterrupt):
        sdp.solve(two_shops(horizon=50), threads=2, keep_values=False)
    assert len(calls) < 20


def test_a_table_beyond_the_budget_is_computed_in_blocks(monkeypatch):
    force("tables", monkeypatch)
    whole, streamed = sdp.solve(textbook.scarf()), sdp.solve(textbook.scarf(), memory=2e5)
    assert np.array_equal(whole.values(0), streamed.values(0))
    step = streamed._record.stages[0][0]
    assert len(list(step.blocks())) > 1
    assert sum(table.nbytes for table in step._kept.values()) < 2e5
    assert streamed.action_values(0, stock=0) == whole.action_values(0, stock=0)


def test_a_table_that_comes_out_differently_is_noticed():
    prices = [1.0]
    step = sdp.Decide({"a": range(100)}, cost=lambda x, a: prices[0] * a)
    best = sdp.solve(sdp.Model(horizon=1, state={"x": range(100)}, steps=[step]), memory=1e4)
    prices[0] = 2.0
    with pytest.raises(sdp.ModelError, match="no longer gives what it gave"):
        best.action_values(0, x=0)


def test_values_need_not_be_kept_and_actions_are_stored_small():
    with pytest.raises(sdp.ModelError, match="keep_values=False"):
        sdp.solve(two_shops(), memory=16e6)
    lean, full = sdp.solve(two_shops(), memory=16e6, keep_values=False), sdp.solve(two_shops())
    assert np.array_equal(lean.values(0), full.values(0))
    assert lean.action(2, a=0, b=0) == full.action(2, a=0, b=0)
    with pytest.raises(sdp.ModelError, match="only those of stage 0"):
        lean.value(1, a=0, b=0)
    assert lean._record.choices[0][0].dtype == np.int8
    assert sdp.solve(textbook.scarf())._record.choices[0][0].dtype == np.int16


def test_progress_is_drawn_on_a_long_solve_only_if_someone_watches(capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr("sdp._support.progress._PATIENCE", 0)
    sdp.solve(textbook.puterman())
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    sdp.solve(textbook.puterman())
    assert "Solving" in capsys.readouterr().err


def test_simulation_is_seeded_and_shares_its_random_numbers():
    shop, options = textbook.scarf(), {"start": {"stock": 0}, "runs": 300, "paths": 300}
    fresh = sdp.simulate(shop, sdp.solve(shop), **options)
    again = sdp.simulate(shop, sdp.solve(shop), seed=fresh.seed, **options)
    other = sdp.simulate(shop, lambda stock: 30 * (stock < 100), seed=fresh.seed, **options)
    assert np.array_equal(fresh.totals, again.totals)
    assert fresh.paths["demand"].equals(other.paths["demand"])
    assert other.paths.groupby("run")["cost"].sum().to_numpy() == pytest.approx(other.totals)
    low, high = other.interval(0.9)
    assert high - low == pytest.approx(2 * 1.6448536 * other.totals.std(ddof=1) / 300**0.5)
    assert other.quantile(0.5) == np.sort(other.totals)[149]


def test_a_rule_runs_on_a_model_too_large_to_enumerate():
    walk = sdp.Model(
        horizon=10,
        state=dict.fromkeys("xyz", range(-(10**9), 10**9)),
        steps=[
            sdp.Decide({"push": range(10**6)}, then={"x": lambda x, push: x + push}),
            sdp.Chance({"step": {-1: 0.25, 1: 0.75}}, then={"y": lambda y, step: y + step}),
        ],
        terminal_reward=lambda x, y, z: x + y + z,
    )
    runs = sdp.simulate(walk, lambda t: t, start={"x": 0, "y": 0, "z": 7}, seed=1)
    assert abs(runs.mean - (45 + 5 + 7)) < 4 * runs.stderr


def test_displays_keep_text_as_text():
    model = sdp.Model(horizon=1, state={"s": ["<b>x</b>"]}, steps=[sdp.Decide({"a": [0]})])
    for shown in (model, sdp.solve(model), sdp.solve(model).to_frame()):
        assert "&lt;b&gt;x" in shown._repr_html_()
        assert "<b>x" in repr(shown)


def test_wide_letters_line_up_in_a_terminal():
    from sdp._support.frame import Table, as_text

    text = as_text(Table({"case": ["白内障", "hip"], "minutes": [20, 110]}))
    assert text.splitlines() == ["case    minutes", "白内障       20", "hip         110"]
