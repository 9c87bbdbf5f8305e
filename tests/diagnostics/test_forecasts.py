import io
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stzoo
from stzoo import InputError
from stzoo.models.registry import records_of
from tests.support import table_of

pytestmark = pytest.mark.every_stack

DRAWS = xr.DataArray(
    [[[1.0, 10], [2, 20], [3, 30], [6, 40]]], {"place": ["a", "b"]}, ("chain", "draw", "place")
)
SHORT = {"draws": 30, "tune": 30, "chains": 2, "random_seed": 0}


def test_scores_by_hand_with_labels_in_another_order():
    truth = pd.Series({"b": 50.0, "unforecast": 1, "a": 2.5}).rename_axis("place")
    found = stzoo.score(DRAWS, truth, naive=truth + 2)
    crps = [
        np.abs(x - y).mean() - np.abs(x[:, None] - x).mean() / 2
        for x, y in zip(DRAWS[0].T.to_numpy(), (2.5, 50), strict=True)
    ]
    expected = [(0.25 + 625) / 2, 25.5 / 2, (0.2 + 0.5) / 2, np.mean(crps), 0.5, 0.5]
    np.testing.assert_allclose(found.table.loc["model"], expected)
    assert found.table.loc["naive", ["MSE", "MAE", "CRPS"]].tolist() == [4, 2, 2]
    assert found.cells["PIT"].to_dict() == {"a": 0.5, "b": 1}
    figure = found.plot()
    figure.savefig(io.BytesIO())
    assert figure.axes[0].lines[1].get_ydata()[[0, 25, 50]].tolist() == [0.5, 0.5, 1]


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ([1, 2], "must be a DataArray"),
        (pd.Series({"a": 1.0}).rename_axis("town"), "must have the dims"),
        (pd.Series({"z": 1.0}).rename_axis("place"), "no labelled value in common"),
    ],
)
def test_a_truth_that_does_not_match_is_refused(truth, message):
    with pytest.raises(InputError, match=message):
        stzoo.score(DRAWS, truth)


def test_a_backtest_is_a_fit_of_the_earlier_data_anywhere_it_runs():
    data, graph, _ = stzoo.STM.simulate(4, 7, 2, random_seed=0)
    model = stzoo.STM(data.drop(index=16), graph, value="value", priors={"phi": 0.5})
    assert records_of(model).forecasting.hold_out(2, 1).model == stzoo.STM(
        data.query("year <= 2004"), graph, value="value", priors={"phi": 0.5}
    )
    serial = stzoo.backtest(model, 2, origins=2, **SHORT)
    with ProcessPoolExecutor(2) as pool:
        assert stzoo.backtest(model, 2, origins=2, executor=pool, **SHORT).cells.equals(
            serial.cells
        )
    cell = serial.cells.loc[("G1", 2007, "R1", 2005, 2)]
    series = data.query("age_group == 'G1' and region == 'R1'").set_index("year")["value"]
    assert (cell["truth"], cell["naive"]) == (series[2007], series[2004])  # 2005 is missing
    assert serial.by("horizon").index.unique("horizon").tolist() == [1, 2]
    with pytest.raises(InputError, match="fewer than two"):
        stzoo.backtest(model, 6)


def test_a_backtest_of_tfr_finds_the_phases_without_hindsight():
    series = {"turns": [3, 2, 1.5, 1.6, 1.7, 1.8], "falls": [6, 6.2, 6, 5, 4, 3]}
    table = table_of(series | {"late": [None] * 4 + [5, 4]})
    options = {"phase3": "fixed", "phases": {"falls": {"phase2_start": "1950-1955"}}}
    model = stzoo.TFR(table, **options)
    assert records_of(model).forecasting.hold_out(2, 0).model == stzoo.TFR(
        table.query("period < '1970'"), **options
    )
    cells = stzoo.backtest(model, 2, **SHORT).cells
    assert cells[["truth", "naive"]].to_numpy().tolist() == [[4, 5], [3, 5], [1.7, 1.6], [1.8, 1.6]]
