from balance_gym.published.huang_simo import rows


def test_every_figure_matches_but_the_fixed_resets_large_step():
    found = rows()
    assert all(row.as_expected for row in found)
    assert [row.case for row in found if row.status == "differs"] == [
        "SIMO, pm, 0.5 → 2 A on output 2 (figure 6.10d)"
    ]
    assert [row.metric for row in found if row.status == "fitted"] == ["efficiency_percent"]
