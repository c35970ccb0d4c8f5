"""Each example runs, at a small size."""

import runpy
from pathlib import Path

import pandas as pd
import pytest


def example(name):
    return runpy.run_path(str(Path(__file__).parent.parent / "examples" / f"{name}.py"))


def test_first_solve(capsys):
    example("first_solve")
    assert "optimal: 9257.075" in capsys.readouterr().out


def test_own_plant():
    best = example("own_plant")["best"]
    assert best.status == "optimal"
    assert (sum(best.power.values()), sum(best.heat.values())) == pytest.approx((120, 90))


@pytest.mark.parametrize(
    ("name", "sizes", "rows", "made"),
    [
        (
            "compare_algorithms",
            {"cases": ["chp4"], "algorithms": ["ica", "hbo"], "evaluations": 4000},
            6,
            "report.html",
        ),
        ("sweep_ica", {"case": "chp4", "points": 2, "iterations": 30}, 12, "grid.pdf"),
        ("demand_grid", {"points": 3, "iterations": 30}, 27, "demands.pdf"),
        ("cluster_run", {"case": "chp4", "iterations": 30, "workers": 1}, 3, "manifest.json"),
    ],
)
def test_study(tmp_path, name, sizes, rows, made):
    example(name)["main"](out=tmp_path, trials=3, **sizes)
    table = pd.read_parquet(tmp_path / "trials")
    assert table.feasible.sum() == len(table) == rows
    assert (table.cost >= table.optimum - 0.01).all()
    assert (tmp_path / made).stat().st_size
