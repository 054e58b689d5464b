"""The page at /, as one document. It holds no data, and asks the API for all that it shows."""

import base64
import hashlib
from functools import cache
from importlib.resources import files

from starlette.responses import HTMLResponse


def response(status: int = 200, **headers: str) -> HTMLResponse:
    text, policy = _document()
    return HTMLResponse(
        text, status, {"content-security-policy": policy, "cache-control": "no-cache", **headers}
    )


@cache
def _document() -> tuple[str, str]:
    page, script, style = (
        files(__package__).joinpath(f"page.{kind}").read_text("utf-8")
        for kind in ("html", "js", "css")
    )
    digests = [
        base64.b64encode(hashlib.sha256(each.encode()).digest()).decode()
        for each in (script, style)
    ]
    policy = (
        "default-src 'none'; script-src 'sha256-{}'; style-src 'sha256-{}'; img-src data: blob:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    return page.replace("/*style*/", style).replace("/*script*/", script), policy.format(*digests)
