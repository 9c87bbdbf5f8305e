"""Tables that other programs open."""

import pandas as pd

import stzoo
from stzoo.views.export import write_table


def test_labels_stay_text_in_a_workbook(tmp_path):
    labels = ["=1+1", "007", "@SUM(A1)", "-x"]
    write_table(pd.DataFrame({"region": labels, "value": -1.5}), tmp_path / "out.xlsx")
    assert stzoo.read_table(tmp_path / "out.xlsx")["region"].tolist() == labels
