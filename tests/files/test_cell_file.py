import pytest

from balance_gym.base.errors import InputError
from balance_gym.cells.builtin import BUILT_IN_CELLS
from balance_gym.files.cell import read_cell, write_cell


@pytest.mark.parametrize("cell", BUILT_IN_CELLS.values(), ids=BUILT_IN_CELLS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_cell_comes_back_the_same(tmp_path, cell, encoding):
    path = tmp_path / "cell.toml"
    write_cell(cell, path)
    assert path.read_text().startswith("format_version = 1\n")
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert read_cell(path) == cell


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format_version = 2\nnew_key = 1", "format_version 2.*upgrade"),
        ("capacity_ah = 2\nocv_v = 3,6", "line 2"),
        ("capacity = 2\nocv_v = 3.6", "Did you mean 'capacity_ah'"),
        ("ocv_v = 3.6", "capacity_ah is missing"),
        ("capacity_ah = 2\nocv_soc = [0, 1]\nocv_v = [4.2, 3]", "ocv_v must rise"),
    ],
)
def test_an_error_names_the_file_and_the_cause(tmp_path, text, cause):
    (tmp_path / "cell.toml").write_text(text)
    with pytest.raises(InputError, match=f"cell.toml.*{cause}"):
        read_cell(tmp_path / "cell.toml")
