import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from balance_gym import InputError, Load
from balance_gym.core.registry import find_env
from balance_gym.loads.profile import step_means


def table(load, **config):
    steps = {"dt_s": 2, "horizon_s": 8, "load": load}
    return find_env("C2S").config(steps | config).load_table()


@given(
    st.lists(st.tuples(st.integers(0, 9), st.floats(-5, 5)), min_size=2, max_size=8),
    st.sampled_from([0.25, 1, 2.5, 40]),
)
def test_step_means_are_the_integral_of_the_repeating_signal(samples, dt_s):
    gaps_s, values = np.array([(0, 0), *samples, (1, 1)]).T
    time_s = gaps_s.cumsum()
    # Every corner is on this grid, so its midpoints integrate exactly.
    middles_s = np.arange(0.125, 12 * dt_s, 0.25) % time_s[-1]
    expected = np.interp(middles_s, time_s, values).reshape(12, -1).mean(axis=1)
    np.testing.assert_allclose(step_means(time_s + 100, values, dt_s, 12), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("load", "expected_a"),
    [
        (2, [2, 2, 2, 2]),
        ([1, 2, 6], [1.5, 3.5, 4, 1.5]),
        ([[0, 2], [3, -1]], [2, 0.5, -1, -1]),
        ([[3, 4]], [0, 2, 4, 4]),
        ({"time_s": [0, 4], "current_a": [0, 4]}, [1, 3, 1, 3]),
        (Load([0, 1], power_w=[6 * 3.62558] * 2), [1, 1, 1, 1]),
    ],
)
def test_each_form_of_a_load_gives_its_currents_and_survives_a_dump(load, expected_a):
    dumped = find_env("C2S").config({"load": load}).model_dump(mode="json")["load"]
    for form in (load, dumped):
        np.testing.assert_allclose(
            table(form, load_scale=-0.5).current_a[:4], -0.5 * np.array(expected_a), 1e-5
        )


def test_a_generated_drive_has_room_for_an_episode_from_its_last_start():
    drive = table("highway", dt_s=120, horizon_s=18_000)
    assert drive.starts > 500 and len(drive.current_a) >= drive.starts + 150
    assert drive.peak_a == pytest.approx(1.2 * drive.current_a.max())


@pytest.mark.parametrize(
    ("load", "cause"),
    [
        (np.nan, "not a load"),
        ([], "not a load"),
        (None, "not a load"),
        ([1, np.inf], "must be finite"),
        ([[5, 1], [2, 1]], "runs backwards"),
        ("drive.csv", "use read_load"),
        ({"time_s": [0, 1]}, "exactly one of"),
        ({"time_s": [0, 1], "current_a": [1, 1], "power_w": [1, 1]}, "exactly one of"),
        ({"time_s": [0, 1], "current": [1, 1]}, "Did you mean 'current_a'"),
        ({"time_s": [0, 1, 2], "current_a": [1, 1]}, "3 times and 2 values"),
        ({"time_s": [1, 1], "current_a": [1, 2]}, "lasts 0 s"),
        ({"time_s": [0, 1], "current_a": ["a", "b"]}, "list of numbers"),
    ],
)
def test_refuses_with_the_cause(load, cause):
    with pytest.raises(InputError, match=cause):
        table(load)


def test_a_load_is_a_value_that_owns_its_samples():
    current_a = np.array([1.0, 2.0])
    load = Load([0, 1], current_a=current_a)
    current_a[0] = 9
    assert {load} == {Load([0.0, 1.0], current_a=[1, 2])} and load != Load([0, 1], power_w=[1, 2])
