"""Long jobs, which run in threads while clients ask for their progress, and which can be cancelled."""

import logging
import secrets
import threading
from collections.abc import Callable

from fastapi import HTTPException

from shapedb.errors import ShapeDBError, StorageError
from shapedb.support.text import storable
from shapedb.web.job_models import Job, JobKind

#: What clients are told of a `StorageError`, whose own message names the server's paths.
STORAGE_FAILURE = "the database cannot be used just now; the server's log says why"

_WRITING_KINDS = ("add", "reread", "teach")
_MOST_KEPT = 20


class _CancelledError(BaseException):
    """Stops a job. It is no `Exception`, because readers report each of those as the fault of one file."""


class RunningJob:
    """What a job's work is given: the `status` to fill in, and the callback `progress`."""

    def __init__(self, kind: JobKind) -> None:
        self.status = Job(id=secrets.token_hex(8), kind=kind)
        self._cancelled = threading.Event()

    @property
    def writes(self) -> bool:
        return self.status.kind in _WRITING_KINDS

    def progress(self, done: int, total: int) -> None:
        """Record how far the work is. If the job has been cancelled, this call ends the work."""
        self.status.done, self.status.total = done, total
        if self._cancelled.is_set():
            raise _CancelledError

    def begin(self, stage: str) -> None:
        """Start the next stage, whose length is not yet known."""
        self.status.stage = stage
        self.progress(0, 0)

    def cancel(self) -> None:
        self._cancelled.set()

    def run(self, work: Callable[["RunningJob"], None]) -> None:
        status, log = self.status, logging.getLogger("shapedb")
        try:
            work(self)
        except _CancelledError:
            status.state = "cancelled"
        except StorageError as error:
            log.error("error: %s", error)
            status.error, status.state = STORAGE_FAILURE, "failed"
        except ShapeDBError as error:
            status.error, status.state = storable(str(error)), "failed"
        except OSError as error:
            log.error("error: %s", error)
            status.error, status.state = f"the server's disk refused: {error.strerror}", "failed"
        except Exception:
            log.exception("a job failed")
            status.error, status.state = "it failed for an unforeseen reason; the server's log says which", "failed"
        else:
            status.state = "done"


class Jobs:
    """A server's running and latest finished jobs. One job may write at a time, beside one of each other kind."""

    def __init__(self) -> None:
        self._jobs: dict[str, tuple[RunningJob, threading.Thread]] = {}
        self._lock = threading.Lock()

    def start(self, kind: JobKind, work: Callable[[RunningJob], None]) -> Job:
        """Start a job, and return its status. Raises a 409 if it must wait for another."""
        job = RunningJob(kind)
        thread = threading.Thread(target=job.run, args=(work,), daemon=True)
        with self._lock:
            running = [other for other, _ in self._jobs.values() if other.status.state == "running"]
            if any(other.status.kind == kind or (other.writes and job.writes) for other in running):
                raise HTTPException(409, "another job is running; wait for it, or cancel it")
            finished = [key for key, (other, _) in self._jobs.items() if other not in running]
            for key in finished[:-_MOST_KEPT]:
                del self._jobs[key]
            self._jobs[job.status.id] = job, thread
            thread.start()
        return job.status

    def get(self, job_id: str) -> RunningJob:
        """The job with this id. Raises a 404 if there is none."""
        with self._lock:
            if job_id not in self._jobs:
                raise HTTPException(404, "there is no such job; the server may have been restarted")
            return self._jobs[job_id][0]

    def running(self) -> list[Job]:
        with self._lock:
            return [job.status for job, _ in self._jobs.values() if job.status.state == "running"]

    def stop(self) -> None:
        """Cancel every job, and wait until they have ended, so that the database can be closed."""
        with self._lock:
            jobs = list(self._jobs.values())
        for job, _ in jobs:
            job.cancel()
        for _, thread in jobs:
            thread.join()
