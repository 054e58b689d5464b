"""Print the OpenAPI document; `make openapi` writes it to openapi/openapi.json."""

import json

from postred_infra.settings import Settings
from postred_service.app import create_app


def document() -> str:
    return json.dumps(create_app(Settings()).openapi(), indent=2, ensure_ascii=False)


if __name__ == "__main__":
    print(document())
