"""Long tables that may not fit in memory: Parquet data sets and Dask DataFrames.

A series may span partitions, so the rows are first regrouped by key: on a cluster by Dask's
shuffle, and on one machine through a temporary file.
"""

import itertools
import os
import pickle
import re
import tempfile
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import dataset

from bayes_ss.atomic import blaming
from bayes_ss.errors import DataError
from bayes_ss.many.columns import Columns, Naming, flattened
from bayes_ss.many.keys import key_text
from bayes_ss.many.tables import BatchData, Long, SeriesSource, numbered

if TYPE_CHECKING:
    import dask.dataframe as dd
    from distributed import Client, Future

_ROWS_AT_ONCE = 100_000
_ROWS_IN_A_PARTITION = 2_000_000
_UNNAMED_INDEX = "__index_level_0__"


def _opened(path: str) -> dataset.Dataset:
    """Folder names hold no types, and Arrow takes any digits for a number, even the text 007."""
    pa.array(pd.PeriodIndex([], freq="M"))  # pandas then tells Arrow of its periods
    found = dataset.dataset(path, format="parquet", partitioning="hive")
    if not found.files:
        raise DataError(f"{path} holds no Parquet file.")
    inside = next(found.get_fragments()).physical_schema
    written = {c["name"]: c for c in (inside.pandas_metadata or {}).get("columns", ())}
    fields = []
    for field in found.schema:
        if field.name in inside.names:
            continue
        padded = re.compile(rf"/{re.escape(field.name)}=0\d")
        was_text = written.get(field.name, {}).get("pandas_type") in ("unicode", "object")
        is_text = was_text or any(map(padded.search, found.files))
        fields.append(field.with_type(pa.string()) if is_text else field)
    layout = dataset.partitioning(pa.schema(fields), flavor="hive") if fields else None
    return dataset.dataset(path, format="parquet", partitioning=layout)


def _to_pandas(table: pa.Table, ids: Sequence[Hashable] = ()) -> pd.DataFrame:
    """A key has one type in every partition, whatever blanks or categories that holds."""
    plain = [c.cast(c.type.value_type) if pa.types.is_dictionary(c.type) else c for c in table]
    table = pa.table(plain, table.column_names)
    frame = table.to_pandas(date_as_object=False, use_threads=False)
    for name in ids:
        kind = table[name].type
        if pa.types.is_integer(kind) or pa.types.is_date(kind):
            frame[name] = table[name].to_pandas(types_mapper=pd.ArrowDtype)
    return frame


def _read_fragments(
    fragments: list[dataset.Fragment], schema: pa.Schema, roles: Columns
) -> pd.DataFrame:
    tables = [fragment.to_table(schema=schema, columns=roles.all) for fragment in fragments]
    return _to_pandas(pa.concat_tables(tables), roles.ids)


