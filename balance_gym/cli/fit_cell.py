from pathlib import Path
from typing import Annotated, Any

import typer

from balance_gym.base.errors import InputError
from balance_gym.cli import table_options
from balance_gym.cli.output import JsonFlag, print_json, print_table, tell

Heading = Annotated[str | None, typer.Option(metavar="NAME", help="Heading or number of that column.")]


def command(
    file: Annotated[Path, typer.Argument(help="Time, current and voltage of one cell, starting at rest.")],
    out: Annotated[Path, typer.Option(help="Write the cell to this .toml file.")],
    ocv: Annotated[Path | None, typer.Option(help="A table of SOC and rested voltage.")] = None,
    check: Annotated[Path | None, typer.Option(help="Score the cell on this other measurement.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="The plot's file; by default a .png beside --out.")
    ] = None,
    capacity_ah: Annotated[float | None, typer.Option(help="The capacity, if you know it.")] = None,
    start_soc: Annotated[float | None, typer.Option(help="The SOC, 0 to 1, at which FILE starts.")] = None,
    check_start_soc: Annotated[float | None, typer.Option(help="The same for --check.")] = None,
    discharge: table_options.Discharge = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="Heading or number of the current's column.")
    ] = None,
    unit: table_options.Unit = None,
    time_column: table_options.TimeColumn = None,
    time_unit: table_options.TimeUnit = None,
    voltage_column: Heading = None,
    ocv_column: Heading = None,
    sheet: table_options.Sheet = None,
    decimal: table_options.Decimal = None,
    encoding: table_options.Encoding = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit an equivalent circuit to a cell's measured current and voltage."""
    from rich.console import Console

    from balance_gym.base.figures import save_figure
    from balance_gym.cells.fit_plot import plot_fit
    from balance_gym.cells.fitting import fit_cell
    from balance_gym.cells.prediction import check_cell
    from balance_gym.files.arguments import named_as_flags
    from balance_gym.files.cell import write_cell
    from balance_gym.files.measurement import read_measurement, read_ocv

    if out.suffix.lower() != ".toml":
        raise InputError(f"--out is {out}, but a cell is written as TOML: give a name that ends in .toml.")
    if check_start_soc is not None and check is None:
        raise InputError("--check-start-soc is given without --check: name the measurement to score on.")
    plot = plot or out.with_suffix(".png")
    text_hints: dict[str, Any] = {"decimal": decimal, "encoding": encoding}
    hints = text_hints | {"column": column, "unit": unit, "time_column": time_column, "time_unit": time_unit}

    def read(path: Path) -> tuple[Any, Any, Any]:
        found = read_measurement(
            path, discharge=discharge, voltage_column=voltage_column, sheet=sheet, **hints
        )
        tell(found.understood)
        return found.time_s, found.current_a, found.voltage_v

    with named_as_flags():
        samples = read(file)
        check_samples = read(check) if check else None
        ocv_sheet = sheet if ocv and ocv.suffix.lower() == ".xlsx" else None
        table = read_ocv(ocv, ocv_column=ocv_column, sheet=ocv_sheet, **text_hints) if ocv else None

    at_work = file
    try:
        with Console(stderr=True).status(f"Fitting {len(samples[0])} samples"):
            fit = fit_cell(*samples, ocv=table, capacity_ah=capacity_ah, start_soc=start_soc, name=out.stem)
        scored = {"fit": (file, fit)}
        if check and check_samples:
            at_work = check
            scored["check"] = check, check_cell(fit.cell, *check_samples, check_start_soc)
    except InputError as error:
        raise InputError(f"{at_work}: {error}") from None

    write_cell(fit.cell, out)
    save_figure(plot_fit({f"{role}: {path.name}": found for role, (path, found) in scored.items()}), plot)
    scores = {
        role: {
            "file": str(path),
            "rmse_mv": 1e3 * found.rmse_v,
            "max_error_mv": 1e3 * found.max_error_v,
            "start_soc": found.soc[0],
            "end_soc": found.soc[-1],
        }
        for role, (path, found) in scored.items()
    }
    if as_json:
        print_json(
            scores | {"cell": fit.cell.model_dump(exclude_none=True), "out": str(out), "plot": str(plot)}
        )
        return
    print_table([{"": role, **score} for role, score in scores.items()])
    print(
        f"Wrote {out} ({fit.cell.capacity_ah:.4g} Ah, {1e3 * fit.cell.resistance_ohm():.3g} mΩ to a steady "
        f"current at half charge) and {plot}."
    )
