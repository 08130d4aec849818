"""EDIpack's restart files as output formats, one for each BATH_TYPE."""

from hybfit.core.bath import Bath
from hybfit.io.codes.edipack.replicas import ReplicaFiles
from hybfit.io.codes.edipack.writing import Levels
from hybfit.io.writer import Job, Written


def write_levels(bath_type: str, job: Job) -> Written:
    levels = Levels(bath_type)
    return Written(levels.restart(job.record), levels.advice(job.record))


def check_levels(bath_type: str, sketch: Bath, nbath: int | None) -> None:
    Levels(bath_type).check(sketch, nbath)


def write_replicas(bath_type: str, job: Job) -> Written:
    files = ReplicaFiles(bath_type)
    return Written(files.restart(job.record, job.path), files.advice(job.record), files.basis(job.record))


def check_replicas(bath_type: str, sketch: Bath, nbath: int | None) -> None:
    ReplicaFiles(bath_type).replicas(sketch)
