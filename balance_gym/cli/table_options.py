"""The flags that settle what a user's table leaves open. Each is the reader's argument of the same name."""

from typing import Annotated

import typer

Discharge = Annotated[
    str | None,
    typer.Option(metavar="positive|negative", help="The sign of discharge, if the file does not show it."),
]
Column = Annotated[str | None, typer.Option(metavar="NAME", help="Heading or number of the load's column.")]
Unit = Annotated[str | None, typer.Option("--unit", metavar="UNIT", help="Its unit, such as A or mA.")]
TimeColumn = Annotated[
    str | None, typer.Option(metavar="NAME", help="Heading or number of the time's column.")
]
TimeUnit = Annotated[str | None, typer.Option(metavar="UNIT", help="Its unit, such as s, ms, min or h.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.")]
Decimal = Annotated[str | None, typer.Option(metavar=".|,", help="The file's decimal mark.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The file's encoding, such as cp1252.")]
