"""The store's files in an S3 bucket. Endpoint, region and keys come from boto3's own settings."""

import os
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import boto3
from boto3.exceptions import Boto3Error
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from postred_contract.errors import UnavailableError
from postred_infra.store.backend import Entry
from postred_infra.store.layout import id_in
from postred_infra.store.scratch import Scratch, disk_errors

if TYPE_CHECKING:
    from mypy_boto3_s3 import S3Client
    from mypy_boto3_s3.type_defs import CopySourceTypeDef

_CONFIG = Config(
    connect_timeout=3,
    read_timeout=30,
    retries={"mode": "standard", "total_max_attempts": 3},
    max_pool_connections=50,
)


class _DeniedError(UnavailableError):
    pass


class S3Backend:
    lease_seconds = 1.0
    in_place = False

    def __init__(self, url: str, scratch: Scratch) -> None:
        self._bucket, _, prefix = url.removeprefix("s3://").partition("/")
        self._prefix = f"{prefix.strip('/')}/".lstrip("/")
        self._scratch = scratch
        self._session = boto3.Session()
        self._clients: dict[int, S3Client] = {}
        self._creating = threading.Lock()

    def put(self, key: str, chunks: Iterable[bytes]) -> None:
        with disk_errors(), self._scratch.file() as draft:
            with draft.open("wb") as file:
                file.writelines(chunks)
            with self._client() as client:
                client.upload_file(str(draft), self._bucket, self._prefix + key)

    def link(self, source: str, key: str) -> None:
        origin: CopySourceTypeDef = {"Bucket": self._bucket, "Key": self._prefix + source}
        with self._reading(
            source
        ) as client:  # S3 copies an object onto itself only if told to replace.
            client.copy(origin, self._bucket, self._prefix + key, {"MetadataDirective": "REPLACE"})

    @contextmanager
    def fetch(self, key: str) -> Iterator[Path]:
        with disk_errors(), self._scratch.file() as path:
            with path.open("wb") as file, self._reading(key) as client:
                body = client.get_object(Bucket=self._bucket, Key=self._prefix + key)["Body"]
                file.writelines(body.iter_chunks(1 << 20))
            yield path

    def stat(self, key: str) -> Entry | None:
        try:
            with self._reading(key) as client:
                head = client.head_object(Bucket=self._bucket, Key=self._prefix + key)
        except FileNotFoundError:
            return None
        written = head["LastModified"].timestamp()
        return Entry(key, head["ETag"], written, written, head["ContentLength"])

    def touch(self, key: str) -> None:
        self.link(key, key)

    def delete(self, key: str) -> None:
        with self._client() as client:
            client.delete_object(Bucket=self._bucket, Key=self._prefix + key)

    def keys(self, prefix: str) -> list[str]:
        with self._client() as client:
            pages = client.get_paginator("list_objects_v2").paginate(
                Bucket=self._bucket, Prefix=self._prefix + prefix
            )
            found = [item["Key"] for page in pages for item in page.get("Contents", [])]
        return [key.removeprefix(self._prefix) for key in found]

    def sweep(self, stale_seconds: float) -> None:
        """The parts of an upload that was killed are stored, unseen, until it is aborted."""
        with suppress(_DeniedError, FileNotFoundError), self._client() as client:
            pages = client.get_paginator("list_multipart_uploads").paginate(
                Bucket=self._bucket, Prefix=self._prefix
            )
            for upload in (upload for page in pages for upload in page.get("Uploads", [])):
                is_ours = id_in(upload["Key"].removeprefix(self._prefix))
                if is_ours and time.time() - upload["Initiated"].timestamp() > stale_seconds:
                    client.abort_multipart_upload(
                        Bucket=self._bucket, Key=upload["Key"], UploadId=upload["UploadId"]
                    )

    @contextmanager
    def _reading(self, key: str) -> Iterator["S3Client"]:
        """Who may list only a prefix of the bucket gets 403 for a missing key, and not 404."""
        try:
            with self._client() as client:
                yield client
        except _DeniedError:
            if key not in self.keys(key):
                raise FileNotFoundError(key) from None
            raise

    @contextmanager
    def _client(self) -> Iterator["S3Client"]:
        """Give this process's client: a forked one must not share its parent's connections."""
        try:
            with self._creating:
                if os.getpid() not in self._clients:
                    self._clients[os.getpid()] = self._session.client("s3", config=_CONFIG)
            yield self._clients[os.getpid()]
        except (ClientError, BotoCoreError, Boto3Error) as error:
            code = error.response["Error"].get("Code") if isinstance(error, ClientError) else None
            if code in ("404", "NoSuchKey", "NoSuchUpload"):
                raise FileNotFoundError(code) from None
            if code in ("403", "AccessDenied"):
                raise _DeniedError(
                    f"The S3 store cannot be used: {error}. It needs s3:GetObject, s3:PutObject "
                    "and s3:DeleteObject, and s3:ListBucket for its prefix."
                ) from error
            raise UnavailableError(f"The S3 store cannot be used: {error}") from error
