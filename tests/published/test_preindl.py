import pytest

from balance_gym.published import preindl


@pytest.fixture(scope="module")
def rows():
    return preindl.rows()


def test_only_the_two_known_figures_differ(rows):
    assert len(rows) == 9 * 3 + 1 + 2 and all(row.as_expected for row in rows)
    assert {(row.case, row.metric) for row in rows if row.status == "differs"} == {
        ("squared 2-norm, q_b = 100", "t2b_min"),
        ("∞-norm, q_b = 1", "t2c_min"),
    }


@pytest.mark.parametrize("norm", ["∞-norm", "1-norm", "squared 2-norm"])
def test_the_weight_trades_balancing_against_charging_and_decoupling_loses_least(rows, norm):
    ours = {(row.case, row.metric): row.ours for row in rows}
    balancing, charging, decoupled = f"{norm}, q_b = 100", f"{norm}, q_b = 1", f"Decoupled, {norm}"
    assert ours[balancing, "t2b_min"] < ours[decoupled, "t2b_min"] < ours[charging, "t2b_min"]
    assert ours[charging, "t2c_min"] < ours[balancing, "t2c_min"] < ours[decoupled, "t2c_min"]
    assert ours[decoupled, "e2bc_wh"] < ours[balancing, "e2bc_wh"] < ours[charging, "e2bc_wh"]
