"""The commands. Each serves any model in the registry."""

import inspect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import stzoo
from stzoo.cli.spec import Spec, assignments, read_spec, typed
from stzoo.cli.terminal import say, show_table, show_verdict, working
from stzoo.errors import InputError
from stzoo.models.registry import MODELS, model_class
from stzoo.results.output import check_writable

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_MODEL_HELP = f"One of: {', '.join(MODELS).lower()}."
_DEFAULT = "The default is the model's own."
Fit = Annotated[Path, Argument(help="A file that 'stzoo fit' or stzoo.save wrote.")]
Draws = Annotated[int | None, Option(min=1, help=f"Draws a chain. {_DEFAULT}")]
Tune = Annotated[int | None, Option(min=0, help=f"Tuning draws a chain. {_DEFAULT}")]
Chains = Annotated[int | None, Option(min=1, help=f"Number of chains. {_DEFAULT}")]
Seed = Annotated[int | None, Option(min=0, help="Makes the draws repeatable.")]
Progress = Annotated[bool, Option(help="Show progress bars.")]


def _show_version(asked: bool) -> None:
    if asked:
        say(f"stzoo {stzoo.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian models for data over space and time. Start with: stzoo demo"""


@app.command()
def demo(
    model: Annotated[str, Argument(help=_MODEL_HELP)] = next(iter(MODELS)).lower(),
    folder: Annotated[Path, Option("--output", "-o", help="The folder to write to.")] = Path(
        "stzoo-demo"
    ),
    draws: Draws = None,
    tune: Tune = None,
    chains: Chains = None,
    seed: Seed = 1,
    progress: Progress = True,
) -> None:
    """Fit an example, print its main results, and write a report."""
    with working("Loading PyMC and the example data"):
        example, note = model_class(model)._example()
        from stzoo.views.report import make_report
    folder.mkdir(parents=True, exist_ok=True)
    stored, page = (folder / f"{model.lower()}{suffix}" for suffix in (".nc", ".html"))
    check_writable(stored)
    check_writable(page)
    say(note)
    idata = _sample(example, progress, draws=draws, tune=tune, chains=chains, random_seed=seed)
    stzoo.save(idata, stored)
    with working("Writing the report"):
        written = make_report(idata, note)
        written.write(page)
    show_verdict(written.diagnosis)
    say(f"\n{written.headline.text}")
    if written.headline.table is not None:
        show_table(written.headline.table)
    _write_tables(example, idata, _outputs(stored, example._TABLES)[1])
    say(f"The fit is in {stored}. Open the report in a browser: {page}")


@app.command()
def fit(
    source: Annotated[
        str, Argument(metavar="SPEC|MODEL", help=f"A TOML spec, or a model. {_MODEL_HELP}")
    ],
    data: Annotated[Path | None, Argument(help="The table, after a model's name.")] = None,
    output: Annotated[Path, Option("--output", "-o", help="The file to write.")] = Path("fit.nc"),
    graph: Annotated[
        Path | None, Option(help="The regions' graph or map, if the model has one.")
    ] = None,
    sites: Annotated[
        Path | None, Option(help="The sites' coordinates, if the model has sites.")
    ] = None,
    parents: Annotated[
        Path | None, Option(help="Each child's parent, if the model has a hierarchy.")
    ] = None,
    select: Annotated[
        list[str] | None,
        Option(metavar="NAME=CHOICE", help="Pick from a Eurostat download: 'unit=MIO_EUR'."),
    ] = None,
    prior: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=PRIOR", help="Swap or fix a prior: 'chi=Normal(mu=-1, sigma=0.5)', 'S=4'."
        ),
    ] = None,
    paper: Annotated[bool, Option("--paper", help="Start from the paper's priors.")] = False,
    column: Annotated[
        list[str] | None, Option(metavar="ROLE=NAME", help="Name a column: 'value=rate'.")
    ] = None,
    option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Set a model's option: 'phase3=fixed'.")
    ] = None,
    draws: Draws = None,
    tune: Tune = None,
    chains: Chains = None,
    cores: Annotated[int | None, Option(min=1, help="Chains to run at once.")] = None,
    seed: Seed = None,
    progress: Progress = True,
) -> None:
    """Fit a model and store the result. Flags overrule the spec file."""
    if data is not None:
        spec = Spec(source, data)
    elif source.lower().endswith(".toml"):
        spec = read_spec(Path(source))
    else:
        raise InputError("Give a spec file, or a model and its data: stzoo fit tfr rates.csv")
    spec.paper |= paper
    spec.priors |= assignments("--prior", prior)
    spec.arguments |= assignments("--column", column)
    options = {name: typed(text) for name, text in assignments("--option", option).items()}
    options |= _given({"graph": graph, "sites": sites, "parents": parents})
    if select:
        options["select"] = assignments("--select", select)
    inputs = [spec.data, Path(source), *filter(None, (graph, sites, parents))]
    _check_output(output, *inputs)
    with working("Loading PyMC and the data"):
        model = spec.declare(options)
    output, tables = _outputs(output, model._TABLES)
    for path in (output, *tables.values()):
        _check_output(path, *inputs, *spec.files(options).values())
    flags = {"draws": draws, "tune": tune, "chains": chains, "cores": cores, "random_seed": seed}
    idata = _sample(model, progress, **spec.sampling | _given(flags))
    stzoo.save(idata, output)
    with working("Checking convergence"):
        diagnosis = stzoo.diagnose(idata)
    show_verdict(diagnosis)
    say(f"Wrote {output}")
    _write_tables(model, idata, tables)


