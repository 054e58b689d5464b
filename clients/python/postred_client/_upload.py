"""A request's arrays as a body that can be sent again, and is streamed if it is large."""

import asyncio
from collections.abc import AsyncIterator, Iterator

import httpx

from postred_client._progress import Progress
from postred_contract import npz

STREAMED_BYTES = 4 << 20


class Upload(httpx.SyncByteStream, httpx.AsyncByteStream):
    def __init__(self, arrays: npz.Arrays, progress: Progress | None = None) -> None:
        self._arrays, self._progress = arrays, progress
        self.streamed = sum(array.nbytes for array in arrays.values()) > STREAMED_BYTES
        self._whole = b"" if self.streamed else npz.dumps(arrays)
        self.size = len(self._whole) or npz.stream_size(arrays)

    def __iter__(self) -> Iterator[bytes]:
        return self._pieces() if self.streamed else iter((self._whole,))

    async def __aiter__(self) -> AsyncIterator[bytes]:
        if not self.streamed:
            yield self._whole
            return
        pieces = self._pieces()  # Takes checksums of gigabytes, so it stays off the event loop.
        while (piece := await asyncio.to_thread(next, pieces, None)) is not None:
            yield piece

    def _pieces(self) -> Iterator[bytes]:
        sent = 0
        for piece in npz.stream(self._arrays):
            yield piece
            sent += len(piece)
            if self._progress:
                self._progress("uploading", sent / self.size)
        if self._progress:  # The service now reads it all again, which takes about as long.
            self._progress("checking the upload", 1.0)
