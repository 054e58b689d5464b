"""A model's diagnostics as one page, with no script and nothing to fetch."""

from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from postred import Model
from postred_service.routes.report.page import render
from postred_service.runtime import work
from postred_service.runtime.state import model_id_of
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
    model_id = await model_id_of(request)
    diagnostics = await work.diagnostics(request, model_id)
    return HTMLResponse(await work.apart(request, model_id, "report", _page, model_id, diagnostics))


def _page(model: Model, model_id: str, diagnostics: dict[str, Any]) -> str:
    return render(model_id, model, diagnostics)
