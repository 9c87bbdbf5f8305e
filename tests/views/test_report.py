"""Every model's report has the dashboard's content, and needs no network."""

import pytest

from stzoo.views.report import make_report
from tests.support import QUICK, Page
from tests.zoo import HOSTILE, NAMES, fit_of, model_of

pytestmark = pytest.mark.filterwarnings(
    "error::FutureWarning",
    "error::DeprecationWarning:arviz",
    "ignore::matplotlib.MatplotlibDeprecationWarning",
)


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=[pytest.mark.every_stack] * (x in ("STM", "SFC"))) for x in NAMES],
)
def test_a_report_is_whole_and_keeps_names_as_text(name):
    page = Page(make_report(fit_of(name)).html)
    assert "script" not in page.tags
    assert HOSTILE in page.text
    parts = ["psrf", "mcse", "Moves", "Priors and posteriors", "predictive check", "equal-tailed"]
    assert [part for part in parts if part not in page.text] == []
    assert ("Each chain's map" in page.text) == (name in ("SFC", "SPPM"))
    assert len(page.sources) >= 8
    assert all(source.startswith("data:image/png") for source in page.sources)


@pytest.mark.thorough
@pytest.mark.usefixtures("rough_dic4")
def test_several_fits_are_compared():
    other = model_of("STM").with_priors({"phi": 0}).fit(40, 20, 2, cores=1, **QUICK)
    text = Page(make_report({"own": fit_of("STM"), "no memory": other}, backtest=2).html).text
    assert all(part in text for part in ("2 fits compared", "elpd_loo", "dic4", "CRPS", "PIT"))
