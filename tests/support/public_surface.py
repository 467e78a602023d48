"""Prints all that programs can rely on, a line each, in a form in which any break removes a line."""

import argparse
import dataclasses
import inspect

from dorfringe import host, pipeline
from dorfringe.host._cli import _parser
from dorfringe.host._service.app import create_app


def _signature(name, function):
    parameters = [own for own in inspect.signature(function).parameters.values() if own.name != "self"]
    yield f"{name} needs ({', '.join(own.name for own in parameters if own.default is own.empty)})"
    for place, own in enumerate(parameters):
        default = "" if own.default is own.empty else f" = {own.default!r}"
        yield f"{name} {'keyword' if own.kind is own.KEYWORD_ONLY else f'argument {place}'} {own.name}{default}"


def _python():
    for package in (host, pipeline):
        for own in package.__all__:
            name, value = f"{package.__name__}.{own}", getattr(package, own)
            if isinstance(value, type) and issubclass(value, Exception):
                yield f"{name} is a {value.__base__.__name__}"
            elif dataclasses.is_dataclass(value):
                yield from (
                    f"{name} field {place} {field.name}" for place, field in enumerate(dataclasses.fields(value))
                )
            else:
                yield from _signature(name, value)
                for method, function in inspect.getmembers(value, inspect.isfunction):
                    if not method.startswith("_"):
                        yield from _signature(f"{name}.{method}", function)


def _command_line(name, parser):
    required = [action.option_strings[-1:] or [action.dest] for action in parser._actions if action.required]
    yield f"{name} needs ({', '.join(own for (own,) in required)})"
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, own in action.choices.items():
                yield from _command_line(f"{name} {command}", own)
        elif action.dest != "help":
            for flag in action.option_strings:
                values = action.choices or ["" if action.nargs == 0 else getattr(action.type, "__name__", "text")]
                yield from (f"{name} {flag} {value}".strip() for value in values)


def _routes():
    app = create_app(None, None)
    for route in app.routes:
        yield from (f"{method} {route.path}" for method in sorted(route.methods))
    described = app.openapi()
    for path, methods in described["paths"].items():
        for method, operation in methods.items():
            yield from (
                f"{method.upper()} {path} ?{own['name']}"
                for own in operation.get("parameters", [])
                if own["in"] == "query"
            )
    for model in ("Submission", "Record"):
        yield from (f"JSON {model}.{key}" for key in described["components"]["schemas"][model]["properties"])


def public_surface():
    return [*_python(), *_command_line("dorfringe", _parser()), *_routes()]


if __name__ == "__main__":
    print(*public_surface(), sep="\n")
