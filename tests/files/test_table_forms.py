"""The same load, saved in many ways, reads the same."""

import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from balance_gym.base.errors import InputError
from balance_gym.files.load import read_load, read_load_explained
from balance_gym.loads.profile import step_means

pytestmark = pytest.mark.filterwarnings("error")

FORMS = {
    "bare headings": "Time,Current\n0,1.5\n90,-2\n",
    "symbols": "t,I\n0,1.5\n90,-2\n",
    "upper case": "TIME_S,CURRENT_MA\n0,1500\n90,-2000\n",
    "camel case": "elapsedMs,packAmps\n0,1.5\n90000,-2\n",
    "minutes": "Time in min,Current in A\n0,1.5\n1.5,-2\n",
    "another language": "Zeit [s];Strom [A]\n0;1,5\n90;-2\n",
    "another language, units row": "Zeit;Strom\ns;mA\n0;1500\n90;-2000\n",
    "spaces": "  Test time (s)   Current (A)\n   0    1.5\n  90   -2\n",
    "spaces and a comment": "# t I\n0 1.5\n90 -2\n",
    "spaces and decimal commas": "time current\n0,0 1,5\n90,0 -2,0\n",
    "numpy": "# time_s current_A\n0.0e+00,1.5e+00\n9.0e+01,-2.0e+00\n",
    "markdown": "| time_s | current_A |\n|---|---|\n| 0 | 1.5 |\n| 90 | -2 |\n",
    "headings in one cell": '"Test Time, secs\nCurrent, mA"\t\n0\t1500\n90\t-2000\n',
    "a pandas index": ",time_s,current_A\n0,0,1.5\n1,90,-2\n",
    "numbers in the preamble": "Channel,3,4\n1,2\nStart time,5,Nominal current,3\n\nt,I\n0,1.5\n90,-2\n",
    "comments among the rows": "t,I\n# go\n0,1.5\n\n# 5,5\n90,-2\n,\n",
    "a total": "t,I\n0,1.5\n90,-2\nTotal,0.5\n",
    "thousands": 'time_ms,current_mA\n0,"1,500.0"\n"90,000","-2,000.0"\n',
    "european thousands": "time_ms;current_mA\n0;1.500,0\n90.000;-2\u00a0000,0\n",
    "units in the cells": "time,current\n0 s,1500 mA\n90 s,−2000 mA\n",
    "other columns": "Step time,Time,Current limit,I,P (W),Temp A\n0,0,9,1.5,5,1\n0,90,9,-2,7,1\n",
    "total time": "Time,Total Time,Current(A)\n0:00:00,1:00:00,1.5\n0:00:00,1:01:30,-2\n",
    "days and a clock": "time,amps\n0d 23:59:0,1.5\n1d 00:00:30.0,-2\n",
    "a timedelta": "time,amps\n0 days 23:59:00,1.5\n1 days 00:00:30,-2\n",
    "past 24 h": "time,amps\n99:59:00,1.5\n100:00:30,-2\n",
    "minutes and seconds": "time (mm:ss),amps\n00:00,1.5\n01:30,-2\n",
    "time zones": "timestamp,amps\n2024-03-31T01:59:00+01:00,1.5\n2024-03-31T03:00:30+02:00,-2\n",
    "day first": "time,amps\n01/02/2024 23:59:00,1.5\n02/02/2024 00:00:30,-2\n",
    "month first": "time,amps\n2/1/2024 11:59:00 PM,1.5\n2/2/2024 12:00:30 AM,-2\n",
    "date and time apart": "Date;Time;amps\n31.12.2023;23:59:00;1,5\n01.01.2024;00:00:30;-2\n",
    "unix time": "timestamp,amps\n1700000000,1.5\n1700000090,-2\n",
}


def assert_is_the_load(load):
    assert load.time_s == pytest.approx([0, 90])
    assert load.current_a == pytest.approx([1.5, -2])


@pytest.mark.parametrize("form", FORMS)
def test_forms(saved, form):
    assert_is_the_load(read_load(saved(FORMS[form]), discharge="positive"))


