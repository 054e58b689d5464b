"""The public surface as plain JSON values: names, arguments, flags and settings."""

import inspect
from importlib import import_module

import typer.main

from postred_cli.main import app
from postred_infra.settings import Settings

PACKAGES = ("postred", "postred_client", "postred_client.files")


def surface():
    return {"names": _names(), "commands": _commands(), "settings": _settings()}


def _names():
    found = {}
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = _describe(value)
            if inspect.isclass(value):
                found |= {f"{path}.{m}": _describe(v) for m, v in _members(value).items()}
    return found


def _members(kind):
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("postred")]
    members = {name: value for base in ours for name, value in vars(base).items()}
    built_by_users = "Model" not in kind.__name__
    special = ("__enter__", "__aenter__", *(("__init__",) if built_by_users else ()))
    return {n: v for n, v in members.items() if not n.startswith("_") or n in special}


def _describe(value):
    if inspect.isclass(value):
        return {"bases": [b.__name__ for b in value.__mro__ if issubclass(b, BaseException)]}
    if inspect.isfunction(value):
        parameters = inspect.signature(value).parameters.values()
        return {"parameters": [[p.name, p.kind.name, _default(p)] for p in parameters]}
    return {"value": value} if isinstance(value, str | int) else {}


def _default(parameter):
    return None if parameter.default is parameter.empty else repr(parameter.default)


def _commands():
    return {
        name: {
            flag: {
                "required": parameter.required,
                "default": repr(parameter.default),
                "repeats": parameter.multiple or parameter.nargs == -1,
                "switch": getattr(parameter, "is_flag", False),
            }
            for place, parameter in enumerate(command.params)
            for flag in (
                (*parameter.opts, *parameter.secondary_opts)
                if parameter.param_type_name == "option"
                else [f"argument {place}"]
            )
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def _settings():
    prefix = Settings.model_config["env_prefix"]
    return {prefix + name.upper(): str(f.default) for name, f in Settings.model_fields.items()}
