"""Audits, against the plain checker and the papers' printed dispatches."""

import json
import math
from pathlib import Path

import checker
import numpy as np
import pytest
from generator import KINDS, random_case

import chped_jax as cj
from chped_jax.files.published import published_dispatches
from chped_jax.model.audit import audit as recompute
from chped_jax.solver.claims import below_bound

POWER = {"G1": 0, "CHP2": 160, "CHP3": 40}
HEAT = {"CHP2": 40, "CHP3": 75, "B4": 0}
TABLE = "unit,power,heat\nG1,0,\nCHP2,160,40\nCHP3,40,75\nB4,,0\n"


@pytest.fixture
def audit(chped, tmp_path):
    def call(text, *options, case="chp4", name="dispatch.csv"):
        text = text if isinstance(text, str | bytes) else json.dumps(text)
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return chped("audit", case, tmp_path / name, *options)

    return call


def printed(paper, method, case, power_demand=None):
    row = next(
        row
        for row in published_dispatches()
        if row.paper.startswith(paper) and (row.method, row.case) == (method, case)
        if power_demand in (None, row.power_demand)
    )
    case = cj.load_case(case, power=row.power_demand, heat=row.heat_demand)
    return recompute(case, row.power, row.heat, claimed=row.claimed_cost)


def test_all_printed_dispatches():
    expected = json.loads((Path(__file__).parent / "data/published_recomputed.json").read_text())
    cases = {row.case: cj.load_case(row.case) for row in published_dispatches()}
    assert len(expected) == 104
    for row, known in zip(published_dispatches(), expected, strict=True):
        case = cases[row.case].with_demand(row.power_demand, row.heat_demand)
        result = cj.audit(case, power=row.power, heat=row.heat)
        assert (row.paper, row.method) == (known["paper"], known["method"])
        assert result.cost == pytest.approx(known["cost"], abs=1e-6)
        assert result.violation == pytest.approx(known["violation"], abs=1e-6)
        assert result.feasible == (known["violation"] == 0)


@pytest.mark.parametrize("kind", KINDS)
def test_random_points_agree_with_the_checker(kind):
    case, rng = random_case(1, kind), np.random.default_rng(1)
    for _ in range(5):
        power = {u.name: rng.uniform(0, 250) for u in case.units if u.kind != "heat"}
        heat = {u.name: rng.uniform(0, 150) for u in case.units if u.kind != "power"}
        result = cj.audit(case, power, heat)
        assert (result.cost, result.violation) == pytest.approx(checker.check(case, power, heat))
        assert result.loss == pytest.approx(checker.lost(case, power))
        amounts = {broken.unit: broken.amount for broken in result.broken}
        for unit in case.units:
            away = checker.distance(unit, power.get(unit.name, 0), heat.get(unit.name, 0))
            assert amounts.get(unit.name, 0) == pytest.approx(away, abs=1e-6)


def test_each_broken_limit_is_listed_largest_first():
    units = [
        *(cj.PowerUnit(name=n, power=(10, 50), cost={}, prohibited=[(20, 30)]) for n in "abc"),
        *(cj.HeatUnit(name=n, heat=(10, 20), cost={}) for n in "de"),
        cj.ChpUnit(name="f", region=[(0, 0), (10, 0)], cost={}),
    ]
    case = cj.Case(units=units, demand={"power": 90, "heat": 31})
    result = cj.audit(case, [9, 52, 27, 7, 0, 5], [8, 0, 0, 6, 25, 6])
    assert [(b.constraint, b.unit, b.amount) for b in result.broken] == [
        ("heat_balance", None, 14),
        ("power_balance", None, 10),
        ("makes_no_heat", "a", 8),
        ("makes_no_power", "d", 7),
        ("region", "f", 6),
        ("heat_max", "e", 5),
        ("heat_min", "d", 4),
        ("prohibited_zone", "c", 3),
        ("power_max", "b", 2),
        ("power_min", "a", 1),
    ]
    assert (result.verdict, result.violation, result.power_error) == ("infeasible", 14, 10)


def test_rounding_is_told_from_a_real_violation():
    rounded = printed("Sun", "ACSA", "chp4")
    assert (rounded.feasible, rounded.verdict, rounded.claim_matches) == (False, "rounding", True)
    outside = printed("Nour", "ICA", "chp5", 160)
    assert (outside.verdict, outside.broken[0].unit) == ("infeasible", "CHP2")
    assert outside.broken[0].amount == pytest.approx(0.83, abs=0.005)
    assert printed("Sun", "TSCO", "chp7").claim_matches is False
    assert cj.audit("chp4", POWER | {"G1": 1}, HEAT).verdict == "infeasible"


@pytest.mark.parametrize("decimals", [1, 2, 4])
def test_a_rounded_feasible_dispatch_is_never_called_a_real_violation(decimals):
    rng, case = np.random.default_rng(decimals), cj.load_case("chp7")
    for _ in range(30):
        share = rng.uniform()  # CHP5 is on an edge of its region
        p = [*rng.uniform(40, 75, 4), 81 + 134 * share, *rng.uniform(60, 100, 1)]
        h = [104.8 + 75.2 * share, *rng.uniform(0, 50, 2)]
        exact = cj.audit(case, p, h)
        plant = case.with_demand(sum(p) - exact.loss, sum(h))
        result = recompute(plant, np.round(p, decimals), np.round(h, decimals), claimed=exact.cost)
        assert result.verdict != "infeasible"
        assert result.claim_matches


