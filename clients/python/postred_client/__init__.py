"""The Python SDK of postred, a service for posterior reduction.

    model = Client("http://127.0.0.1:8000").reduce(A=A, C=C, times=t, prior_std=1, noise_std=0.05)
    posterior = model.posterior(y)  # .mean, .variance, .std

`postred_client.files` reads MATLAB, MatrixMarket, NumPy and spreadsheet files.
"""

from postred_client._client import AsyncClient, Client
from postred_client._errors import BuildFailedError, ConnectionFailedError, DeadlineError
from postred_client._model import AsyncModel, Model
from postred_contract.errors import (
    AuthenticationError,
    DamagedFileError,
    InvalidInputError,
    LimitExceededError,
    NewerFormatError,
    NotFoundError,
    NotReadyError,
    PostredError,
    QueueFullError,
    UnavailableError,
    UnstableSystemError,
)
from postred_contract.monitor import AsyncMonitor, Monitor
from postred_contract.results import Posterior, Record

__all__ = [
    "AsyncClient",
    "AsyncModel",
    "AsyncMonitor",
    "AuthenticationError",
    "BuildFailedError",
    "Client",
    "ConnectionFailedError",
    "DamagedFileError",
    "DeadlineError",
    "InvalidInputError",
    "LimitExceededError",
    "Model",
    "Monitor",
    "NewerFormatError",
    "NotFoundError",
    "NotReadyError",
    "Posterior",
    "PostredError",
    "QueueFullError",
    "Record",
    "UnavailableError",
    "UnstableSystemError",
]
