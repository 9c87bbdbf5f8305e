"""STM with default settings on large simulated panels, and how a draw's cost grows with the strata.

python -m benchmarks.stm_large [CASE ...]
"""

import sys
from functools import partial
from typing import Any

import numpy as np

import stzoo
from benchmarks.measure import cpu_seconds, in_a_new_process

_FORECASTS: dict[str, Any] = {"trend": "damped", "by_stratum": True}
#: The regions, times and strata, and the form.
PANELS = {
    "paper": ((3000, 20, 3), {}),
    "forecasts": ((280, 14, 7), _FORECASTS),
    "errors": ((280, 14, 7), _FORECASTS | {"sampling_error": True}),
}


def declared(sizes: tuple[int, int, int], form: dict[str, Any]) -> tuple[stzoo.STM, Any]:
    data, graph, truth = stzoo.STM.simulate(*sizes, **form, random_seed=1)
    errors = {"sampling_error": "standard_error"} if "sampling_error" in form else {}
    return stzoo.STM(data, graph, value="value", **form | errors), truth


def default_fit(name: str) -> None:
    model, truth = declared(*PANELS[name])
    start = cpu_seconds()
    idata = model.fit(random_seed=1, progressbar=False, cores=1)
    seconds, diagnosis = cpu_seconds() - start, stzoo.diagnose(idata)
    names = [name for name in truth if not truth[name].dims]
    print(diagnosis, diagnosis.table.loc[names].assign(truth=truth[names].to_pandas()), sep="\n")
    print(f"{idata['posterior'].sizes['draw']} draws a chain in {seconds:.0f} CPU s", flush=True)


def seconds_a_draw(strata: int, form: dict[str, Any]) -> float:
    model, _ = declared((25, 14, strata), form)
    (step,), point = model.steps(pm_model := model.build()), pm_model.initial_point()
    step.rng = np.random.default_rng(1)
    for _ in range(20):
        point, _ = step.step(point)
    step.stop_tuning()
    start = cpu_seconds()
    for _ in range(60):
        point, _ = step.step(point)
    return (cpu_seconds() - start) / 60


def growth_with_strata() -> None:
    for form in (_FORECASTS, PANELS["errors"][1], {"trend": "damped", "sampling_error": True}):
        times = {strata: seconds_a_draw(strata, form) for strata in (3, 30, 7, 70)}
        listed = ", ".join(f"{strata}: {1000 * seconds:.1f}" for strata, seconds in times.items())
        ratios = f"{times[30] / times[3]:.1f} and {times[70] / times[7]:.1f}"
        print(f"{form}\n  ms a draw by strata: {listed}; ten times cost {ratios}", flush=True)


if __name__ == "__main__":
    for case in sys.argv[1:] or ["strata", *PANELS]:
        job = growth_with_strata if case == "strata" else partial(default_fit, case)
        print(f"{case}: peak memory {in_a_new_process(job)[1]:.2f} GB", flush=True)
