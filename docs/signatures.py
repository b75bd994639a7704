"""Give the API page the signatures that the fit methods get when they are defined."""

import inspect
from typing import Any

import griffe


class RuntimeSignatures(griffe.Extension):
    """Replace the one record that such a method receives by the arguments that a user passes."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        """Read the parameters from the imported method."""
        if any("._signatures." in each.callable_path for each in func.decorators):
            parameters = inspect.signature(griffe.dynamic_import(func.path)).parameters.values()
            func.parameters = griffe.Parameters(*map(_translate, parameters))


def _translate(parameter: inspect.Parameter) -> griffe.Parameter:
    kind = griffe.ParameterKind[parameter.kind.name.lower()]
    default = None if parameter.default is parameter.empty else repr(parameter.default)
    return griffe.Parameter(parameter.name, kind=kind, default=default)