class Parquet:
    """A file, or a folder of files that may be named as Hive does: ``year=2024/part.parquet``."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        name = os.path.expanduser(path)
        self.path = name if "://" in name else os.path.abspath(name)
        try:
            self._dataset = _opened(self.path)
        except FileNotFoundError:
            raise DataError(f"There is no {name}. Check its name and its folder.") from None
        except (pa.ArrowException, OSError) as error:
            raise self._unreadable(error) from None
        self.example = _to_pandas(self._dataset.schema.empty_table())
        if _UNNAMED_INDEX in self.example and self.example[_UNNAMED_INDEX].dtype.kind in "iu":
            del self.example[_UNNAMED_INDEX]
        inside = next(self._dataset.get_fragments()).physical_schema.names
        self.labels = [name for name in self.example if name not in inside]

    def _unreadable(self, error: Exception) -> DataError:
        return DataError(
            f"{self.path} cannot be read as Parquet. Keep only Parquet files of one layout "
            f"there, or pass a DataFrame. Arrow says: {error}"
        )

    def _record_batches(self, names: list[Hashable]) -> Iterator[pa.RecordBatch]:
        # Given a whole file, Arrow reads on however far behind its reader is.
        for file in self._dataset.get_fragments():
            for row_group in file.split_by_row_group():
                yield from row_group.to_batches(
                    self._dataset.schema,
                    names,
                    batch_size=_ROWS_AT_ONCE,
                    batch_readahead=0,
                    use_threads=False,
                    fragment_scan_options=dataset.ParquetFragmentScanOptions(pre_buffer=False),
                )

    def frames(self, names: list[Hashable], ids: list[Hashable]) -> Iterator[pd.DataFrame]:
        """These columns, a few rows at a time."""
        waiting: list[pa.RecordBatch] = []
        rows = 0
        try:
            for batch in self._record_batches(names):
                waiting.append(batch)
                rows += len(batch)
                if rows >= _ROWS_AT_ONCE:
                    yield _to_pandas(pa.Table.from_batches(waiting), ids)
                    waiting = []
                    rows = 0
        except (pa.ArrowException, OSError) as error:
            raise self._unreadable(error) from None
        if rows:
            yield _to_pandas(pa.Table.from_batches(waiting), ids)

    def for_dask(self, columns: Columns, workers: int) -> "dd.DataFrame":
        import dask.dataframe as dd

        fragments = list(self._dataset.get_fragments())
        schema = self._dataset.schema
        if len(fragments) < 4 * workers:
            fragments = [part for file in fragments for part in file.split_by_row_group()]
        typical = max(1, *(fragment.count_rows() for fragment in fragments[:10]), 1)
        size = max(1, min(_ROWS_IN_A_PARTITION // typical, len(fragments) // (4 * workers)))
        return dd.from_map(
            _read_fragments,
            [fragments[start : start + size] for start in range(0, len(fragments), size)],
            args=[schema, columns],
            meta=_to_pandas(schema.empty_table().select(columns.all), columns.ids),
            enforce_metadata=False,
        )


class DaskFrame:
    """A Dask DataFrame, with the members of ``Parquet``."""

    def __init__(self, frame: "dd.DataFrame") -> None:
        from dask.dataframe.utils import make_meta

        self._frame = flattened(frame, make_meta(frame))
        self.example = make_meta(self._frame)
        self.labels: list[Hashable] = []

    def frames(self, names: list[Hashable], ids: list[Hashable]) -> Iterator[pd.DataFrame]:
        return (part.compute() for part in self._frame[names].to_delayed())

    def for_dask(self, columns: Columns, workers: int) -> "dd.DataFrame":
        return self._frame[columns.all]


class Regrouped(SeriesSource):
    """On one machine, with one group of series in memory at a time."""

    def __init__(self, table: Parquet | DaskFrame, columns: Columns) -> None:
        sizes: Counter[Hashable] = Counter()
        for frame in table.frames(columns.ids, columns.ids):
            places, keys = numbered(frame)
            sizes.update(dict(zip(keys, np.bincount(places).tolist(), strict=True)))
        self.keys = list(sizes)
        self._columns = columns
        first_rows = np.cumsum([0, *sizes.values()])[:-1]
        self._key_groups = np.unique(first_rows // _ROWS_AT_ONCE, return_inverse=True)[1]
        group_of = dict(zip(self.keys, self._key_groups.tolist(), strict=True))
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._offsets: dict[int, list[int]] = defaultdict(list)
        self._held: dict[int, Long] = {}
        for frame in table.frames(columns.all, columns.ids):
            places, keys = numbered(frame[columns.ids])
            row_groups = np.array([group_of[key] for key in keys], int)[places]
            for group, rows in frame.groupby(row_groups):
                self._offsets[group].append(self._file.tell())
                self._set_aside(rows)

    def _set_aside(self, rows: pd.DataFrame) -> None:
        with blaming(tempfile.gettempdir()):
            try:
                pickle.dump(rows, self._file)
                self._file.flush()
            except OSError:
                self.close()  # which gives the space back
                raise

    @property
    def groups(self) -> list[range]:
        return _ranges(np.bincount(self._key_groups).tolist())

    def _rows_at(self, offset: int) -> pd.DataFrame:
        self._file.seek(offset)
        return pickle.load(self._file)

    def take(self, group: int, keys: Sequence[Hashable]) -> BatchData:
        if group not in self._held:
            self._held.clear()
            frame = pd.concat(map(self._rows_at, self._offsets[group]), ignore_index=True)
            self._held[group] = Long(frame, self._columns)
        return self._held[group].take(0, keys)

    def close(self) -> None:
        self._file.close()


def _ranges(sizes: list[int]) -> list[range]:
    """Consecutive ranges of these sizes."""
    edges = [0, *itertools.accumulate(sizes)]
    return [range(start, stop) for start, stop in itertools.pairwise(edges)]


def _take(partition: Long, keys: bytes) -> BatchData:
    return partition.take(0, pickle.loads(keys))


class Shuffled(SeriesSource):
    """On a cluster. Only the keys come to this machine."""

    is_spread = True

    def __init__(self, table: Parquet | DaskFrame, columns: Columns, client: "Client") -> None:
        import dask

        self._client = client
        workers = max(1, len(client.nthreads()))
        # Dask would turn every column of objects into text, dates and all.
        with dask.config.set({"dataframe.convert-string": False}), client.as_current():
            frame = table.for_dask(columns, workers)
            count = max(frame.npartitions, 2 * workers)
            frame = frame.shuffle(columns.ids, ignore_index=True, npartitions=count)
            grouped = [dask.delayed(Long)(part, columns) for part in frame.to_delayed()]
            self._partitions = client.compute(grouped)
        keys = client.gather(client.map(attrgetter("keys"), self._partitions, pure=False))
        self._sizes = [len(own) for own in keys]
        self.keys = [key for own in keys for key in own]

    @property
    def groups(self) -> list[range]:
        return _ranges(self._sizes)

    @property
    def listed(self) -> list[Hashable]:
        with suppress(TypeError):
            return sorted(self.keys, key=lambda key: (key is None, key))
        return sorted(self.keys, key=key_text)

    def take(self, group: int, keys: Sequence[Hashable]) -> "Future":
        if self._partitions[group].status == "error":  # it was being remade when a worker died
            with suppress(KeyError):  # Dask retries the earlier steps, then misses their futures
                self._partitions[group].retry()
        # Pickled, because Dask would search them for the names of its own tasks.
        return self._client.submit(
            _take, self._partitions[group], pickle.dumps(keys), pure=False, priority=1
        )

    def close(self) -> None:
        self._partitions = []


def partitioned(
    table: Parquet | DaskFrame, naming: Naming, client: "Client | None"
) -> SeriesSource:
    if not naming.ids_in(table.example):
        raise DataError(
            "A Parquet data set or Dask DataFrame must be long, with a row for each series and "
            "date. Name the column that tells the series apart with id_column=, or pass a wide "
            "table as a pandas DataFrame."
        )
    columns = naming.columns(table.example, table.labels)
    return Regrouped(table, columns) if client is None else Shuffled(table, columns, client)
