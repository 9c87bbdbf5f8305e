"""The command that forecasts from a stored fit, as its flags or a spec file ask."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import stzoo
import stzoo.cli.options as o
from stzoo.cli.outputs import check_output
from stzoo.cli.spec import FORECAST_FILES, read_spec
from stzoo.cli.terminal import say, show_verdict, working
from stzoo.errors import InputError


def forecast(
    stored: o.Fit,
    steps: Annotated[int | None, Option(min=1, help="How many periods ahead.")] = None,
    until: Annotated[
        str | None, Option(help="The year or time to reach, in place of --steps.")
    ] = None,
    data: Annotated[
        Path | None, Option(help="TFR: other countries. Else the covariates and sizes to come.")
    ] = None,
    output: Annotated[
        Path, Option("--output", "-o", help="A .csv or .xlsx summary, or .nc for all draws.")
    ] = Path("forecast.csv"),
    draws: Annotated[int | None, Option(min=1, help="At most this many draws a chain.")] = None,
    decimal: o.Decimal = None,
    dayfirst: o.DayFirst = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    missing: o.Missing = None,
    zero: o.Zero = None,
    seed: o.Seed = None,
    regions: Annotated[
        Path | None, Option(help="TFR: forecast the regions that have their rates in this table.")
    ] = None,
    constants: Annotated[
        str | None, Option(help="Of the regions' ratios: estimated (the default) or bayestfr.")
    ] = None,
    pairs: Annotated[
        Path | None, Option(help="TFR: the pairs of countries, to make their errors correlated.")
    ] = None,
    groups: Annotated[
        Path | None, Option(help="TFR: forecast the groups that this table puts countries in.")
    ] = None,
    weights: Annotated[Path | None, Option(help="Each country's weight in its group.")] = None,
    spec: Annotated[
        Path | None, Option(help="A spec file, whose [forecast] sets what the flags do not.")
    ] = None,
) -> None:
    """Forecast from a stored fit: medians, with equal-tailed 80% and 95% intervals."""
    last = int(until) if until and until.removeprefix("-").isdecimal() else until
    flags = {"steps": steps, "until": last, "data": data, "draws": draws, "random_seed": seed}
    flags |= {"regions": regions, "constants": constants}
    asked = o.given(flags | {"pairs": pairs, "groups": groups, "weights": weights})
    reading = {"decimal": decimal, "dayfirst": dayfirst, "encoding": encoding, "sheet": sheet}
    reading = o.given(reading | {"missing": missing or None, "zero": zero or None})
    if spec is not None:
        declared = read_spec(spec)
        overruled = ("steps", "until") if steps or until else ()
        asked = {x: value for x, value in declared.forecast.items() if x not in overruled} | asked
        reading = declared.reading_of_any_file | reading
    inputs = [stored, spec, *(asked.get(name) for name in FORECAST_FILES)]
    check_output(output, *inputs, kinds=(".xlsx", ".csv", ".nc"))
    with working("Forecasting"):
        idata = stzoo.load(stored)
        write_forecast(stzoo.model_of(idata), idata, asked, reading, output)
        diagnosis = stzoo.diagnose(idata)
    if not diagnosis.ok:
        show_verdict(diagnosis)
    say(f"Wrote {output}")


def check_forecast(model: Any, asked: Mapping[str, Any]) -> None:
    """Refuse what this model cannot do, before any work is done."""
    name = type(model).__name__
    if not hasattr(model, "forecast"):
        raise InputError(f"{name} does not forecast. Try: stzoo report")
    for option, method in (("regions", "forecast_regions"), ("groups", "aggregate")):
        if option in asked and not hasattr(model, method):
            raise InputError(f"A forecast of {name} does not take --{option}.")
    for option, needed in (("weights", "groups"), ("constants", "regions")):
        if option in asked and needed not in asked:
            raise InputError(f"--{option} is for a forecast of {needed}: add --{needed} FILE.")
    for option in ("data", "pairs", "groups"):
        if option in asked and "regions" in asked:
            raise InputError(f"--regions is a forecast of its own: drop it, or --{option}.")
    accepted = inspect.signature(model.forecast).parameters
    for option in ("until", "data", "pairs", "draws"):
        if option in asked and option not in accepted:
            raise InputError(f"A forecast of {name} does not take --{option}.")
    if "steps" not in asked and accepted["steps"].default is inspect.Parameter.empty:
        raise InputError(f"A forecast of {name} needs --steps.")
    for option in FORECAST_FILES:
        if option in asked and not asked[option].exists():
            raise InputError(f"Cannot read {str(asked[option])!r}: there is no such file.")


def write_forecast(
    model: Any, idata: Any, asked: Mapping[str, Any], reading: Mapping[str, Any], output: Path
) -> None:
    from stzoo.views.export import write_draws, write_summary

    check_forecast(model, asked)
    options = dict(asked)
    options |= {x: stzoo.File(asked[x], **reading) for x in FORECAST_FILES if x in asked}
    regions, groups, weights = (options.pop(x, None) for x in ("regions", "groups", "weights"))
    if regions is not None:
        predicted = model.forecast_regions(idata, regions, **options)
    else:
        predicted = model.forecast(idata, **options)
    if groups is not None:
        predicted = model.aggregate(predicted, groups, weights)
    if output.suffix.lower() == ".nc":
        write_draws(predicted, output)
    else:
        write_summary(predicted, output, None if regions is None else "country")
