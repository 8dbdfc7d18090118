import numpy as np
import pytest

from balance_gym.base.errors import InputError
from balance_gym.files.load import read_load

pytestmark = pytest.mark.filterwarnings("error")

CURRENT_A = np.repeat([0.0, 2, 0, -1, 3, 0], 10)
DRAWN_AH = np.cumsum(CURRENT_A) / 3600
NOISE_V = np.random.default_rng(0).normal(0, 1e-3, len(CURRENT_A))
COUNTERS = {
    "Discharge capacity (Ah)": np.cumsum(np.maximum(CURRENT_A, 0)) / 3600,
    "Charge capacity (Ah)": np.cumsum(np.maximum(-CURRENT_A, 0)) / 3600,
}


def labels(discharge, charge, rest):
    return np.select([CURRENT_A > 0, CURRENT_A < 0], [discharge, charge], rest)


@pytest.fixture
def recorded(saved):
    def record(current_a, others, heading="current_A"):
        rows = zip(range(len(current_a)), current_a, *others.values(), strict=True)
        return saved("\n".join(",".join(map(str, row)) for row in [["time_s", heading, *others], *rows]))

    return record


DIRECTIONS = [
    {"State": labels("D", "C", "R")},
    {"Step Type": labels("CC_DChg", "CCCV_Chg", "Rest")},
    {"What": labels("Discharging", "Charging", "Idle")},
    {"C/D": labels("D", "C", "D")},
    {"is_charging": CURRENT_A < 0},
    COUNTERS,
]
SIGNS = [*DIRECTIONS, {"SOC (%)": 90 - 100 * DRAWN_AH}, {"Voltage": 4 - 0.03 * CURRENT_A + NOISE_V}]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("witness", SIGNS, ids=lambda columns: next(iter(columns)))
def test_the_file_settles_the_sign(recorded, witness, sign):
    assert np.array_equal(read_load(recorded(sign * CURRENT_A, witness)).current_a, CURRENT_A)


@pytest.mark.parametrize("witness", DIRECTIONS, ids=lambda columns: next(iter(columns)))
def test_an_unsigned_current_takes_each_rows_direction(recorded, witness):
    assert np.array_equal(read_load(recorded(np.abs(CURRENT_A), witness)).current_a, CURRENT_A)


def test_a_direction_of_plus_and_minus_one_still_needs_the_convention(recorded):
    path = recorded(np.abs(CURRENT_A), {"Direction": -np.sign(CURRENT_A)})
    assert np.array_equal(read_load(path, discharge="negative").current_a, CURRENT_A)


def test_a_sinking_voltage_shows_a_steady_discharge(recorded):
    assert (read_load(recorded(np.full(20, -2), {"V": np.linspace(4, 3.5, 20)})).current_a == 2).all()


def test_the_heading_shows_a_discharge(recorded):
    assert (read_load(recorded(np.full(5, -2), {}, "Discharge current (A)")).current_a == 2).all()


@pytest.mark.parametrize(
    "others",
    [
        {},
        {"Voltage": 4 + NOISE_V},
        {"Capacity (Ah)": -DRAWN_AH},
        {"Unit": ["C"] * 60},
        {"Program": ["discharge"] * 60},
    ],
)
def test_an_unsettled_sign_is_the_users_or_positive_with_a_warning(recorded, others):
    path = recorded(-CURRENT_A, others)
    assert np.array_equal(read_load(path, discharge="negative").current_a, CURRENT_A)
    with pytest.warns(UserWarning, match='discharge="positive" or discharge="negative"'):
        assert np.array_equal(read_load(path).current_a, -CURRENT_A)


def test_the_file_overrules_the_user_aloud(recorded):
    with pytest.warns(UserWarning, match="negative, as 'State' shows"):
        load = read_load(recorded(-CURRENT_A, DIRECTIONS[0]), discharge="positive")
    assert np.array_equal(load.current_a, CURRENT_A)


@pytest.mark.parametrize("discharge", [None, "positive"])
def test_an_unknown_direction_of_an_unsigned_current_is_refused(recorded, discharge):
    with pytest.raises(InputError, match="line 32: 'Direction' holds 'back'"):
        read_load(recorded(np.abs(CURRENT_A), {"Direction": labels("D", "back", "R")}), discharge=discharge)
