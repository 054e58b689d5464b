"""One build, in a work-horse: read the request, reduce, write the model."""

import time
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import structlog

from postred import Model
from postred.offline.build import build
from postred.problem.parse import parse_problem
from postred_contract.errors import (
    BuildCrashedError,
    DamagedFileError,
    NotFoundError,
    PostredError,
    UnavailableError,
)
from postred_infra import host
from postred_infra.memory import check_memory, out_of_memory
from postred_infra.queue import BUILD_BUCKETS, BuildQueue
from postred_infra.settings import Settings
from postred_infra.store.requests import inputs_in
from postred_infra.store.store import Store

log = structlog.get_logger()


@dataclass(frozen=True)
class Builder:
    store: Store
    queue: BuildQueue
    memory: int

    @classmethod
    def of(cls, settings: Settings) -> "Builder":
        store, queue = Store(settings.data_dir, settings.s3_url), BuildQueue(settings.queue_url())
        return cls(store, queue, settings.max_build_bytes or host.memory_bytes())

    def run(self, model_id: str) -> None:
        """Build a model, and end it as ready or failed. A store out of reach leaves it pending."""
        started = time.monotonic()
        result: dict[str, Any] | PostredError
        try:
            result = self._build(model_id)
        except NotFoundError:
            return
        except UnavailableError:
            raise
        except DamagedFileError as error:
            result = DamagedFileError(f"{error} Post the request again.")
        except PostredError as error:
            result = error
        except MemoryError:
            result = out_of_memory(self.memory)
        except Exception as error:
            log.exception("build raised")
            result = BuildCrashedError(
                f"The build stopped with an unexpected {type(error).__name__}: {str(error)[:300]}"
            )
        self.end(model_id, result, time.monotonic() - started)

    def end(self, model_id: str, result: dict[str, Any] | PostredError, seconds: float) -> None:
        status = "failed" if isinstance(result, PostredError) else "ready"
        bucket = next(bound for bound in BUILD_BUCKETS if seconds <= bound)
        with self.queue.changing(model_id):
            self.store.finish(model_id, result)
        self.queue.add_figures({status: 1, "seconds": seconds, str(bucket): 1})
        self.queue.announce(model_id)
        details = {"error": result.detail} if isinstance(result, PostredError) else {}
        log.info("build ended", status=status, seconds=round(seconds, 4), **details)

    def _build(self, model_id: str) -> dict[str, Any]:
        def report(stage: str, fraction: float) -> None:
            self.queue.report(model_id, stage, fraction)

        stored = self.store.requests.read(model_id)
        fields = self.store.requests.resolve(stored)
        problem = parse_problem(fields)
        check_memory(problem, self.memory)
        bases = self.store.bases.cache_for(model_id)
        model = Model(build(problem, progress=report, bases=bases))
        self.queue.add_figures({"basis_hit": bases.hits, "basis_miss": bases.misses})
        report("storing", 1.0)
        self.store.models.write(model_id, model, {i: fields[i.name] for i in inputs_in(stored)})
        return model.summary()


current_builder: ContextVar[Builder] = ContextVar("builder")


def perform(model_id: str) -> None:
    """The function that RQ jobs name, so it must keep this name and place."""
    current_builder.get().run(model_id)
