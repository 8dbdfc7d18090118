import pytest

from balance_gym.base.errors import InputError
from balance_gym.files.measurement import read_measurement, read_ocv


def test_a_measurement_is_in_si_with_discharge_positive(saved):
    measurement = read_measurement(saved("t/min;I/mA;U/mV\n1;0;4100\n2;-2000;4000\n3;0;4098\n4;1000;4149\n"))
    assert list(measurement.time_s) == [0, 60, 120, 180]
    assert list(measurement.current_a) == [0, 2, 0, -1]
    assert measurement.voltage_v == pytest.approx([4.1, 4.0, 4.098, 4.149])
    assert "as 'U/mV' shows" in measurement.understood


def test_one_of_several_voltages_must_be_chosen(saved):
    path = saved("t,I,Voltage 1 (V),Voltage 2 (V)\n0,0,4,3\n1,0,4,3\n")
    with pytest.raises(InputError, match=r'voltage_column="Voltage 1 \(V\)" or'):
        read_measurement(path)
    assert list(read_measurement(path, voltage_column="Voltage 2").voltage_v) == [3, 3]


@pytest.mark.parametrize(
    "content",
    [
        "soc,ocv_V,hysteresis_V\n0,3,0.1\n0.5,3.6,0.1\n1,4.2,0.1\n",
        "State of charge (%);Voltage (mV)\n100;4200\n50;3600\n0;3000\n",
        "SoC,OCV\n0%,3\n50%,3.6\n100%,4.2\n",
        "0 3\n0.5 3.6\n1 4.2\n",
    ],
)
def test_ocv_tables(saved, content):
    soc, ocv_v = read_ocv(saved(content))
    assert list(soc) == [0, 0.5, 1]
    assert ocv_v == pytest.approx([3, 3.6, 4.2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("soc,ocv\n0,3\n150,4\n", "line 3: the SOC is 150"),
        ("soc,ocv\n0,3\n1,4\n0,3.1\n", "line 4: the SOC 0 appears twice"),
        ("soc,ocv\n0,3000\n1,4200\n", "V or mV"),
        ("dod,ocv\n0,4\n1,3\n", "no soc column"),
    ],
)
def test_bad_ocv_tables(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_ocv(saved(content))
