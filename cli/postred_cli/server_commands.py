"""`postred serve` and `postred worker`. The server is imported only when one of them runs."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _option(about: str, default: str | bool = False, **more: Any) -> Any:
    """An option that is None unless it is given, so that its `POSTRED_*` variable can apply."""
    return typer.Option(help=about, show_default=default, **more)


DataDir = Annotated[Path | None, _option("Where requests and models are kept.", "postred-data")]
RedisUrl = Annotated[
    str | None,
    _option("A Redis or Valkey server, as redis://HOST:PORT.", "the embedded one", metavar="URL"),
]
S3Url = Annotated[str | None, _option("Keep models in S3, at s3://BUCKET/PREFIX.", metavar="URL")]


def serve(
    host: Annotated[str | None, _option("The address to listen on.", "127.0.0.1")] = None,
    port: Annotated[int | None, _option("The port; 0 takes a free one.", "8000")] = None,
    data_dir: DataDir = None,
    workers: Annotated[int | None, _option("Builds at a time; 0 for none here.", "1")] = None,
    api_processes: Annotated[int | None, _option("Processes that answer queries.", "1")] = None,
    redis_url: RedisUrl = None,
    s3_url: S3Url = None,
    allow_unauthenticated: Annotated[
        bool,
        typer.Option("--allow-unauthenticated", help="Listen beyond loopback with no API keys."),
    ] = False,
) -> None:
    """Run the service: the API, its workers and an embedded Valkey.

    Each option, the API keys and every limit is also a POSTRED_* variable.
    """
    from postred_infra.settings import load_settings
    from postred_service import stack

    settings = load_settings(
        host=host,
        port=port,
        data_dir=data_dir,
        workers=workers,
        api_processes=api_processes,
        redis_url=redis_url,
        s3_url=s3_url,
        allow_unauthenticated=allow_unauthenticated or None,
    )
    stack.serve(settings)


def worker(data_dir: DataDir = None, redis_url: RedisUrl = None, s3_url: S3Url = None) -> None:
    """Add a worker to a running service. Give it the service's store and Redis."""
    from postred_infra.settings import load_settings
    from postred_worker import main

    main.run(load_settings(data_dir=data_dir, redis_url=redis_url, s3_url=s3_url))
