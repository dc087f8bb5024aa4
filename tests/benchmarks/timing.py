import time


def best_times(*functions, seconds=3.0):
    """The least time per call of each function. They take turns, so they share any slow spell."""
    counts, best = [], []
    for function in functions:
        function()
        began = time.perf_counter()
        function()
        best.append(time.perf_counter() - began)
        counts.append(max(1, int(0.05 / best[-1])))
    end, rounds = time.perf_counter() + seconds, 0
    while time.perf_counter() < end or rounds < 2:
        rounds += 1
        for i, (function, count) in enumerate(zip(functions, counts, strict=True)):
            began = time.perf_counter()
            for _ in range(count):
                function()
            best[i] = min(best[i], (time.perf_counter() - began) / count)
    return best


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-6:.3g} µs"
