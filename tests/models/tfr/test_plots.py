import io

import numpy as np
import pytest

from stzoo import InputError


def titles(figure):
    figure.savefig(io.BytesIO())  # drawing is where a bad label or layout fails
    return [ax.get_title(loc="left") for ax in figure.axes]


def test_the_fan_chart_shows_the_history_and_the_forecasts_median(model, idata, rates):
    figure = model.plot(idata, country="Country 05", until=2050, random_seed=1)
    assert titles(figure) == ["Country 05"]
    lines = {line.get_label(): line for line in figure.axes[0].lines}
    history = rates.query("country == 'Country 05'")["tfr"]
    np.testing.assert_array_equal(lines["observed"].get_ydata(), history)
    forecast = model.forecast(idata, until=2050, country="Country 05", random_seed=1)["tfr"]
    np.testing.assert_allclose(
        lines["median"].get_ydata()[1:], forecast.median(("chain", "draw"))[0]
    )
    assert lines["median"].get_xdata()[-1] == 2047.5
    assert {"central 80%", "central 95%"} < {text.get_text() for text in figure.legends[0].texts}


def test_the_decline_curve_is_drawn_over_the_observed_falls(model, idata):
    figure = model.plot(idata, kind="decline")
    assert len(titles(figure)) == 6
    for ax, country in zip(figure.axes, titles(figure), strict=True):
        dots = sum(len(line.get_xdata()) for line in ax.lines if line.get_marker() == "o")
        assert dots == model.phases.loc[country, "phase2_steps"]


def test_priors_are_drawn_over_posteriors(model, idata):
    figure = model.plot(idata, kind="priors")
    panels = dict(zip(titles(figure), figure.axes, strict=True))
    assert len(panels) == 22
    x, density = panels["c1975"].lines[0].get_data()
    in_a_bin = 400_000 * (x[1] - x[0]) / 1.2
    np.testing.assert_allclose(density[1:-1], 1 / 1.2, rtol=4.5 / np.sqrt(in_a_bin))


def test_an_unknown_kind_or_option_is_named(model, idata):
    with pytest.raises(InputError, match="Did you mean 'decline'"):
        model.plot(idata, kind="declin")
    with pytest.raises(InputError, match="Did you mean 'country'"):
        model.plot(idata, countries=["Country 01"])
