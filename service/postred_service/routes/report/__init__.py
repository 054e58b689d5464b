"""A model's diagnostics as one page, with no script and nothing to fetch."""

import math

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from postred_service.routes.report.page import render
from postred_service.runtime.state import service_of
from postred_service.schemas import document

router = APIRouter(tags=["Queries"])


@router.get(
    "/v1/models/{id}/report",
    response_class=HTMLResponse,
    responses={
        200: {"description": "The page.", "content": {"text/html": {"example": "<!doctype html>"}}},
        **document.problems(404, 409),
    },
    openapi_extra=document.ID_PARAMETER,
)
async def report(request: Request) -> HTMLResponse:
    """The diagnostics as a page with plots, which can be saved and read offline."""
    service, model_id = service_of(request), request.path_params["id"]
    model = await service.models.get(model_id)
    diagnostics = await service.models.diagnostics(model_id)
    return HTMLResponse(
        await service.executors.compute(math.inf, render, model_id, model, diagnostics)
    )
