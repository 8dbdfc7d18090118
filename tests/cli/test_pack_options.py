import json

import pandas as pd
import pytest

from balance_gym.cells.model import Cell
from balance_gym.cli.pack_options import PackOptions
from balance_gym.core.registry import find_env
from balance_gym.files.cell import write_cell


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "drive.csv").write_text("Time (min);Current (mA)\n0;-500\n600;-500\n")
    (tmp_path / "pack.toml").write_text(
        "n_cells = 4\nload = 9.0\nhorizon_s = 600\n[faults]\nrating = [0.1, 0.2]"
    )


def test_the_load_reaches_the_cells_and_its_reading_is_printed(cli):
    flags = "--policy idle --config pack.toml --load drive.csv --discharge negative --csv out.csv --json"
    code, out, remarks = cli("run", "C2S", *flags.split())
    assert code == 0 and json.loads(out)["policy"] == "idle" and "'Current (mA)' in mA" in remarks
    assert pd.read_csv("out.csv").filter(like="current_a").iloc[1:].to_numpy().tolist() == [[0.5] * 4] * 5


def test_set_goes_on_top_and_names_files(tmp_path):
    cell = Cell(capacity_ah=7, ocv_soc=(0, 1), ocv_v=(3, 4.2))
    write_cell(cell, tmp_path / "cell.toml")
    pack = PackOptions(tmp_path / "pack.toml", ["n_cells=5", "faults.probability=1", "cell=cell.toml"])
    config = find_env("C2S").config(pack.keywords("C2S"))
    assert (config.n_cells, config.cell, config.load) == (5, cell, 9)
    assert (config.faults.probability, config.faults.rating) == (1, (0.1, 0.2))
    assert pack and not PackOptions()


def test_a_load_is_explained_once_and_a_default_scale_is_told(tmp_path, capsys):
    pack = PackOptions(load=tmp_path / "drive.csv", discharge="negative")
    assert pack.keywords("C2S") == pack.keywords("C2S-Field")
    remarks = capsys.readouterr().err
    assert remarks.count("drive.csv") == 1 and remarks.count("scales its load by") == 1


@pytest.mark.parametrize("env_id", ["C2S", "APM", "ModularUPC", "ModularBPC", "PCB", "ACB", "BPM"])
def test_every_plant_with_a_load_takes_a_file(tmp_path, env_id):
    (load,) = PackOptions(load=tmp_path / "drive.csv", discharge="negative").keywords(env_id).values()
    assert load.current_a.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("C2S --unit mA", "--unit says how to read --load"),
        ("C2S --load drive.csv --discharge down", "--discharge positive"),
        ("C2S --config none.toml", "none.toml"),
        ("C2S --set n_cels=3", "Did you mean 'n_cells'"),
        ("C2S --set n_cells", "KEY=VALUE"),
        ("BPMCharge --load drive.csv --discharge negative", "takes no load"),
        ("SIMO --load drive.csv", "takes no load from a file"),
    ],
)
def test_a_mistake_is_named(cli, arguments, message):
    code, _, error = cli("run", *arguments.split())
    assert code == 2 and message in error


def test_list_prints_a_pack_that_run_takes(cli, tmp_path):
    (tmp_path / "all.toml").write_text(cli("list", "C2S")[1], encoding="utf-8")
    runs = [json.loads(cli("run", "C2S", "--json", *flags)[1]) for flags in ([], ["--config", "all.toml"])]
    assert runs[0]["return"] == runs[1]["return"]
    assert json.loads(cli("list", "C2S", "--json")[1])["n_cells"] == 6