@pytest.mark.parametrize(
    ("claimed", "below"), [(9257.07, False), (9257, False), (9257.06, True), (9300, False)]
)
def test_a_claim_may_be_cut_off_at_its_last_digit(claimed, below):
    assert below_bound(claimed, 9257.075) == below


@pytest.mark.parametrize(
    ("power", "options", "message"),
    [
        ({"G1": 0, "CHP2": 160}, {}, "unit 'CHP3': power is missing"),
        (POWER | {"CHP22": 1}, {}, "unknown unit 'CHP22'. Did you mean 'CHP2'"),
        (POWER | {"G1": math.nan}, {}, "unit 'G1': power: nan is not a finite"),
        ([1, 2], {}, "power: 2 values"),
        (POWER, {"tolerance": -1}, "tolerance: -1 is negative"),
        (POWER, {"tolerance": math.nan}, "tolerance: nan"),
        (POWER, {"claimed": math.inf}, "claimed: inf"),
    ],
)
def test_bad_arguments(power, options, message):
    with pytest.raises(cj.InputError, match=message):
        cj.audit("chp4", power, HEAT, **options)


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "Best dispatch\n\nUnit;P (MW);H (MWth);Cost\ng1 ;0,0;-;0\nchp 2;160,0;40;1\n"
        "CHP3;40;75;1\nB4;0;0;0\nTotal;200;115;2\n",
        TABLE.replace("unit", "").replace(",", "\t").encode("utf-16"),
        {"power": POWER, "heat": HEAT},
        {"trials": 3, "best": {"power": POWER, "heat": HEAT}},
        ("// by hand\n" + json.dumps({"Power": POWER, "heat": HEAT})[:-1] + ",}").encode("utf-16"),
    ],
)
def test_dispatch_files(audit, text):
    result = audit(text, "--json", name="dispatch.txt")
    assert (result.status, result.json["feasible"], result.json["broken"]) == (0, True, [])
    assert result.json["cost"] == pytest.approx(9257.075)


def test_flags_come_before_the_demand_in_the_dispatch(audit):
    saved = {"power": POWER | {"G1": 5}, "heat": HEAT, "power_demand": 205, "heat_demand": 115}
    assert audit(saved).status == 0
    result = audit(saved, "--power", 200, "--json")
    (broken,) = result.json["broken"]
    assert result.status == 1
    assert (broken["constraint"], broken["unit"], broken["amount"]) == ("power_balance", None, 5)


def test_output_names_the_tolerance_and_one_that_would_do(audit):
    text = TABLE.replace("G1,0", "G1,0.01")
    strict, loose = audit(text), audit(text, "--tolerance", 0.01)
    assert (strict.status, loose.status) == (1, 0)
    assert "tolerance of 1e-06, but rounding" in strict.out
    assert "--tolerance 0.01." in strict.out
    assert "Feasible at a tolerance of 0.01." in loose.out


def test_a_miss_of_exactly_the_tolerance_is_within_it(audit):
    assert audit(TABLE.replace("G1,0", "G1,0.02"), "--tolerance", 0.02).status == 0


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TABLE.replace("CHP2,160", "CHP2,"), "unit 'CHP2': power is missing"),
        (TABLE.replace("G1,0", "G1,#N/A"), "row 2: unit 'G1': power: '#N/A' is not a number"),
        (TABLE + "G1,0,\n", "row 6: unit 'G1' stands twice"),
        (TABLE + "g1,0,\n", "unit 'G1' stands twice"),
        (TABLE.replace("unit", "uint"), "Did you mean 'unit'?"),
        ('{"power": {"G1": 0, "G1": 1}}', "'G1' stands twice"),
        ('{"power": [0, 160, 40]}', "must map unit names"),
        ('{"power": {"G1": NaN, "CHP2": 1, "CHP3": 1}}', "unit 'G1': power: nan"),
        ({"status": "infeasible", "power": None, "heat": None}, "no dispatch"),
        ('{"power": {', "not valid JSON"),
    ],
)
def test_bad_dispatch_file(audit, text, words):
    status, out, err = audit(text)
    assert (status, out) == (2, "")
    assert "dispatch.csv: " in err
    assert words in err


def test_claims_are_set_against_the_proved_bound(audit):
    honest = audit(TABLE, "--claimed", 9257.07, "--json")
    assert (honest.status, honest.json["claim_below_bound"]) == (0, False)
    assert 9256 < honest.json["lower_bound"] <= 9257.075 + 1e-6
    low = audit(TABLE, "--claimed", 9256.9)
    assert low.status == 1
    assert "does not match" in low.out
    assert "below the proved lower bound" in low.out
    with pytest.warns(cj.InputWarning, match="not compared with a lower bound"):
        result = cj.audit(cj.load_case("chp4", power=5000), POWER, HEAT, claimed=1)
    assert (result.lower_bound, result.claim_below_bound, result.passed) == (None, None, False)


@pytest.mark.parametrize(
    "command", [["solve"], ["run", "--algorithm", "pso", "--trials", 2, "--iterations", 2]]
)
def test_saved_results_audit_as_they_are(chped, audit, command):
    saved = chped(*command, "chp4", "--power", 175, "--heat", 110, "--json")
    result = audit(saved.out, "--json", name="result.json")
    assert result.status == 0
    assert result.json["cost"] == pytest.approx(saved.json.get("best", saved.json)["cost"])
