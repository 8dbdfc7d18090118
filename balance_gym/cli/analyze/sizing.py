from typing import Annotated

import typer

from balance_gym.cli.output import JsonFlag, PlotFile, print_rows, progress


def command(
    capacitor_f: Annotated[
        list[float] | None, typer.Option(help="Repeat it for more. Default: 30, 90 and 180.")
    ] = None,
    capacitor_ohm: Annotated[
        list[float] | None,
        typer.Option(help="The series resistance; repeat it for more. Default: 0.05, 0.1, 0.2 and 0.5."),
    ] = None,
    dwell_rc: Annotated[
        list[float] | None,
        typer.Option(help="The time on each cell, in RC; repeat it for more. Default: 0.5, 1, 2 and 3."),
    ] = None,
    soc: Annotated[tuple[float, float], typer.Option(help="The two cells' starting SOCs.")] = (0.6, 0.7),
    duration_s: Annotated[float, typer.Option(help="How long each design balances.")] = 3600.0,
    cell: Annotated[
        str | None,
        typer.Option(help="nca, lfp, nmc or a cell's .toml file. Default: the thesis's A123 cell."),
    ] = None,
    plot: PlotFile = None,
    as_json: JsonFlag = False,
) -> None:
    """The floating capacitor's speed and efficiency, by size, resistance and switching (Welsh 2009)."""
    from balance_gym.analysis import sizing
    from balance_gym.files.cell import read_cell

    farads, ohms = capacitor_f or sizing.CAPACITORS_F, capacitor_ohm or sizing.RESISTORS_OHM
    dwells = dwell_rc or sizing.DWELLS_RC
    config = {} if cell is None else {"cell": read_cell(cell) if cell.lower().endswith(".toml") else cell}
    designs = []
    with progress() as advance:
        for design in sizing.sweep(farads, ohms, dwells, soc=soc, duration_s=duration_s, **config):
            designs.append(design)
            advance("Designs", len(designs), len(farads) * len(ohms) * len(dwells))
    title = f"Two cells from SOC {soc[0]:g} and {soc[1]:g}, after {duration_s:g} s"
    print_rows([design._asdict() for design in designs], as_json, title)
    if plot:
        from balance_gym.base.figures import save_figure

        save_figure(sizing.plot_sweep(designs, title), plot)
