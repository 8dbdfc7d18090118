"""A table is read rightly or refused, by file, line and cause."""

import zipfile
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from balance_gym.base.errors import InputError
from balance_gym.files import text
from balance_gym.files.arguments import named_as_flags
from balance_gym.files.load import read_load

REFUSED = [
    ("", "is empty"),
    ("time_s,current_A\n", "no table"),
    ("time_s,current_A\n0,1\n", "no table"),
    ("time_s,temp_C\n0,20\n1,21\n", "no current, power or speed column. It has 'time_s', 'temp_C'"),
    ("n,current_A\n0,20\n1,21\n", "no time column"),
    ("t,I\n0,1\n2,1\n\n1,1\n", "line 5: time runs backwards in 't', from 2 to 1"),
    ("t,I\n3,1\n3,2\n", "3 throughout"),
    ("t,I\n0,oops\n1,1\n2,1\n", "line 2: 'I' holds 'oops'"),
    ("t,I\n0,1\n1,1\n2,nan\n", "line 4: 'I' holds 'nan'"),
    ("t,I\n0,1\n#N/A,1\n2,1\n", "line 3: 't' holds '#N/A'"),
    ("t,I\n0,1\n1,\n2,1\n", "line 3: 'I' is empty"),
    ("t,I\n0,1\n1,1\n2", "line 4: 'I' is empty"),
    ("t,I\n0,1\nTotal,1\n2,1\n", "line 3: 't' holds 'Total'"),
    ("t,I\n0,1\n1,1_0\n", "line 3"),
    ("t,I (A)\n0,1\n1,5 mA\n", "line 3: 'I (A)' holds '5 mA'"),
    ("t,I\n0,1,5\n1,2,5\n", "line 2: the table has 2 columns and this line has 3"),
    ("t I V\n0 1 4\n1 1 4\n2 4\n", "line 4: the table has 3 columns"),
    ('t,I,note\n0,1,\n1,1,\n2,1,"oh\n3,1,\n4,1,\n', "line 4: a quotation mark is not closed"),
    ("t;I\n0;1,500\n1;2,250\n", 'decimal="." or decimal=","'),
    ("t;I\n0;1.500\n1;2.250\n", 'decimal="." or decimal=","'),
    ("t\tI\n0\t1.4\n1\t1,500\n", "line 3: '1,500'"),
    ("t;I\n0;1.4\n1;1,5\n", "line 3"),
    ("t,Pack current,Cell current\n0,1,1\n1,1,1\n", 'column="Pack current" or column="Cell current"'),
    ("t,I,I\n0,1,1\n1,1,1\n", 'column="2" or column="3"'),
    ("t,speed\n0,1\n1,1\n", 'unit="UNIT" with one of m/s, km/h, mph'),
    ("t,power\n0,1\n1,1\n", "W, kW"),
    ("t,current\n0,3000\n1,1\n", 'unit="A" or unit="mA"'),
    ("# current in mA\nt,I\n0,1\n1,1\n", "a line above the table mentions mA"),
    ("min,A\ntime,current\n0,1\n1,1\n", "a line above the table mentions min"),
    ("t,current_nA\n0,1\n1,1\n", "no unit that is known"),
    ("t,Current [C]\n0,1\n1,1\n", "no unit that is known"),
    ("Time (weeks),I\n0,1\n1,1\n", "time_unit="),
    ("t,I\n1700000000000,1\n1700000001000,1\n", "does not look like seconds"),
    ("t,I\n45000.5,1\n45000.50001,1\n", "does not look like seconds"),
    ("t,I\n0:00,1\n1:30,1\n", 'time_unit="s" or time_unit="min"'),
    ("t,I\n0:00:00,1\n0:00:75,1\n", "line 3"),
    ("t,I\n2024-02-28 10:00:00,1\n2024-02-31 10:00:00,1\n", "line 3"),
    ("t,mph\n0,1\n1,-1\n", "line 3: the speed is negative"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save the table as CSV or xlsx"),
    (b"PK\x03\x04 cut short", "not a readable xlsx"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED)
def test_refused(saved, content, message):
    with pytest.raises(InputError) as refusal:
        read_load(saved(content), discharge="positive")
    assert "drive.csv" in str(refusal.value) and message in str(refusal.value)


def test_a_damaged_first_row_without_headings_is_not_taken_for_a_title(saved):
    with pytest.raises(InputError, match="line 1"):
        read_load(saved("0,oops\n1,1\n2,1\n"), unit="A")


@pytest.mark.parametrize("name", ["discharge", "column", "unit", "time_unit", "sheet", "decimal", "encoding"])
def test_a_wrong_argument_is_named(saved, name):
    with pytest.raises(InputError, match=f"'wrong'.*{name}=|{name}=.wrong"):
        read_load(saved("t,I\n0,1\n1,1\n"), **{name: "wrong"})


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "none.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            read_load(path)


def test_a_command_names_flags(saved):
    with named_as_flags(), pytest.raises(InputError, match="--time-unit s or --time-unit min"):
        read_load(saved("t,I\n0:00,1\n1:30,1\n"))


def test_limits(saved, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(text.MAX_BYTES + 1)
    with pytest.raises(InputError, match=r"200,000,001 bytes.*200 MB"):
        read_load(sparse.name)
    with pytest.raises(InputError, match=r"5,100,000 lines.*5,000,000 rows"):
        read_load(saved("0,1\n" * 5_100_000))
    monkeypatch.setattr(text, "MAX_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 20_000)
    with pytest.raises(InputError, match="unpacks to 20,000 bytes"):
        read_load(archive.filename)


@settings(max_examples=200)
@given(at=st.integers(0, 70), cut=st.integers(0, 12), insert=st.text('01.,;:-e"#[]( \t\n\x00µd', max_size=4))
@pytest.mark.filterwarnings("ignore")
def test_damage_never_gives_another_kind_of_error(tmp_path_factory, at, cut, insert):
    whole = "Time,I [mA],V,State\n0:00:00,0,4.1,R\n0:00:01,1.5,4.0,D\n0:00:02,2,4.2,C\n"
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(whole[:at] + insert + whole[at + cut :], "utf-8")
    with suppress(InputError):
        assert read_load(path).duration_s > 0


@pytest.mark.parametrize(
    ("heading", "first", "step"),
    [("Date", 45365.875, 1 / 24), ("Time", 45365.875, 1 / 24), ("Date", 20240314, 1)],
)
def test_dates_as_numbers_are_not_taken_for_seconds(saved, heading, first, step):
    path = saved(f"{heading},Current (A)\n" + "".join(f"{first + k * step},1\n" for k in range(5)))
    with pytest.raises(InputError, match="does not look like seconds"):
        read_load(path, discharge="positive")
    assert read_load(path, discharge="positive", time_unit="d").duration_s == pytest.approx(4 * step * 86400)
