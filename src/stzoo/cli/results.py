"""The commands that start from a stored fit."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import stzoo
import stzoo.cli.options as o
from stzoo.cli.outputs import TABLES, check_output, show_and_write
from stzoo.cli.spec import assignments
from stzoo.cli.terminal import say, show_verdict, working
from stzoo.errors import listing


def report(
    stored: o.Fits,
    output: o.Output = Path("report.html"),
    backtest: Annotated[
        int | None, Option(min=1, metavar="STEPS", help="Also refit and score that many times.")
    ] = None,
) -> None:
    """Write the dashboard's content as one HTML file that needs no network."""
    check_output(output, *stored)
    with working("Writing the report"):
        fits = _load(stored)
        from stzoo.views.report import make_report

        written = make_report(fits, backtest=backtest)
        written.write(output)
    for view in written.views:
        if len(fits) > 1:
            say(view.name, "bold")
        show_verdict(view.diagnosis)
    say(f"Wrote {output}")


def dashboard(
    stored: o.Fits,
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any free one.")] = 5006,
    address: Annotated[
        str, Option(help="Any other than this machine's own shows the fits to the network.")
    ] = "127.0.0.1",
    show: Annotated[bool, Option(help="Open a browser.")] = True,
) -> None:
    """Look through fits in a browser, until Ctrl-C."""
    with working("Loading the fits"):
        fits = _load(stored)
        from stzoo.views.dashboard import serve
    serve(fits, address, port, show, lambda url: say(f"The dashboard is at {url} until Ctrl-C."))


def backtest(
    stored: o.Fit,
    steps: Annotated[int, Option(min=1, help="How many times to hold out and forecast.")],
    origins: Annotated[int, Option(min=1, help="From how many successive times.")] = 1,
    output: o.Table = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    seed: o.Seed = None,
) -> None:
    """Refit a stored fit's model without its last times, and score their forecast."""
    model = _model_to_refit(stored, output)[0]
    settings = o.given({"draws": draws, "tune": tune, "chains": chains, "random_seed": seed})
    with o.executor_for(workers, scheduler) as executor:
        say(f"Refitting from {origins} {'origin' if origins == 1 else 'origins'}.")
        found = stzoo.backtest(model, steps, origins=origins, executor=executor, **settings)
    show_and_write(found.table, found.cells, output, found.failures)


def sensitivity(
    stored: o.Fit,
    prior: Annotated[
        list[str] | None,
        Option(metavar="NAME=PRIOR", help="An alternative to refit under. Repeat it for more."),
    ] = None,
    output: o.Table = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    seed: o.Seed = None,
) -> None:
    """Show which conclusions rest on the priors: by refits or, with no --prior, at once."""
    alternatives = {text: assignments("--prior", [text]) for text in prior or ()}
    model, idata = _model_to_refit(stored, output)
    if not alternatives:
        table = stzoo.power_scaling(idata)
        return show_and_write(table, table, output, {})
    settings = o.given({"draws": draws, "tune": tune, "chains": chains, "random_seed": seed})
    with o.executor_for(workers, scheduler) as executor:
        say(f"Refitting under {listing(alternatives)}.")
        found = stzoo.sensitivity(model, alternatives, idata=idata, executor=executor, **settings)
    say(found.advice)
    moved = found.table[found.table["moved"]]
    show_and_write(
        moved[["quantity", "before", "after", "shift"]], found.table, output, found.failures
    )


def _load(paths: Sequence[Path]) -> dict[str, Any]:
    is_distinct = len({path.stem for path in paths}) == len(paths)
    return {path.stem if is_distinct else str(path): stzoo.load(path) for path in paths}


def _model_to_refit(stored: Path, output: Path | None) -> tuple[Any, Any]:
    if output is not None:
        check_output(output, stored, kinds=TABLES)
    with working("Loading PyMC and the fit"):
        idata = stzoo.load(stored)
        return stzoo.model_of(idata), idata
