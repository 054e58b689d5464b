"""The listening socket, which the API processes share and which outlasts a restart of one."""

import ipaddress
import socket

from postred_contract.errors import ConfigurationError
from postred_infra.settings import Settings

BACKLOG = 2048


def listen(settings: Settings) -> socket.socket:
    try:
        found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
        family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        _check_exposure(settings, str(address[0]))
        return socket.create_server(address, family=family, backlog=BACKLOG)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise ConfigurationError(
            f"Cannot listen on {settings.host}:{settings.port}: {cause}. Choose another --host "
            "or --port.",
            "port",
        ) from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _check_exposure(settings: Settings, address: str) -> None:
    open_to_all = not settings.api_keys and not ipaddress.ip_address(address).is_loopback
    if open_to_all and not settings.allow_unauthenticated:
        raise ConfigurationError(
            f"{settings.host} is not a loopback address, and there are no API keys. Set "
            "POSTRED_API_KEYS, or pass --allow-unauthenticated to let in anyone who can reach it.",
            "host",
        )
