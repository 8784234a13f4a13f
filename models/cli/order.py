"""`moments order`: from a sales file to an order for each item."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Option

from moments.progress import progress


def _reading(*names: str, help: str, **settings: Any) -> Any:
    return Option(*names, help=help, rich_help_panel="Reading the file", **settings)


def order(
    file: Annotated[
        Path, typer.Argument(help="CSV, TSV or xlsx: a column for each item and a row for each period.")
    ],
    price: Annotated[
        list[str], Option(metavar="P", help="Earned on a unit sold: 10, or by item 10,12 or fish=10,lamb=12.")
    ],
    cost: Annotated[list[str], Option(metavar="C", help="Paid on a unit ordered; written like --price.")],
    model: Annotated[
        Literal["scarf", "semivariance", "multi-item", "regret"],
        Option(case_sensitive=False, help="Which moments to use, and what to optimise."),
    ] = "scarf",
    columns: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="The items, as fish,lamb. Default: all number columns."),
    ] = None,
    budget: Annotated[float | None, Option(help="The most that all orders together may cost.")] = None,
    holdout: Annotated[
        float | None, Option(help="Fit on the earlier rows and test on this later share, such as 0.3.")
    ] = None,
    time_limit: Annotated[
        float | None, Option(help="Seconds after which multi-item gives its best orders so far.")
    ] = None,
    output: Annotated[
        Literal["table", "csv", "json"], Option("--format", case_sensitive=False, help="How to print.")
    ] = "table",
    missing: Annotated[
        Literal["refuse", "skip", "zero"],
        _reading(help="For an empty demand: stop, skip its row, or read 0."),
    ] = "refuse",
    skip_zero_rows: Annotated[
        bool,
        _reading("--skip-zero-rows", help="Leave out rows where every demand is 0, such as closed days."),
    ] = False,
    sheet: Annotated[
        str | None, _reading(help="The workbook's sheet. Default: the first with numbers.")
    ] = None,
    header_row: Annotated[int | None, _reading(min=1, max=10_000, help="The row of item names.")] = None,
    decimal: Annotated[Literal[".", ","] | None, _reading(help="The decimal mark.")] = None,
    encoding: Annotated[str | None, _reading(help="The encoding of a text file, such as cp1250.")] = None,
) -> None:
    """Order for one period, against the worst demand that has the moments of past sales.

    The rows and columns used are listed on stderr. Limits: 250 MB and 50 million cells.
    """
    # These load pandas and SciPy's optimisers, which `--help` and `check` do without.
    from . import _report
    from ._holdout import compare, split
    from ._plan import Economics, check_budget, check_size, plan
    from ._prices import per_item
    from ._sales import read_sales

    check_budget(budget, model)
    with progress("Reading"):
        sales = read_sales(
            file,
            columns or (),
            sheet=sheet,
            encoding=encoding,
            header_row=header_row,
            decimal=decimal,
            missing=missing,
            skip_zero_rows=skip_zero_rows,
            chronological=holdout is not None,
        )
    _tell(sales.notes)
    economics = Economics(
        sales.items, per_item("--price", price, sales.items), per_item("--cost", cost, sales.items), budget
    )
    check_size(sales.demand, economics)
    earlier, later = split(sales.demand, holdout)
    if len(later):
        _tell([f"Fitted on the earliest {len(earlier):,} rows and held out the latest {len(later):,}."])
    result = plan(model, earlier, economics, time_limit)
    _tell(result.notes)
    comparison = compare(result, earlier, later) if len(later) else None
    typer.echo(_report.FORMATS[output](result, comparison))


def _tell(notes: list[str]) -> None:
    for note in notes:
        typer.echo(note, err=True)
