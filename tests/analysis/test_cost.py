import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from balance_gym.analysis.cost import CostModel, break_even_figure


def test_table_1_for_one_pack(cli):
    code, out, _ = cli("analyze", "cost", "--energy-kwh", 10, "--power-kw", 40, "--json")
    totals = {row["design"]: row["total_usd"] for row in json.loads(out)}
    assert code == 0
    assert totals == pytest.approx({"dissipative": 2100 + 100, "redistribution": 2000 + 400, "bb-apm": 2300})


@given(st.floats(50, 1000), st.floats(101, 1000), st.floats(0, 100), st.floats(0.05, 0.3))
def test_the_costs_cross_at_the_break_even_ratio(cell, link, apm, tolerance):
    model = CostModel(
        cell_usd_per_kwh=cell, link_usd_per_kw=link, apm_usd_per_kw=apm, capacity_tolerance=tolerance
    )
    for index, design in ((1, "redistribution"), (2, "bb-apm")):
        power_kw = 30 * model.break_even_per_h(design)
        below, above = (
            model.compare(30, factor * power_kw)[index]["saving_usd"] for factor in (0.999, 1.001)
        )
        assert below > 0 > above


def test_links_cheaper_than_the_apm_always_win():
    model = CostModel(link_usd_per_kw=40)
    assert model.break_even_per_h("bb-apm") == math.inf and model.compare(1, 1e6)[2]["saving_usd"] > 0
    assert break_even_figure(model, 60, 100).axes[0].lines[0].get_label() == "BB-APM: everywhere"


def test_the_plot_draws_the_break_even_lines():
    lines = break_even_figure(CostModel(), 60, 100).axes[0].lines
    for line, ratio in zip(lines, (2, 4 / 3), strict=False):
        assert line.get_ydata() / line.get_xdata() == pytest.approx(ratio)


def test_the_command_prints_a_table_and_writes_the_plot(cli, tmp_path):
    code, out, _ = cli("analyze", "cost", "--set", "cell_usd_per_kwh=100", "--plot", tmp_path / "cost.png")
    assert code == 0 and "0.6667" in out
    assert (tmp_path / "cost.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--energy-kwh", 0], "energy_kwh = 0"),
        (["--power-kw", "nan"], "power_kw = nan"),
        (["--set", "capacity_tolerance=5"], "capacity_tolerance = 5"),
        (["--set", "cell_usd=1"], "cell_usd_per_kwh"),
    ],
)
def test_bad_input_is_named(cli, arguments, message):
    code, _, error = cli("analyze", "cost", *arguments)
    assert code == 2 and message in error
