from balance_gym.published import huang_bpm


def test_every_figure_of_the_bench_is_predicted():
    rows = huang_bpm.rows()
    assert len({row.case for row in rows}) == 5
    assert [row for row in rows if row.status != "predicted"] == []