@app.command()
def forecast(
    stored: Fit,
    steps: Annotated[int | None, Option(min=1, help="How many periods ahead.")] = None,
    until: Annotated[int | None, Option(help="The year to reach, in place of --steps.")] = None,
    data: Annotated[
        Path | None, Option(help="TFR: other countries. Else the covariates and sizes to come.")
    ] = None,
    output: Annotated[
        Path, Option("--output", "-o", help="A .csv file for a summary, or .nc for all draws.")
    ] = Path("forecast.csv"),
    draws: Annotated[int | None, Option(min=1, help="At most this many draws a chain.")] = None,
    seed: Seed = None,
) -> None:
    """Forecast from a stored fit: medians, with equal-tailed 80% and 95% intervals."""
    if output.suffix.lower() not in (".csv", ".nc"):
        raise InputError(f"Cannot write {str(output)!r}: name a .csv or a .nc file.")
    _check_output(output, stored, *[data] if data else [])
    with working("Forecasting"):
        from stzoo.views.export import write_draws, write_summary

        idata = stzoo.load(stored)
        options = {"steps": steps, "until": until, "data": data, "draws": draws}
        model = stzoo.model_of(idata)
        if not hasattr(model, "forecast"):
            raise InputError(f"{type(model).__name__} does not forecast. Try: stzoo report")
        try:
            inspect.signature(model.forecast).bind(idata, **_given(options))
        except TypeError:
            raise InputError(f"A forecast of {type(model).__name__} takes --steps alone.") from None
        predicted = model.forecast(idata, random_seed=seed, **_given(options))
        (write_draws if output.suffix.lower() == ".nc" else write_summary)(predicted, output)
        diagnosis = stzoo.diagnose(idata)
    if not diagnosis.ok:
        show_verdict(diagnosis)
    say(f"Wrote {output}")


@app.command()
def priors(model: Annotated[str, Argument(help=_MODEL_HELP)]) -> None:
    """List a model's priors: their names, meanings and defaults."""
    with working("Loading PyMC"):
        parameters = model_class(model)._PARAMETERS
        from stzoo.priors.forms import to_text
    for parameter in parameters:
        say(f"{parameter.name}={to_text(parameter.default)}", "bold")
        say(f"    {parameter.meaning}; in {parameter.support}")
    say("\nSwap one with --prior 'NAME=Normal(mu=0, sigma=1)', or fix it with --prior NAME=0.5.")


@app.command()
def report(
    stored: Fit,
    output: Annotated[Path, Option("--output", "-o", help="The file to write.")] = Path(
        "report.html"
    ),
) -> None:
    """Write a stored fit's report: one HTML file that needs no network."""
    _check_output(output, stored)
    with working("Writing the report"):
        idata = stzoo.load(stored)
        from stzoo.views.report import make_report

        written = make_report(idata)
        written.write(output)
    show_verdict(written.diagnosis)
    say(f"Wrote {output}")


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _check_output(output: Path, *inputs: Path) -> None:
    for path in inputs:
        if output.exists() and path.exists() and output.samefile(path):
            raise InputError(f"{str(output)!r} is also an input. Name another file with -o.")
    check_writable(output)


def _outputs(output: Path, names: Sequence[str]) -> tuple[Path, dict[str, Path]]:
    """Where the fit goes, and each of its tables. A .csv names the first table, not the fit."""
    tables = {name: output.with_name(f"{output.stem}-{name}.csv") for name in names}
    if tables and output.suffix.lower() == ".csv":
        return output.with_suffix(".nc"), tables | {names[0]: output}
    return output, tables


def _write_tables(model: Any, idata: Any, paths: Mapping[str, Path]) -> None:
    from stzoo.views.export import write_table

    with working("Making the tables"):
        tables = model._tables(idata)
    for name, table in tables.items():
        write_table(table, paths[name])
        say(f"Wrote {paths[name]}: {len(table):,} rows")


def _sample(model: Any, progress: bool, **settings: Any) -> Any:
    say(f"Fitting {type(model).__name__}: {model._data_summary()}.")
    # The caller stores the fit first, and only then spends time on judging it.
    return model.fit(progressbar=progress, compute_convergence_checks=False, **_given(settings))
