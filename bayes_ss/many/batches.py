"""Feed a pool with batches of series, and record what comes back.

The pool decides which worker does what. Only a few batches are out at a time, so memory does
not grow with the number of series.
"""

import pickle
import queue
import time
from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

from bayes_ss.many.job import failure, fit_batch
from bayes_ss.many.keys import key_text
from bayes_ss.many.outcome import Outcome
from bayes_ss.many.pools import ClusterPool, LocalPool, PendingBatch, WorkerDiedError
from bayes_ss.many.records import Recorder
from bayes_ss.many.stores import FolderStore, MemoryStore, StoredSeries
from bayes_ss.many.tables import SeriesSource
from bayes_ss.progress import Progress
from bayes_ss.system.unestimated import among_warnings

_LARGEST_BATCH = 256  # series
_LARGEST_PART = 5000
_FEW_FOR_A_WORKER = 8
_DIED = (
    "The worker process died each time that it fitted this series. It may have run out of "
    "memory, or the model's own code may have crashed."
)


class Batch(NamedTuple):
    """Series that go to a worker together."""

    group: int
    places: list[int]  # among the keys


class Run:
    """One call of ``fit_many``, from the first batch to the last write."""

    def __init__(
        self,
        job: bytes,
        source: SeriesSource,
        pool: LocalPool | ClusterPool,
        store: MemoryStore | FolderStore,
        progressbar: bool,
    ) -> None:
        self._job = job
        self._source = source
        self._pool = pool
        self._store = store
        self._recorder = Recorder(source.keys)
        self._progress = Progress(len(source.keys), "series", progressbar)
        self.errors: dict[Hashable, str] = {}
        self.unestimated: dict[Hashable, list[str]] = {}  # warnings of effects with no estimate
        self.done = self.reused = self.unconverged = 0
        self._batch_size = 1
        self._pending: dict[PendingBatch, Batch] = {}
        self._unwritten: dict[int, Outcome] = {}
        self._began = time.monotonic()
        self._written_at = -float("inf")

    def _earlier(self, place: int) -> StoredSeries | None:
        """What the output folder already has for this series."""
        if not isinstance(self._store, FolderStore) or not self._store.held:
            return None
        return self._store.held.get(key_text(self._source.keys[place]))

    def _part_of(self, place: int) -> int:
        earlier = self._earlier(place)
        return earlier.part if earlier else 0

    def _known_fingerprint(self, place: int) -> str | None:
        earlier = self._earlier(place)
        return earlier.fingerprint if earlier else None

    def _batches(self) -> Iterator[Batch]:
        """New series come first. Those of one earlier file go together, to rewrite it seldom."""
        groups = deque(
            (number, deque(sorted(places, key=self._part_of)))
            for number, places in enumerate(self._source.groups)
            if places
        )
        left = len(self._source.keys)
        while groups:
            number, places = groups[0]
            # They shrink towards the end, so that the workers finish together.
            size = max(1, min(self._batch_size, len(places), left // (2 * self._pool.workers)))
            batch = [places.popleft() for _ in range(size)]
            left -= len(batch)
            if not places:
                groups.popleft()
            elif self._source.is_spread:
                groups.rotate(-1)
            yield Batch(number, batch)

    def _submit(self, batch: Batch) -> PendingBatch:
        keys = [self._source.keys[place] for place in batch.places]
        known = map(self._known_fingerprint, batch.places)
        wanted = pickle.dumps(list(zip(keys, known, strict=True)))
        return self._pool.submit(fit_batch, self._job, self._source.take(batch.group, keys), wanted)

    def _record(self, place: int, outcome: Outcome | None) -> None:
        self.done += 1
        earlier = self._earlier(place)
        if outcome is None:
            self.reused += 1
            if earlier and not earlier.converged:
                self.unconverged += 1
            return
        if outcome.error is not None:
            self.errors[self._source.keys[place]] = outcome.error
        if said := among_warnings(outcome.facts.get("warnings", "").splitlines()):
            self.unestimated[self._source.keys[place]] = said
        if not outcome.facts.get("converged", True):
            self.unconverged += 1
        if not earlier or earlier.fingerprint != outcome.fingerprint:
            self._unwritten[place] = outcome

    def _write(self, now: bool = False) -> None:
        """Each second at first. A long run writes less often, or it would leave countless files."""
        clock = time.monotonic()
        pause = min(max(1, (clock - self._began) / 100), 60)
        due = clock > self._written_at + pause
        if self._unwritten and (now or due or len(self._unwritten) >= _LARGEST_PART):
            outcomes = self._unwritten
            self._unwritten = {}
            self._written_at = clock
            self._store.add(self._recorder.part(list(outcomes), list(outcomes.values())))

    def _keep_busy(
        self, waiting: Iterator[Batch], alone: bool, finished: queue.SimpleQueue[PendingBatch]
    ) -> None:
        """Send batches until each worker has one in hand and one to follow."""
        while len(self._pending) < (1 if alone else 2 * self._pool.workers + 1):
            batch = next(waiting, None)
            if batch is None:
                return
            future = self._submit(batch)
            self._pending[future] = batch
            future.add_done_callback(finished.put)

    def _fit_all(self, batches: Iterable[Batch], alone: bool = False) -> list[Batch]:
        """Do these, and give back those that were lost with a worker."""
        waiting = iter(batches)
        lost: list[Batch] = []
        finished: queue.SimpleQueue[PendingBatch] = queue.SimpleQueue()
        while True:
            self._keep_busy(waiting, alone, finished)
            if not self._pending:
                return lost
            self._write()
            self._progress.show(self.done, len(self.errors))
            try:
                future = finished.get(timeout=0.5)
            except queue.Empty:
                continue
            try:
                outcomes, seconds = self._pool.result(future)
            except WorkerDiedError:
                lost.append(self._pending.pop(future))
                continue
            for place, outcome in zip(self._pending.pop(future).places, outcomes, strict=True):
                self._record(place, outcome)
            self._resize(outcomes, seconds)

    def _resize(self, outcomes: list[Outcome | None], seconds: float) -> None:
        """Batches are long enough to hide the cost of sending them, and no longer."""
        # Errors and reuse take no time, which says nothing of the fits that may follow.
        fitted = any(outcome and outcome.error is None for outcome in outcomes)
        most = _LARGEST_BATCH if fitted else _LARGEST_BATCH // 8
        fitting = self._pool.batch_seconds * len(outcomes) / max(seconds, 1e-6)
        self._batch_size = int(max(1, min(fitting, 4 * len(outcomes), most)))

    def complete(self) -> None:
        try:
            self._pool.require_working()
            lost = self._fit_all(self._batches())
            # A death takes innocent batches with it. Alone, a series has only itself to blame.
            lost = [Batch(group, [place]) for group, places in sorted(lost) for place in places]
            if len(lost) > _FEW_FOR_A_WORKER * self._pool.workers:
                lost = self._fit_all(lost)  # which leaves few to be done with the others idle
            for _ in range(self._pool.attempts):
                lost = self._fit_all(lost, alone=True)
            for _, [place] in lost:
                self._record(place, failure(self._source.keys[place], _DIED))
        finally:
            try:
                self._write(now=True)
            finally:
                self._pool.close(list(self._pending))
                self._progress.show(self.done, len(self.errors), last=True)
