"""Public signatures for methods that receive their arguments as one declared record."""

from collections.abc import Callable
from functools import partial, wraps
from inspect import Parameter, signature
from typing import Any, Concatenate, ParamSpec, TypeVar

_Declared = ParamSpec("_Declared")
_Record = TypeVar("_Record")
_Fitter = TypeVar("_Fitter")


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
