"""Every model but TFR reads one time axis, however it is written, and forecasts continue it."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import stzoo
from stzoo import InputError, InputWarning
from tests.support import QUICK

PLACES = ["a", "b", "c"]
SITES = pd.DataFrame({"region": PLACES, "x": [0, 1, 0], "y": [0, 0, 1]})
GRAPH = nx.path_graph(PLACES)
DECLARE = {
    "STM": lambda table, **x: stzoo.STM(table, GRAPH, group=None, value="value", **x),
    "SFC": lambda table, **x: stzoo.SFC(table, GRAPH, **x),
    "SPPM": lambda table, **x: stzoo.SPPM(table, GRAPH, **x),
    "GSDFM": lambda table, **x: stzoo.GSDFM(table, SITES, "region", n_factors=1, **x),
    "Imputation": lambda table, **x: stzoo.Imputation(table, "region", parents={}, **x),
}
SHORT = QUICK | {"draws": 10, "tune": 5, "chains": 1}


def table_at(times, column="when"):
    rng, times = np.random.default_rng(0), pd.Series(list(times))
    frame = pd.concat([times.to_frame(column).assign(region=x) for x in PLACES], ignore_index=True)
    return frame.assign(value=rng.uniform(5, 6, len(frame)), z=rng.normal(size=len(frame)))


def declared(name, times, column="when", **options):
    return DECLARE[name](table_at(times, column), time=column, **options)


def times_of(model):
    return model._inputs.indexes["time"].tolist()


def text(form):
    return lambda dates: dates.strftime(form)


def code(form):
    return lambda dates: dates.strftime(form).astype(int)


def quarters(form):
    return lambda dates: [form.format(y=x.year, q=x.quarter) for x in dates]


def mid_month(dates):
    return dates + (dates + pd.offsets.MonthBegin() - dates) / 2


def zoned(hour):
    return lambda dates: (dates + pd.Timedelta(hours=hour)).tz_localize("Europe/Berlin")


def epidemiological(mondays):
    """The week from Sunday belongs to the year of its Wednesday."""
    wednesdays = mondays + pd.Timedelta(days=2)
    return 100 * wednesdays.year + (wednesdays.day_of_year - 1) // 7 + 1


#: By pandas's frequency: ways to write its dates, and the dates that they stand for if they differ.
WAYS = {
    "YS": [code("%Y"), text("%Y"), text("X%Y"), text("%Y-07-01"), lambda x: x.to_period("Y")],
    "QS": [
        *map(quarters, ["{y}Q{q}", "{y}-Q{q}", "Q{q} {y}", "{y} q{q}"]),
        lambda x: 10 * x.year + x.quarter,
        lambda x: x.to_period("Q"),
        lambda x: x + pd.offsets.QuarterEnd(),
        lambda x: x.year + (x.quarter - 1) / 4,
        code("%Y%m"),
    ],
    "MS": [
        *map(
            text,
            ["%Y-%m", "%Y/%m", "%Y %m", "%YM%m", "%m/%Y", "%b %Y", "%Y %B", "%b-%y", "%Y-%m-15"],
        ),
        *map(code, ["%Y%m", "%Y%m%d"]),
        lambda x: x.to_period("M"),
        lambda x: x + pd.offsets.MonthEnd() + pd.Timedelta(hours=12),
        lambda x: x + pd.to_timedelta(np.minimum(29, x.days_in_month - 1), "D"),
        lambda x: np.round(x.year + (x.month - 1) / 12, 3),
        mid_month,
        lambda x: mid_month(x).normalize(),
        zoned(0),
    ],
    "W-MON": [text("%G-W%V"), text("%GW%V"), code("%G%V"), lambda x: x.to_period("W"), zoned(0)],
    "D": [pd.DatetimeIndex, text("%d %b %Y"), code("%Y%m%d"), code("%Y%j"), zoned(0), zoned(9)],
    "h": [
        text("%Y-%m-%d %H:%M"),
        code("%Y%m%d%H"),
        code("%Y%m%d%H%M%S"),
        lambda x: x.tz_localize("UTC").tz_convert("America/Chicago"),
        lambda x: x.tz_localize("UTC").tz_convert("Europe/Berlin").astype(str),
    ],
}
CALENDARS = [(unit, at) for unit, ways in WAYS.items() for at in range(len(ways))]


@pytest.mark.parametrize(("unit", "way"), CALENDARS)
@settings(max_examples=4)
@given(
    st.dates(pd.Timestamp("1996").date(), pd.Timestamp("2030").date()),
    st.sampled_from([1, 1, 2]),
    st.integers(14, 30),
    st.sampled_from(["STM", "GSDFM", "SPPM", "Imputation"]),
)
@example(pd.Timestamp("2020-12-20").date(), 1, 14, "STM")  # a year with 53 weeks ends
@example(pd.Timestamp("2021-03-27").date(), 1, 30, "STM")  # the clocks go forward
@example(pd.Timestamp("2021-10-30").date(), 1, 30, "GSDFM")  # and back
def test_a_regular_calendar_is_consecutive_and_is_continued(unit, way, start, every, count, name):
    written = list(WAYS[unit][way](pd.date_range(start, periods=every * (count + 9), freq=unit)))
    written = written[::every]
    whole, part = (times_of(declared(name, x)) for x in (written, written[:count]))
    # Nine o'clock is stated in UTC, unless a change of the clocks makes only local time even.
    assume(whole[0] == part[0] or written[0].hour != 9)
    assert len(whole) == len(written)
    assert whole == sorted(set(whole))
    later = declared(name, written[:count])._times.following(9).tolist()
    assert part + later == whole
    assert {type(x) for x in later} == {type(x) for x in part}


@pytest.mark.every_stack
@pytest.mark.parametrize("name", DECLARE)
@pytest.mark.parametrize(
    "times",
    [[202011, 202012, 202101, 202102], list(pd.date_range("2020-11", periods=4, freq="MS"))],
    ids=["codes", "dates"],
)
def test_every_model_fits_plots_and_stores_months(name, times, tmp_path):
    model = declared(name, times)
    stzoo.save(model.fit(**SHORT | {"chains": 2}), tmp_path / "fit.nc")
    idata = stzoo.load(tmp_path / "fit.nc")
    assert times_of(stzoo.model_of(idata)) == times
    for kind in set(model._display().plots) - {"map", "loadings"}:
        figure = model.plot(idata, kind)
        figure.canvas.draw()
        if kind in ("trend", "curves", "series"):
            assert np.ptp(np.diff(figure.axes[0].lines[0].get_xydata()[:, 0])) <= 1  # day
    if name in ("STM", "SPPM"):
        figure = model.plot(idata, "map" if name == "STM" else "size", time=times[2])
        assert str(times[2])[:7] in figure.axes[0].get_title("left")
    if name == "Imputation":
        assert model.complete(idata)["when"].unique().tolist() == times
        assert len(model.audit().columns) == 4


@pytest.mark.parametrize("name", ["STM", "GSDFM"])
@pytest.mark.parametrize(
    "times",
    [
        [202009, 202010, 202011, 202012, 202013, 202014],  # only the held-out weeks show the unit
        pd.date_range("2021-01-01", periods=6, freq="BME"),
        pd.date_range("2021-03-24 09:00", periods=6, tz="Europe/Berlin").tz_convert(None),
    ],
    ids=["weeks", "last working days", "without their zone"],
)
def test_a_backtest_scores_the_very_times_that_it_held_out(name, times):
    cells = stzoo.backtest(declared(name, times, covariates="z"), 2, **SHORT).cells
    assert cells.index.unique("time").tolist() == list(times[-2:])


def test_a_forecasts_table_meets_its_months_however_it_writes_them():
    model = declared("STM", [202011, 202012, 202101], covariates="z")
    idata = model.fit(**SHORT)
    first, *others = (
        model.forecast(idata, until=202103, data=table_at(times), random_seed=0)
        for times in ([202102, 202103], ["2021-02", "2021-03"], ["14 Feb 2021", "15 Mar 2021"])
    )
    assert first["time"].to_numpy().tolist() == [202102, 202103]
    assert all(map(first.equals, others))


@pytest.mark.parametrize(
    ("times", "until", "last"),
    [
        (["2020Q3", "2020Q4"], "2021Q3", pd.Timestamp("2021-07-01")),
        (["2020Q3", "2020Q4"], 2022, pd.Timestamp("2022-10-01")),
        (["2020-01-31", "2020-02-29"], "2020-04", pd.Timestamp("2020-04-30")),
        ([202012, 202101], 2022, 202212),
        ([202012, 202101], "2021-03", 202103),
        ([2020010123, 2020010124], 2020010224, 2020010224),
        ([1990, 1995], 2012, 2010),
    ],
)
def test_until_is_a_time_or_a_year(times, until, last):
    axis = declared("STM", times)._times
    assert axis.following(axis.count_steps(None, until))[-1] == last
    with pytest.raises(InputError, match="not after the last time"):
        axis.count_steps(None, 1980)


@pytest.mark.parametrize(
    ("name", "times", "labels"),
    [
        ("STM", ["2019-07-01", "2020-07-01"], [2019, 2020]),
        ("STM", ["01/02/2019", "01/02/2020"], [2019, 2020]),
        ("STM", ["2000/01", "2001/02", "2002/03"], [2000, 2001, 2002]),
        ("STM", ["1950-1955", "1955-1960"], [1950, 1955]),
        ("STM", [20200101, 20200102], [20200101, 20200102]),
        ("SFC", ["2001-03-12", "2011-03-21", "2022-04-19"], [2001, 2011, 2022]),
        ("SPPM", [1991, 2000, 2010], [1991, 2000, 2010]),
        ("Imputation", [1981, 1991, 1996], [1981, 1986, 1991, 1996]),
        (
            "GSDFM",
            pd.period_range("2019", "2020", freq="Y"),
            list(pd.to_datetime(["2019", "2020"])),
        ),
        ("GSDFM", [202001, 202002, 202004], [202001, 202002, 202003, 202004]),
        ("GSDFM", ["2019-07-01", "2020-07-01"], list(pd.to_datetime(["2019-07", "2020-07"]))),
    ],
)
def test_times_that_the_first_release_read_keep_their_labels(name, times, labels):
    assert times_of(declared(name, times)) == labels


def test_weeks_are_those_of_the_calendar_that_leaves_no_gap():
    for mondays in (
        pd.date_range(x, periods=6, freq="W-MON") for x in ("2014-12-10", "2015-12-10")
    ):
        codes = epidemiological(mondays).tolist()
        assert times_of(declared("GSDFM", codes)) == codes
    assert times_of(declared("STM", [202051, 202052, 202101])) == [202051, 202052, 202101]


def test_codes_that_could_be_two_things_are_pointed_out():
    within_a_year = [202010, 202011, 202012]
    with pytest.warns(InputWarning, match="taken to be months.*2020-W01"):
        assert declared("STM", within_a_year)._times.following(1).tolist() == [202101]
    assert declared("STM", within_a_year, "week")._times.following(1).tolist() == [202013]
    fours = [100 * year + part for year in (2019, 2020) for part in range(1, 5)]
    for name in ("STM", "GSDFM", "Imputation"):
        with pytest.raises(InputError, match=r"from 201904 to 202001.*2020Q1"):
            declared(name, fours)
        assert times_of(declared(name, fours, "quarter")) == fours


@pytest.mark.parametrize("name", ["STM", "GSDFM", "Imputation"])
@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([10 * year + half for year in (2019, 2020) for half in (1, 2)], "started again"),
        ([100 * year + term for year in (2019, 2020) for term in (1, 2, 3)], "started again"),
        ([100 * day + hour for day in (701, 702, 703) for hour in range(24)], "started again"),
        (["2000.01", "2000.02", "2000.03"], "'2000.01'.*2022-01"),
    ],
)
def test_no_times_are_invented_between_codes_of_another_kind(name, times, message):
    with pytest.raises(InputError, match=message):
        declared(name, times)


def test_londons_months_are_months_in_utc_too():
    months = pd.date_range("2020-01", periods=11, freq="MS", tz="Europe/London").tz_convert(None)
    axis = declared("STM", months[:8])._times
    assert axis.following(2).equals(months[8:10])
    assert axis.positions(["2020-04", months[5]]) == [3, 5]


@pytest.mark.parametrize("name", ["STM", "GSDFM"])
@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-01-10", periods=30, freq="h", tz="America/New_York"),
        pd.date_range("2024-01-10", periods=30, freq="6h", tz="America/Chicago"),
        pd.date_range("2024-11-01", periods=30, freq="6h").tz_localize("America/Chicago"),
        pd.date_range("2024-03-15 09:00", periods=30, tz="Europe/Berlin"),
        pd.date_range("2024-03-15", periods=30, tz="Europe/Berlin"),
    ],
    ids=["hours", "in UTC", "in local time", "mornings", "midnights"],
)
def test_later_times_with_a_zone_are_read_on_the_fits_clock(name, times):
    model, table = declared(name, times[:14], covariates="z"), table_at(times)
    idata, exact = model.fit(**SHORT), table[table["when"].isin(times[14:18])]
    first, *others = (
        model.forecast(idata, 4, data=rows, random_seed=0)
        for rows in (exact, table[table["when"] >= times[14]], table)
    )
    assert all(map(first.equals, others))
    assert model._times.count_steps(None, times[15]) == 2


def test_an_hour_that_came_twice_is_not_called_a_mistake():
    hours = pd.date_range("2021-10-31", periods=5, freq="h", tz="Europe/Berlin").tz_localize(None)
    for name in ("STM", "GSDFM"):
        with pytest.raises(InputError, match=r"clocks went back.*zone"):
            declared(name, hours)


def test_eurostats_quarters_and_a_second_source_of_them(tmp_path):
    path = tmp_path / "quarters.tsv"
    path.write_text("unit,geo\\TIME_PERIOD\t2020-Q4\t2021-Q1\t2021-Q2\nNR,AT\t5\t:\t7\n")
    second = pd.DataFrame({"geo": "AT", "year": ["2020Q4", "2021Q1"], "value": [5, 6]})
    model = stzoo.Imputation(path, second_source=second)
    assert times_of(model) == list(pd.date_range("2020-10", periods=3, freq="QS"))
    assert "it fills 2021-01-01" in model.audit()["detail"].tolist()
