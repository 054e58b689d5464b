"""The FastAPI application: its routes, and the layers around them."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from postred_infra.settings import Settings
from postred_service.middleware.auth import Auth
from postred_service.middleware.fast_path import FastPath
from postred_service.middleware.proxied import Proxied
from postred_service.middleware.request_log import RequestLog
from postred_service.routes import health, home, models, queries, report, umbridge
from postred_service.runtime.state import Service
from postred_service.schemas import document
from postred_service.wire import errors

ROUTERS = (health.router, models.router, queries.router, report.router, home.router)


def create_app(settings: Settings) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.service = Service(settings)
        async with app.state.service.running():
            yield

    app = FastAPIOffline(
        title="postred",
        version=version("postred"),
        description=document.DESCRIPTION,
        redoc_url=None,
        openapi_tags=[{"name": tag} for tag in ("Models", "Queries", "UM-Bridge", "Operation")],
        lifespan=lifespan,
        exception_handlers=errors.HANDLERS,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},
    )
    for router in ROUTERS:
        app.include_router(router)
    app.include_router(umbridge.router, prefix="/umbridge")
    app.include_router(umbridge.router, include_in_schema=False)  # Its C++ client takes no path.
    app.add_middleware(FastPath, routes=queries.router.routes)
    app.add_middleware(Auth, settings=settings)
    app.add_middleware(Proxied, prefix=settings.path_prefix)
    app.add_middleware(RequestLog)
    app.openapi = partial(document.complete, app.openapi)  # type: ignore[method-assign]
    return app
