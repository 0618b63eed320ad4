"""Figures, fits, pools and the `sdp durations` command."""

import csv
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import ROOT
from scipy import stats

from sdp import ModelError
from sdp.problems.case_logs import read_log

PUBLIC_LOGS = ROOT.parent / "shared" / "logs"


def log_of(**groups):
    rows = [(name, value) for name, values in groups.items() for value in values]
    frame = pd.DataFrame(rows, columns=["Name", "Minutes"])
    return read_log(frame, procedure="Name", duration="Minutes")


def scipy_fits(values):
    return {
        "lognormal": stats.lognorm(*stats.lognorm.fit(values, floc=0)),
        "gamma": stats.gamma(*stats.gamma.fit(values, floc=0)),
        "normal": stats.norm(*stats.norm.fit(values)),
    }


@given(st.lists(st.lists(st.integers(1, 900), min_size=2, max_size=30), min_size=1, max_size=4))
def test_figures_and_fits_match_numpy_and_scipy(groups):
    named = {f"P{index}": np.array(values) for index, values in enumerate(groups)}
    log = log_of(**named)
    for name, entry in log.to_dict()["procedures"].items():
        values = named[name]
        assert entry["count"] == len(values)
        assert [entry["mean"], entry["sd"]] == pytest.approx([values.mean(), values.std(ddof=1)])
        for level in (10, 25, 50, 75, 90):
            assert entry[f"p{level}"] == pytest.approx(np.percentile(values, level))
        if np.ptp(values) == 0:
            assert (entry["fit"], log.fit(name)) == ("fixed", values[0])
            continue
        for family, law in scipy_fits(values).items():
            likelihood = law.logpdf(values).sum()
            assert entry["log_likelihood"][family] == pytest.approx(likelihood, abs=1e-6)
            assert log.fit(name, family).stats() == pytest.approx(law.stats(), rel=1e-6)


def test_the_true_family_wins_on_a_large_sample():
    rng = np.random.default_rng(0)
    log = log_of(
        lognormal=rng.lognormal(4, 0.5, 3000),
        gamma=rng.gamma(3, 20, 3000),
        normal=rng.normal(100, 15, 3000),
    )
    assert log.table()["fit"].tolist() == list(log.procedures)


def test_values_that_differ_by_rounding_alone_are_fixed():
    log = log_of(
        **{f"P{n}": [n / 7] * 3 for n in range(40, 90)}, Near=[0.1 + 0.2, 0.3], Zero=[0, 0]
    )
    assert set(log.table()["fit"]) == {"fixed"}
    assert log.duration("Zero", use="fit").mean == 0


def test_a_plan_takes_samples_or_a_fit():
    values = [20, 30, 30, 45, 200]
    log = log_of(Hip=[0, *values])
    assert log.duration("hip").cdf([0, 30, 199]) == pytest.approx([1 / 6, 4 / 6, 5 / 6])
    fitted = log.duration("hip", use="fit")
    assert fitted.cdf(60) == pytest.approx(scipy_fits(values)["lognormal"].cdf(60))
    assert "leaves out its cases of no length" in fitted.notes[-1]

    normal, cut = scipy_fits(values)["normal"], log.duration("hip", use="normal")
    assert cut.cdf(60) == pytest.approx((normal.cdf(60) - normal.cdf(0)) / normal.sf(0))
    assert "cut off at zero" in cut.notes[-1]
    for use in ["samples", "lognormal", "gamma", "normal"]:
        law = log.duration("hip", use=use)
        assert law.in_unit("hours").quantile(0.7) == pytest.approx(law.quantile(0.7) / 60)


def test_a_procedure_with_too_few_cases_takes_those_of_its_service():
    frame = pd.DataFrame(
        [
            *[("Hip", "Bones", 100)] * 3,
            *[("Ankle", "bones ", 40), ("Ankle", "Bones", 60), ("Eye", "Eyes", 20)],
            *[("Biopsy", None, 10), ("Biopsy", "Eyes", None)],
        ],
        columns=["Name", "Service", "Minutes"],
    )
    log = read_log(frame, procedure="Name", duration="Minutes", pool="Service", min_cases=3)
    assert log.table()[["procedure", "count", "too_few", "pool"]].values.tolist() == [
        ["Hip", 3, False, ""],
        ["Ankle", 2, True, "Bones (pooled)"],
        ["Biopsy", 1, True, ""],
        ["Eye", 1, True, "Eyes (pooled)"],
        ["Bones (pooled)", 5, False, ""],
        ["Eyes (pooled)", 1, True, ""],
    ]
    means = [log.duration(name).mean for name in ["Hip", "Ankle", "Biopsy", "bones (pooled)"]]
    assert means == pytest.approx([100, 80, 10, 80])
    assert "takes the 5 cases of 'Bones (pooled)'" in log.duration("Ankle").notes[-1]
    assert "too few to trust" in log.duration("Eye").notes[-1]
    assert list(log.to_dict()["pools"]) == ["Bones (pooled)", "Eyes (pooled)"]


