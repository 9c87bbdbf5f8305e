"""The arguments and flags that several commands share."""

from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from stzoo.errors import InputError
from stzoo.models.registry import MODELS

MODEL_HELP = f"One of: {', '.join(MODELS).lower()}."
_DEFAULT = "The default is the model's own."
_SECONDS_TO_CONNECT = 10

Fit = Annotated[Path, Argument(help="A file that 'stzoo fit' or stzoo.save wrote.")]
Fits = Annotated[list[Path], Argument(help="Stored fits, or any of ArviZ's netCDF files.")]
Output = Annotated[Path, Option("--output", "-o", help="The file to write.")]
Table = Annotated[Path | None, Option("--output", "-o", help="A .csv or .xlsx file for all rows.")]
Draws = Annotated[
    int | None, Option(min=1, help="Draws a chain. By default, up to 4 times the model's own.")
]
Tune = Annotated[int | None, Option(min=0, help=f"Tuning draws a chain. {_DEFAULT}")]
Chains = Annotated[int | None, Option(min=1, help=f"Number of chains. {_DEFAULT}")]
Thin = Annotated[int | None, Option(min=1, help="Keep one draw in this many.")]
Cores = Annotated[int | None, Option(min=1, help="Chains to run at once.")]
Seed = Annotated[int | None, Option(min=0, help="Makes the draws repeatable.")]
Progress = Annotated[bool, Option(help="Show progress bars.")]
Workers = Annotated[int | None, Option(min=1, help="Run that many fits at once, in processes.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the fits on this Dask cluster.")
]

# What declares a model.
Data = Annotated[Path | None, Argument(help="The table, after a model's name.")]
Graph = Annotated[Path | None, Option(help="The regions' graph or map, if the model has one.")]
LinkIslands = Annotated[
    bool, Option("--link-islands", help="Join each island to its nearest region.")
]
Sites = Annotated[Path | None, Option(help="The sites' coordinates, if the model has sites.")]
Parents = Annotated[Path | None, Option(help="Each child's parent, if the model has a hierarchy.")]
Observations = Annotated[
    Path | None, Option(help="TFR: estimates of past rates, which are then uncertain.")
]
Select = Annotated[
    list[str] | None,
    Option(metavar="NAME=CHOICE", help="Pick from a Eurostat download: 'unit=MIO_EUR'."),
]
Priors = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=PRIOR", help="Swap or fix a prior: 'chi=Normal(mu=-1, sigma=0.5)', 'S=4'."
    ),
]
Paper = Annotated[bool, Option("--paper", help="Start from the paper's priors.")]
Columns = Annotated[
    list[str] | None, Option(metavar="ROLE=NAME", help="Name a column: 'value=rate'.")
]
Options = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE", help="Set a model's option: 'phase3=fixed'.")
]

# What a file's content can leave open.
Decimal = Annotated[str | None, Option(help="The decimal mark, where '1,234' leaves it open.")]
DayFirst = Annotated[
    bool | None, Option("--dayfirst/--monthfirst", help="Where '03/04/2020' leaves it open.")
]
Encoding = Annotated[str | None, Option(help="Of files that are not Unicode, such as cp1250.")]
Sheet = Annotated[str | None, Option(help="The data's sheet, layer, or file in an archive.")]
Layer = Annotated[str | None, Option(help="The map's layer, or its file in an archive.")]
Missing = Annotated[list[str] | None, Option(help="A code for a missing value: --missing=-9999")]
Zero = Annotated[list[str] | None, Option(help="A mark that stands for zero: --zero=-")]


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


@contextmanager
def executor_for(workers: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    if workers and scheduler:
        raise InputError("Give --workers or --scheduler, not both.")
    if scheduler is not None:
        with _client(scheduler) as client:
            yield client.get_executor()
    elif workers:
        with ProcessPoolExecutor(workers) as pool:
            yield pool
    else:
        yield None


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise InputError("--scheduler needs stzoo's 'dask' extra. Install it.") from None
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {error}") from None
