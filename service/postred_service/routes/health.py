"""Whether the service is alive and able to build, and its metrics."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from redis import RedisError

from postred_contract.errors import PostredError, UnavailableError
from postred_service.runtime import metrics
from postred_service.runtime.state import Service, service_of
from postred_service.schemas import bodies, document
from postred_service.wire.responses import reply

OK = "ok"

router = APIRouter(tags=["Operation"])


@router.get(
    "/healthz",
    responses={200: document.success(bodies.Health, "Alive."), **document.problems()},
    openapi_extra={"security": []},
)
async def healthz(request: Request) -> Response:
    """Whether this API process is alive."""
    return reply(request, {"status": OK})


@router.get(
    "/readyz",
    responses={200: document.success(bodies.Health, "Able to build."), **document.problems()},
    openapi_extra={"security": []},
)
async def readyz(request: Request) -> Response:
    """Whether a build can be done now: the store takes writes, and Redis and a worker are up."""
    service = service_of(request)
    checks = await service.executors.io(_checks, service)
    if faults := [result for result in checks.values() if result != OK]:
        raise UnavailableError(" ".join(faults), checks=checks)
    return reply(request, {"status": OK, "checks": checks})


@router.get("/metrics", response_class=PlainTextResponse, responses=document.problems())
async def prometheus_metrics(request: Request) -> Response:
    """Latency, queue depth, build times and cache hits, for Prometheus."""
    service = service_of(request)
    text = await service.executors.io(
        metrics.exposition, service.store, service.queue, service.models.size
    )
    return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")


def _checks(service: Service) -> dict[str, str]:
    checks = {"store": OK, "redis": OK}
    try:
        service.store.check_writable()
    except PostredError as error:
        checks["store"] = error.detail
    try:
        alive = service.queue.worker_memories()
        checks["workers"] = OK if alive else "No worker is running; start one with postred worker."
    except RedisError as error:
        checks["redis"] = (
            f"Redis cannot be reached ({type(error).__name__}). Ready models still answer, and "
            "new requests are stored until it is back."
        )
    return checks
