"""Adding shapes from a stream of objects, for `ShapeDB.add_many`."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import closing

import numpy as np

from shapedb.descriptors.description import Entry
from shapedb.errors import InputError
from shapedb.index.indexes import Indexes
from shapedb.ingest.tasks import Describer
from shapedb.readers import Source
from shapedb.readers.objects.streams import LabelledSource
from shapedb.shape import Shape
from shapedb.storage.journal import Recording
from shapedb.support import workers
from shapedb.support.kernels.parallel import announce_if_uncompiled
from shapedb.support.warning_log import log_once_per_kind

# A transaction is committed once this many shapes are waiting.
_COMMIT_SHAPES = 2000
# A worker's task ends at this many items or bytes. Tasks are long, so that the workers have enough to do during a
# commit. The first ones are shorter, so that a short stream reaches every worker.
_TASK_ITEMS, _TASK_BYTES, _FIRST_TASK_ITEMS = 384, 2 << 20, 16
# What an item of unknown size counts as.
_ASSUMED_BYTES = 16 << 10


def add_stream(indexes: Indexes, describer: Describer, sources: Iterable[Source], jobs: int) -> list[int]:
    """Store every shape of each item of `sources`, in order, as one change in the history. Returns the new ids.

    `jobs` is the number of processes that read and describe the items.

    Raises:
        InputError: An item was refused. The shapes of the items before it are stored.
    """
    ids: list[int] = []
    ready: list[Entry] = []
    warnings: list[str] = []
    recording = Recording("add")

    def commit() -> None:
        if ready:
            with indexes.store.writing(recording, adding=ready) as writer:
                ids.extend(writer.add(ready))
            ready.clear()
            indexes.after_write(finished=False)

    if jobs != 1:
        announce_if_uncompiled("describe")
    with closing(workers.run(describer.sources, _tasks(sources), jobs=jobs)) as results:
        for position, (entries, errors, _) in enumerate(itertools.chain.from_iterable(results)):
            if errors:
                commit()
                raise InputError(f"item {position}: {errors[0]}; the {len(ids)} shapes before it are stored")
            ready += entries
            warnings += (f"item {position}: {warning}" for entry in entries for warning in entry.warnings)
            if len(ready) >= _COMMIT_SHAPES:
                commit()
    commit()
    log_once_per_kind(warnings)
    indexes.after_write(finished=True)
    return ids


def _tasks(sources: Iterable[Source]) -> Iterator[list[Source]]:
    """Split the stream into batches for the workers."""
    task: list[Source] = []
    size, most = 0, _FIRST_TASK_ITEMS
    for item in sources:
        task.append(item)
        source = item.source if isinstance(item, LabelledSource) else item
        array = source.points if isinstance(source, Shape) else source
        size += array.nbytes if isinstance(array, np.ndarray) else _ASSUMED_BYTES
        if len(task) >= most or size >= _TASK_BYTES:
            yield task
            task, size, most = [], 0, min(most + _FIRST_TASK_ITEMS, _TASK_ITEMS)
    if task:
        yield task