def test_an_unknown_procedure_suggests_the_nearest():
    with pytest.raises(ModelError, match="Did you mean 'Colectomy'"):
        log_of(Colectomy=[90], Hip=[80]).duration("colectmy")


def test_names_stay_text_in_tables_and_plots(cli, saved, tmp_path):
    import matplotlib

    names = ["=SUM(A1)", r"$5 or $\nonsense", "<b>Hip"]
    path = saved("Name,Minutes\n" + "".join(f"{name},{n}\n" for name in names for n in (30, 45)))
    table, picture = tmp_path / "out.csv", tmp_path / "out.svg"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        flags = ["--procedure", "Name", "--duration", "Minutes", "--csv", table, "--plot", picture]
        status, output, _ = cli("durations", path, *flags)
    assert status == 0
    assert all(name in output for name in names)
    assert "'=SUM(A1)" in [row[0] for row in csv.reader(table.read_text().splitlines())]
    assert f">{names[1]}<" in picture.read_text()
    assert "<b>" not in read_log(path, procedure="Name", duration="Minutes")._repr_html_()


def test_the_plot_draws_the_density_of_each_fit():
    values = [30, 35, 41, 44, 52, 60, 95]
    log = log_of(Hip=values, Eye=[20])
    assert len(log.plot()) == 2
    lines = log.plot("hip").get_lines()
    assert [line.get_label() for line in lines] == ["lognormal (best)", "gamma", "normal"]
    for line, law in zip(lines, scipy_fits(values).values()):
        assert line.get_ydata() == pytest.approx(law.pdf(line.get_xdata()), rel=1e-5)


def test_bad_input_exits_with_one_message(cli, saved):
    path = saved("Name,Minutes\nHip,90\n")
    status, output, errors = cli("durations", path, "--procedure", "Nme", "--duration", "Minutes")
    assert (status, output) == (2, "")
    assert "Did you mean 'Name'" in errors


def test_other_commands_do_not_wait_for_pandas():
    code = "import sys, sdp.problems._cli; print({'pandas', 'scipy.stats'} & set(sys.modules))"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert run.stdout == "set()\n"


WHEELS = ["--procedure", "CPT Description", "--start", "Wheels In", "--end", "Wheels Out"]


@pytest.mark.skipif(not PUBLIC_LOGS.is_dir(), reason="the public logs are not shipped")
@pytest.mark.parametrize(
    ("name", "flags", "expected", "skipped"),
    [
        (
            "vitaldb.csv",
            ["--procedure", "opname", "--start", "opstart", "--end", "opend", "--unit", "seconds"],
            {
                "Cholecystectomy": (503, 44.532903, 35.596106),
                "Lung lobectomy": (332, 153.245532, 76.767162),
            },
            0,
        ),
        ("or-utilization.csv", WHEELS, {"Tonsillectomy": (151, 63.947020, 4.357045)}, 0),
        ("or-utilization-ampm.csv", WHEELS, {"Tonsillectomy": (151, 63.947020, 4.357045)}, 0),
        (
            "spreadsheet-export.csv",
            ["--procedure", "Ingreep", "--duration", "Duur"],
            {"Knie-artroscopie": (3, 47, 5.766281), "Cataract één oog": (2, 31, 3.889087)},
            3,
        ),
    ],
)
def test_public_logs(cli, name, flags, expected, skipped):
    _, answer, _ = cli("durations", PUBLIC_LOGS / name, *flags, "--json")
    assert answer["skipped"] == len(answer["skipped_rows"]) == skipped
    for procedure, figures in expected.items():
        entry = answer["procedures"][procedure]
        assert (entry["count"], entry["mean"], entry["sd"]) == pytest.approx(figures, abs=1e-6)