@pytest.mark.parametrize(
    ("content", "hints"),
    [
        ("0,1500\n90,-2000\n", {"unit": "mA"}),
        ("7,0,1.5\n7,90,-2\n", {"time_column": 2, "column": "3", "unit": "A"}),
        ("x,y\n0,1.5\n1.5,-2\n", {"time_column": "x", "time_unit": "min", "column": "Y", "unit": "A"}),
        ("t,Current 1 (A),Current 2 (A)\n0,0,1.5\n90,0,-2\n", {"column": "current 2"}),
        ("t;I\n0;1,500\n90;-2\n", {"decimal": ","}),
        ("t,I\n0:00,1.5\n1:30,-2\n", {"time_unit": "s"}),
        ("t,I (µA)\n0,1.5e6\n90,-2e6\n".encode("cp437"), {"encoding": "cp437"}),
    ],
)
def test_arguments_settle_what_the_file_leaves_open(saved, content, hints):
    with pytest.raises(InputError):
        read_load(saved(content), discharge="positive")
    assert_is_the_load(read_load(saved(content), discharge="positive", **hints))


@pytest.mark.parametrize(
    ("heading", "quantity", "size"),
    [
        ("Power [kW]", "power_w", 1e3),
        ("P/mW", "power_w", 1e-3),
        ("power_MW", "power_w", 1e6),
        ("speed_m_s", "speed_m_s", 1),
        ("v (m/s)", "speed_m_s", 1),
        ("Speed km/h", "speed_m_s", 1 / 3.6),
        ("Current speed (mph)", "speed_m_s", 0.44704),
        ("<I>/mA", "current_a", 1e-3),
    ],
)
def test_units(saved, heading, quantity, size):
    load = read_load(saved(f"time_s,{heading}\n0,0\n1,2\n"), discharge="positive")
    assert getattr(load, quantity) == pytest.approx([0, 2 * size])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "nothing here"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "times",
    [
        (0, 90),
        (datetime.time(1, 0), datetime.time(1, 1, 30)),
        (datetime.timedelta(hours=23, minutes=59), datetime.timedelta(hours=24, seconds=30)),
        (datetime.time(23, 59), datetime.datetime(1900, 1, 1, 0, 0, 30)),
        (datetime.datetime(2024, 2, 1, 23, 58, 30), datetime.datetime(2024, 2, 2)),
    ],
)
def test_a_workbook(tmp_path, times):
    rows = [["Run 4"], [], [None, "Time", "Current (A)"], [None, times[0], 1.5], [None, times[1], "-2"]]
    assert_is_the_load(read_load(workbook(tmp_path / "run.xlsx", Data=rows), discharge="positive"))


def test_two_sheets_with_tables_need_a_choice(tmp_path):
    path = workbook(tmp_path / "run.xlsx", A=[["t", "I"], [0, 0], [1, 1]], B=[["t", "I"], [0, 1.5], [90, -2]])
    with pytest.raises(InputError, match='sheet="A" or sheet="B"'):
        read_load(path)
    assert_is_the_load(read_load(path, sheet="B", discharge="positive"))


def test_the_explanation_says_what_was_assumed_and_left_out(saved):
    _, understood = read_load_explained(saved(FORMS["a total"]), discharge="negative")
    for fact in ("2 rows", "'t' in s (assumed)", "'I' in A (assumed)", "negative", "left out line 4"):
        assert fact in understood


@settings(max_examples=150)
@given(
    samples=st.lists(st.tuples(st.integers(0, 5000), st.integers(-(10**6), 10**6)), min_size=1, max_size=9),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    unit=st.sampled_from([("A", 1), ("mA", 1e-3), ("µA", 1e-6)]),
    header=st.sampled_from(["time_s{0}I/{1}", "# Time (s){0}Current ({1})", "Time{0}Current\n[s]{0}[{1}]"]),
    preamble=st.sampled_from(["", "Prüfstand 3\n\n", "Cell,7\nLimits;2.5;4.2\n", "sep=;\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_ordinary_way_of_saving_keeps_samples_and_charge(
    tmp_path_factory, samples, marks, unit, header, preamble, encoding, line_end
):
    separator, decimal = marks
    time_s = np.cumsum([0, 100] + [step for step, _ in samples]) / 100
    written = np.array([1, 2] + [value for _, value in samples]) / 100
    rows = [f"{t:.2f}{separator}{i:.2f}".replace(".", decimal) for t, i in zip(time_s, written, strict=True)]
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text(
        preamble + "\n".join([header.format(separator, unit[0]), *rows]), encoding, newline=line_end
    )

    load = read_load(path, discharge="negative")
    assert load.time_s == pytest.approx(time_s)
    assert load.current_a == pytest.approx(-written * unit[1])
    resampled_a = step_means(load.time_s, load.current_a, time_s[-1] / 7, 7)
    assert resampled_a.mean() * time_s[-1] == pytest.approx(
        -np.trapezoid(written, time_s) * unit[1], abs=1e-6
    )
