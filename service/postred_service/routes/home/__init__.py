"""The page at /, and the route behind its drop zone. Only the page may rely on that route."""

from pathlib import Path

from fastapi import APIRouter, Request, Response

from postred_contract.errors import InvalidInputError
from postred_service.routes.home.readings import OPTIONS, worked_out
from postred_service.runtime import work
from postred_service.runtime.runners import RunnerLostError
from postred_service.runtime.state import model_id_of, service_of
from postred_service.wire import page, responses
from postred_service.wire.request_body import read_file

router = APIRouter(include_in_schema=False)


@router.get("/")
async def home() -> Response:
    return page.response()


@router.post("/page/{id}/readings")
async def readings(request: Request) -> Response:
    service, model_id = service_of(request), await model_id_of(request)
    await service.models.get(model_id)
    options = {
        name: text for name in OPTIONS if (text := request.query_params.get(name, "").strip())
    }
    name = Path(request.query_params.get("file", "")).name[-100:] or "the file"
    async with read_file(request) as path:
        try:
            result = await work.apart(
                request,
                model_id,
                "file",
                worked_out,
                path,
                name,
                options,
                service.settings.max_file_memory_bytes,
            )
        except RunnerLostError:
            raise InvalidInputError(
                f"{name} cannot be read: it is damaged, or too large."
            ) from None
    return responses.reply(request, result)
