import numpy as np
import pytest

from balance_gym import InputError, Load, read_load
from balance_gym.published import altaf


def require_the_papers_findings(rows, cycle):
    assert [row for row in rows if not row.as_expected] == []
    ours = {(row.case.removeprefix(f"{cycle}, "), row.metric): row.ours for row in rows}
    deviation = [ours[mode, "mean_soc_deviation"] for mode in ("BPC", "UPC", "UDO")]
    assert deviation[0] < deviation[1] < 0.1 * deviation[2]
    assert ours["BPC", "energy_loss_wh"] > ours["UPC", "energy_loss_wh"]


def test_the_tables_on_a_generated_cycle_say_that_it_is_one():
    require_the_papers_findings(altaf.rows(), "Generated US06-like cycle")


def test_the_tables_on_the_real_us06(public_data):
    require_the_papers_findings(altaf.rows(read_load(public_data / "cycles" / "us06.csv")), "US06")


def test_a_current_is_no_cycle():
    with pytest.raises(InputError, match="speed against time"):
        altaf.rows(Load(np.arange(3.0), current_a=np.ones(3)))
