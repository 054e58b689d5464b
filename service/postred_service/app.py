"""The FastAPI application: its routes, and the layers around them."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from postred_service import problems, report, schemas, umbridge
from postred_service.access import Access
from postred_service.context import Service
from postred_service.observe import Observe
from postred_service.routes import health, models, queries
from postred_service.shortcut import Shortcut
from postred_worker.settings import Settings

ROUTERS = (health.router, models.router, queries.router, report.router, umbridge.router)


def create_app(settings: Settings) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.service = Service(settings)
        async with app.state.service.running():
            yield

    app = FastAPIOffline(
        title="postred",
        version=version("postred"),
        description=schemas.DESCRIPTION,
        redoc_url=None,
        openapi_tags=[{"name": tag} for tag in ("Models", "Queries", "UM-Bridge", "Operation")],
        lifespan=lifespan,
        exception_handlers=problems.HANDLERS,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},
    )
    for router in ROUTERS:
        app.include_router(router)
    app.add_middleware(Shortcut, routes=queries.router.routes)
    app.add_middleware(Access, settings=settings)
    app.add_middleware(Observe)
    app.openapi = partial(schemas.complete, app.openapi)  # type: ignore[method-assign]
    return app
