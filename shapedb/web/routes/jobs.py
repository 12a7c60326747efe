"""The routes that start the analyses of a whole collection, and that follow and cancel any long job."""

from fastapi import APIRouter

from shapedb.database import ShapeDB
from shapedb.errors import ShapeDBError
from shapedb.web.job_models import Job, Score
from shapedb.web.jobs import Jobs, RunningJob

# The score is that of at most this many shapes, drawn at random.
_SCORED = 2000


def add_routes(reading: APIRouter, db: ShapeDB, jobs: Jobs) -> None:
    def find_duplicates(job: RunningJob) -> None:
        job.begin("Looking for duplicates")
        job.status.duplicates = [[record.id for record in group] for group in db.duplicates(progress=job.progress)]

    def evaluate(job: RunningJob) -> None:
        job.begin("Scoring the labels")
        if max(db.labels().values(), default=0) < 2:
            raise ShapeDBError("there is nothing to score until two shapes have the same label")
        job.status.score = Score(**vars(db.evaluate(sample=_SCORED, progress=job.progress)))

    @reading.post("/duplicates", status_code=202)
    def duplicates() -> Job:
        """Start looking for shapes that are the same up to pose."""
        return jobs.start("duplicates", find_duplicates)

    @reading.post("/score", status_code=202)
    def score() -> Job:
        """Start scoring how well the labels are told apart."""
        return jobs.start("score", evaluate)

    @reading.get("/jobs")
    def running_jobs() -> list[Job]:
        return jobs.running()

    @reading.get("/jobs/{job_id}")
    def job(job_id: str) -> Job:
        """A job's progress, and its result once it has ended."""
        return jobs.get(job_id).status

    @reading.delete("/jobs/{job_id}", status_code=204)
    def cancel(job_id: str) -> None:
        """Ask a job to stop. What it has stored stays, and can be undone."""
        jobs.get(job_id).cancel()
