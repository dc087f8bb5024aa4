"""How time and memory grow."""

import time
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import psutil

from tests.benchmarks import setups
from tests.benchmarks.rows import run_process
from tests.benchmarks.timing import best_times, duration


def report():
    model = setups.our_model(12)
    params = {f"{name}_sigma": scale / 2 for name, scale in setups.PRIORS.items()}
    print("\n| points | no gaps | with gaps | smoothing |\n| --- | --- | --- | --- |")
    for n in (10**3, 10**4, 10**5, 10**6):
        y = model.fix(**params).simulate(n, random_seed=0)
        whole, gappy = model.likelihood(y), model.likelihood(y.mask(np.arange(n) % 11 == 5))
        fixed = model.fix(**params)
        times = best_times(
            lambda f=whole: f.value_and_grad(params),
            lambda f=gappy: f.value_and_grad(params),
            lambda f=fixed, y=y: f.fit(y).components(),
            seconds=1,
        )
        print(
            f"| {n:,} | " + " | ".join(duration(seconds / n) for seconds in times) + " |",
            flush=True,
        )
    seconds, memory = run_process("large_model")
    print(
        f"\n35,000 points and 100 states: {float(memory):.0f} MB at the peak, {duration(seconds)}"
    )


def _peak_and_time(work):
    """The most memory that it adds to the process, in MB, and its CPU time."""
    process = psutil.Process()
    before = peak = process.memory_info().rss
    began = time.process_time()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        while not wait([running], timeout=0.02).done:
            peak = max(peak, process.memory_info().rss)
    running.result()
    return (peak - before) / 2**20, time.process_time() - began


def _daily_work(days):
    model = setups.damped_model(setups.DAILY_WAVES)
    y = setups.calendar_series(days, "D", (7, 365.25), missing=0.02)
    options = {"method": "importance", "draws": 250, "random_seed": 1, "progressbar": False}
    posteriors = []
    return {
        "fit": lambda: model.fit(y),
        "sample": lambda: posteriors.append(model.sample(y, **options)),
        "forecast": lambda: posteriors[0].forecast(28).to_frame(),
        "components": lambda: posteriors[0].components(),
    }


def daily():
    """Four years of the damped model, and forty."""
    for work in _daily_work(800).values():  # which compiles
        work()
    print("\n| days | fit | 1,000 draws | their forecast | their components |\n|" + " --- |" * 5)
    for days in (1461, 14_610):
        costs = map(_peak_and_time, _daily_work(days).values())
        cells = [f"{duration(seconds)}, {memory:.0f} MB" for memory, seconds in costs]
        print(f"| {days:,} | " + " | ".join(cells) + " |", flush=True)


def pooling():
    from tests.benchmarks.rows import density_with_gradient

    print("\n| pooled series | compiling | log density with gradient |\n| --- | --- | --- |")
    for count in (3, 10, 100, 1000):
        built = setups.pooled_model(count)
        began = time.perf_counter()
        function = density_with_gradient(built)
        seconds = time.perf_counter() - began
        if count > 3:  # the first fills the caches
            print(
                f"| {count:,} | {duration(seconds)} | "
                f"{duration(best_times(function, seconds=1)[0])} |",
                flush=True,
            )
