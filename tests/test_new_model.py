"""The page on adding a model, followed in a copy of the source as a reader would follow it."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stzoo
from tests.conftest import ROOT
from tests.support import Page, Z, z_score

BLOCKS = re.findall(
    r"```(\w+)\n(?:# (src/\S+)\n)?(.*?)```",
    (ROOT / "docs/new-model.md").read_text("utf-8"),
    re.DOTALL,
)


def exact_means(table, tau_prior):
    """Of mu, tau and sigma, by quadrature over the dense normal density of the changes."""
    changes = np.diff(table.pivot(index="region", columns="year", values="value"))
    grids = np.linspace(-4, 5, 91), np.linspace(0.02, 5, 84), np.linspace(0.6, 1.4, 41)
    mu, tau, sigma = np.meshgrid(*grids, indexing="ij")
    log_density = (
        stats.norm(0, 5).logpdf(mu) + tau_prior.logpdf(tau) + stats.norm(0, 2).logpdf(sigma)
    )
    for j, k in np.ndindex(tau.shape[1:]):
        covariance = grids[1][j] ** 2 + grids[2][k] ** 2 * np.eye(changes.shape[1])
        centred = changes - grids[0][:, None, None]
        log_density[:, j, k] += (
            stats.multivariate_normal(cov=covariance).logpdf(centred).sum(axis=1)
        )
    weights = np.exp(log_density - log_density.max())
    return {
        name: np.average(x, weights=weights)
        for name, x in [("mu", mu), ("tau", tau), ("sigma", sigma)]
    }


@pytest.fixture
def checkout(tmp_path):
    """With the page's files saved, and its line added to the registry."""
    shutil.copytree(ROOT / "src", tmp_path / "src")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for language, name, text in BLOCKS:
        if language == "diff":
            lines = text.splitlines(keepends=True)
            before = "".join(line[1:] for line in lines if line[0] != "+")
            source = (tmp_path / name).read_text("utf-8")
            assert source.count(before) == 1
            text = source.replace(before, "".join(line[1:] for line in lines))
        if name:
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text, "utf-8")
    return tmp_path


def run_in(folder, program, *arguments):
    done = subprocess.run(
        [Path(sys.executable).with_name(program), *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder / "src")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_seventh_model_is_one_package_that_passes_the_lint(checkout):
    folders = {
        str(Path(name).parent) for language, name, _ in BLOCKS if name and language != "diff"
    }
    assert folders == {"src/stzoo/models/drift"}
    run_in(checkout, "ruff", "check", "src")
    run_in(checkout, "ruff", "format", "--check", "src")
    assert "0 broken" in run_in(checkout, "lint-imports", "--no-cache")


@pytest.mark.thorough
def test_the_seventh_model_is_served_by_everything(checkout):
    script, commands = (text for _, name, text in BLOCKS if not name)
    printed = run_in(checkout, "python", "-c", script)
    assert "has converged" in printed
    assert re.search(r"DIC4 \d", printed)
    model, naive = (float(re.search(rf"{row} +([\d.]+)", printed)[1]) for row in ("model", "naive"))
    assert model < naive
    assert (checkout / "fan.png").stat().st_size > 10_000

    printed = "".join(run_in(checkout, *shlex.split(line)) for line in commands.splitlines())
    assert "sd of the drifts" in printed
    assert (checkout / "stzoo-demo/drift.html").exists()
    forecast = pd.read_csv(checkout / "forecast.csv")
    assert forecast["time"].tolist() == [2021, 2022, 2023] * 8
    report = Page((checkout / "report.html").read_text("utf-8")).text
    parts = ["pooled drifts", "Fan", "hyperparameters", "Refitted without the last 3 times"]
    assert [part for part in parts if part not in report] == []

    table = pd.read_csv(checkout / "values.csv")
    for name, tau_prior in (("drift.nc", stats.halfnorm(0, 2)), ("other.nc", stats.expon())):
        posterior = stzoo.load(checkout / name)["posterior"]
        for parameter, mean in exact_means(table, tau_prior).items():
            assert abs(z_score(posterior[parameter], mean)) < Z
