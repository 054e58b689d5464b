"""Every setting of the service and its workers. Each is also a `POSTRED_*` variable."""

import errno
import hashlib
import os
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationError,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from postred_contract.errors import ConfigurationError
from postred_infra import host

MIB, GIB = 1 << 20, 1 << 30
PREFIX = "POSTRED_"


class Settings(BaseSettings):
    """docs/operations.md says what each one means."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    data_dir: Path = Path("postred-data")
    workers: NonNegativeInt = 1
    api_processes: PositiveInt = 1
    redis_url: str | None = Field(default=None, pattern=r"^(rediss?|unix)://", repr=False)
    s3_url: str | None = Field(default=None, pattern=r"^s3://[^/]+")

    api_keys: Annotated[list[SecretStr], NoDecode] = []
    allow_unauthenticated: bool = False
    allowed_hosts: Annotated[list[str], NoDecode] = []
    path_prefix: str = Field(default="", pattern=r"^(/[\w.~-]+)*$")

    max_body_bytes: PositiveInt = 4 * GIB
    max_json_bytes: PositiveInt = 256 * MIB
    max_unpacked_bytes: PositiveInt = 4 * GIB
    max_compression_ratio: PositiveFloat = 100
    max_dimension: PositiveInt = 20_000_000
    max_nesting: int = Field(default=8, ge=4, le=32)
    max_batch: PositiveInt = 100_000
    max_reply_bytes: PositiveInt = 4 * GIB
    max_query_flops: PositiveFloat = 1e13
    max_query_seconds: PositiveFloat = 600
    max_file_memory_bytes: PositiveInt = 2 * GIB
    max_queue_length: PositiveInt = 1000
    max_wait_seconds: PositiveFloat = 300
    body_timeout_seconds: PositiveFloat = 60

    max_build_bytes: PositiveInt | None = None
    max_build_seconds: PositiveFloat = 3600
    max_build_attempts: PositiveInt = 3

    cache_bytes: NonNegativeInt = 4 * GIB
    basis_seconds: NonNegativeFloat = 7 * 24 * 3600
    stale_seconds: PositiveFloat = 3600
    sweep_seconds: PositiveFloat = 300
    shutdown_seconds: NonNegativeFloat = 5

    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("api_keys", "allowed_hosts", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return [item.strip() for item in re.split(r"[,\n]", value) if item.strip()]

    @field_validator("redis_url")
    @classmethod
    def _parse(cls, url: str | None) -> str | None:
        try:
            _ = urlsplit(url or "").port
        except ValueError:  # Its message may hold a piece of the password.
            raise ValueError("its host or port cannot be read; percent-encode a password") from None
        return url

    @field_validator("port", mode="before")
    @classmethod
    def _unless_a_link(cls, value: Any) -> Any:
        """Kubernetes sets POSTRED_PORT to tcp://IP:PORT in every pod beside a Service postred."""
        is_link = isinstance(value, str) and value.startswith(("tcp://", "udp://", "sctp://"))
        return cls.model_fields["port"].default if is_link else value

    @field_validator("path_prefix", mode="before")
    @classmethod
    def _from_root(cls, value: Any) -> Any:
        return f"/{value.strip('/')}".rstrip("/") if isinstance(value, str) else value

    @field_validator("log_level", mode="before")
    @classmethod
    def _lower(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    @property
    def valkey_socket(self) -> Path:
        """Where the embedded Valkey listens. The data directory's path may be too long for that."""
        digest = hashlib.sha256(os.fsencode(self.data_dir.resolve())).hexdigest()
        return Path(f"/tmp/postred-{os.getuid()}-{digest[:16]}/valkey.sock")

    def queue_url(self) -> str:
        """Return `redis_url`, or the address of the Valkey that is embedded in `postred serve`."""
        if self.redis_url:
            return self.redis_url
        if not host.is_private(self.valkey_socket.parent):
            raise ConfigurationError(
                f"No `postred serve` is running on {self.data_dir}. Give the --data-dir of one "
                "that is, or the --redis-url that the service uses.",
                "redis_url",
            )
        return f"unix://{self.valkey_socket}"

    def environment(self) -> dict[str, str]:
        """Return the variables that give another process these settings."""
        values = dict(self) | {
            "data_dir": self.data_dir.absolute(),
            "api_keys": ",".join(key.get_secret_value() for key in self.api_keys),
            "allowed_hosts": ",".join(self.allowed_hosts),
        }
        return {PREFIX + name.upper(): "" if v is None else str(v) for name, v in values.items()}


def load_settings(**options: Any) -> Settings:
    """Return the settings, with each option that is not None in place of its variable."""
    try:
        return Settings(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]  # Its input is not repeated: it may be a secret.
        name = str(first["loc"][0])
        detail = f"The setting {name} ({PREFIX}{name.upper()}) is not valid: {first['msg']}."
        raise ConfigurationError(detail, name) from None


def check_store(settings: Settings) -> None:
    """Refuse at once what would make every process of the service fail."""
    try:
        settings.data_dir.mkdir(parents=True, exist_ok=True)
        if not os.access(settings.data_dir, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    except OSError as error:
        raise ConfigurationError(
            f"{settings.data_dir} cannot be the data directory: {error.strerror}.", "data_dir"
        ) from None
    if settings.s3_url and not find_spec("boto3"):
        raise ConfigurationError(
            "An S3 store needs boto3: install postred with its s3 extra.", "s3_url"
        )
