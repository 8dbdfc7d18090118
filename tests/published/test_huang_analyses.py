import pytest

from balance_gym.published import huang_impedance, huang_small_signal


@pytest.mark.parametrize(
    ("module", "differing"),
    [
        (huang_small_signal, ["margins", "closed_loop", "closed_loop"]),
        (huang_impedance, ["worst_output_ripple_percent"]),
    ],
)
def test_only_the_known_rows_differ(module, differing):
    rows = module.rows()
    assert [row for row in rows if not row.as_expected] == []
    assert [row.metric for row in rows if row.status == "differs"] == differing
