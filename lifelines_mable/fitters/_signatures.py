"""Public signatures: from one declared record of arguments, and in lifelines' order."""

from collections.abc import Callable
from functools import partial, wraps
from inspect import Parameter, signature
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

_Declared = ParamSpec("_Declared")
_Record = TypeVar("_Record")
_Fitter = TypeVar("_Fitter")
_Method = TypeVar("_Method", bound=Callable[..., Any])


def takes(
    declared: Callable[_Declared, _Record],
) -> Callable[
    [Callable[[_Fitter, _Record], _Fitter]], Callable[Concatenate[_Fitter, _Declared], _Fitter]
]:
    """Give a method the signature of the dataclass that it receives."""
    return partial(_publish, declared, [*signature(declared).parameters.values()])


def takes_as_in_lifelines(
    declared: Any, *required: str
) -> Callable[[Callable[[_Fitter, Any], _Fitter]], Callable[Concatenate[_Fitter, ...], _Fitter]]:
    """Do as `takes`, in this order: ``required``, lifelines' other arguments, the rest."""
    fields, by_position = signature(declared).parameters, Parameter.POSITIONAL_OR_KEYWORD
    first, then = declared.first.split(), declared.then.split()
    parameters = [
        *(fields[name].replace(kind=by_position, default=Parameter.empty) for name in required),
        *(fields[name].replace(kind=by_position) for name in then),
        *(field for name, field in fields.items() if name not in first + then),
    ]
    return partial(_publish, partial(declared, **dict.fromkeys(first)), parameters)


def or_in_order(*names: str) -> Callable[[_Method], _Method]:
    """Let a method take its arguments after the table in this other order, too.

    That order starts with True or False, and the method's own order must not.
    """

    def decorate(method: Any) -> Any:
        @wraps(method)
        def call(self: Any, *args: Any, **kwargs: Any) -> Any:
            if 1 < len(args) <= 1 + len(names) and isinstance(args[1], bool | np.bool_):
                return method(self, args[0], **dict(zip(names, args[1:], strict=False)), **kwargs)
            return method(self, *args, **kwargs)

        return call

    return decorate


def _publish(
    declared: Callable[..., Any], parameters: list[Parameter], method: Callable[..., Any]
) -> Any:
    own = signature(method)
    public = own.replace(parameters=[own.parameters["self"], *parameters])

    @wraps(method)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            given = public.bind(*args, **kwargs).arguments
        except TypeError as error:
            raise TypeError(f"{method.__qualname__}() {error}") from None
        return method(given.pop("self"), declared(**given))

    call.__signature__ = public  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in parameters}
    call.__annotations__["return"] = own.return_annotation
    return call
