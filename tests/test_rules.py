"""How each constraint rule evaluates and ranks."""

import checker
import jax.numpy as jnp
import numpy as np
import pytest

import chped_jax as cj
from chped_jax.constraints.repair import Load
from chped_jax.constraints.rules import ACR, BCH, Penalty
from chped_jax.model.arrays import plant_arrays, unit_outputs
from chped_jax.model.measure import named_outputs

pytestmark = pytest.mark.usefixtures("x64")
OPTIMUM = np.array([0.0, 160, 40, 40, 75, 0])  # of chp4: P1 P2 P3 H2 H3 H4


def evaluate(rule, *changes):
    plant = plant_arrays(cj.load_case("chp4"))
    x = jnp.array([OPTIMUM + change for change in changes]).T
    return rule.evaluate(plant, Load(200.0, 115.0, 5e-7), None, x)


def members(cost, violation, dtype=float):
    return cj.Members(None, jnp.array(cost, dtype), jnp.array(violation, dtype))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_orders(dtype):
    some = members([5, 1, np.nan, 9e15, -3, 2], [0, 2e-7, 0, 0, 800, 1e-7], dtype)
    assert BCH().score(some, 0.0).argsort().tolist() == [0, 3, 5, 1, 4, 2]
    assert ACR().score(some, 1e-3).argsort().tolist() == [1, 5, 0, 3, 4, 2]
    assert ACR().final_score(some).argsort().tolist() == [0, 3, 5, 1, 4, 2]
    assert Penalty().score(some, 0.0).argsort().tolist() == [4, 1, 5, 0, 3, 2]


def test_violation_and_penalty_by_hand():
    # Exact; within δ; 2 MW over and 3 MWth short; CHP3 1 MW left of its upright edge.
    changes = [0] * 6, [4e-7, 0, 0, 0, 0, 0], [2, 0, 0, -3, 0, 0], [0, -3, 3, 0, -65, 65]
    plain, penalised = evaluate(BCH(), *changes), evaluate(Penalty(), *changes)
    assert plain.cost[0] == pytest.approx(9257.075)
    assert plain.violation == pytest.approx(np.array([0, 0, 5 - 1e-6, 1]), abs=1e-12)
    assert penalised.cost - plain.cost == pytest.approx(np.array([0, 2e-5, 190, 100]), abs=1e-9)
    assert (penalised.position == plain.position).all()


def test_slack_units_close_the_balances_within_their_limits():
    closed = evaluate(BCH(slack=True), [90, -10, 0, -5, 0, 700], [0, 10, 0, 0, 0, 0])
    assert closed.position[:, 0].tolist() == pytest.approx([10, 150, 40, 35, 75, 5])
    assert closed.violation.tolist() == pytest.approx([0, 10], abs=1e-6)


@pytest.mark.parametrize(
    ("violations", "progress", "factor"),
    [
        ([0] * 4 + [9], 0.3, 0.618),
        ([0] + [9] * 4, 0.3, 1.382),
        ([0, 2, 9, 9], 0.5, 1),
        ([9], 0.51, 0.618),
    ],
)
def test_epsilon_schedule(violations, progress, factor):
    memory = members(violations, violations)
    assert ACR().first_epsilon(memory) == 9
    assert ACR().next_epsilon(jnp.array(2.0), memory, progress) == pytest.approx(2 * factor)


@pytest.mark.parametrize(
    ("algorithm", "rule"), [("hbo", "penalty"), ("ica", "bch"), ("tsco", "acr"), ("sfla", "acr")]
)
def test_results_are_true_costs_and_violations_under_every_rule(algorithm, rule):
    case = cj.load_case("chp7")
    trials = cj.run(case, algorithm, trials=6, iterations=30, constraints=rule, history=True)
    for i in range(6):
        cost, violation = checker.check(case, *named_outputs(case, trials.power[i], trials.heat[i]))
        assert [trials.cost[i], trials.violation[i]] == pytest.approx([cost, violation], abs=1e-8)
        assert trials.feasible[i] == (violation <= 1e-6)
    if algorithm == "ica":  # its planted country is feasible from the start
        assert (trials.history.violation <= 1e-6).all()
    else:
        assert trials.violation.mean() < trials.history.violation[:, 0].mean()


def test_variables_map_to_units_in_any_order():
    case = cj.load_case("chp4")
    turned = case.model_copy(update={"units": case.units[::-1]})
    power, heat = unit_outputs(turned, np.arange(1.0, 7))
    assert (power.tolist(), heat.tolist()) == ([0, 2, 3, 1], [6, 4, 5, 0])
