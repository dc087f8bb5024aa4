"""How time and memory grow."""

import numpy as np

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


def pooling():
    import time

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
