"""An argument of the wrong type gets an error that shows the right call.

Nothing is checked while a call works, so that costs nothing and whatever works keeps working. Only
when a call fails with Python's own error are its arguments compared with its annotations.
"""

import enum
import functools
import types
import typing
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar

from p2pident.errors import InvalidArgument, P2PIdentError

_Target = TypeVar("_Target", bound=Callable[..., Any])
_IS_COROUTINE = 0x80  # inspect.CO_COROUTINE; that module is slow to import
_SYMPTOMS = (TypeError, AttributeError, ValueError, LookupError)
# What else works wherever one of these is asked for.
_ALSO_FITS: dict[object, tuple[type, ...]] = {bytes: (bytearray, memoryview), float: (int,)}


class WrongType(InvalidArgument, TypeError):
    """It is a TypeError too, which is what such a call raised in earlier releases."""


def type_name(value: object) -> str:
    if isinstance(value, type):
        return f"the class {value.__name__}"
    return "None" if value is None else type(value).__name__


def _options(annotation: Any) -> tuple[Any, ...]:
    is_union = typing.get_origin(annotation) in (types.UnionType, typing.Union)
    return typing.get_args(annotation) if is_union else (annotation,)


def _fits(value: object, option: Any) -> bool:
    kind, members = typing.get_origin(option) or option, typing.get_args(option)
    if kind is typing.Literal:
        return value in members
    if not isinstance(kind, type) or kind is Any:
        return True
    if getattr(kind, "_is_protocol", False):
        return all(hasattr(value, name) for name in dir(kind) if not name.startswith("_"))
    if issubclass(kind, enum.Enum) and isinstance(value, str):
        return True  # ours take their names
    if not isinstance(value, (kind, *_ALSO_FITS.get(kind, ()))):
        return kind.__name__ in [base.__name__ for base in type(value).__mro__]  # a stand-in
    if isinstance(value, Mapping) and len(members) == 2:
        return all(_fits_any(each, members[1]) for each in value.values())
    if isinstance(value, Collection) and issubclass(kind, Iterable) and len(members) == 1:
        is_text = isinstance(value, str | bytes)
        return not is_text and all(_fits_any(each, members[0]) for each in value)
    return True


def _fits_any(value: object, annotation: Any) -> bool:
    return any(_fits(value, option) for option in _options(annotation))


def _describe(option: Any) -> str:
    kind, members = typing.get_origin(option) or option, typing.get_args(option)
    if kind is typing.Literal:
        return " or ".join(map(repr, members))
    if kind in (Iterable, Collection):
        return f"a list of {' or '.join(map(_describe, _options(members[0])))}"
    return "None" if kind is type(None) else getattr(kind, "__name__", str(kind))


def _conversion(name: str, value: object, annotation: Any) -> str | None:
    """An expression of the argument that would fit."""
    if isinstance(value, types.CoroutineType):
        return f"await {name}"
    attempts: dict[str, object] = {f"[{name}]": [value]}
    if isinstance(value, str | bytes):
        attempts |= (
            {f"{name}.encode()": b""} if isinstance(value, str) else {f"{name}.decode()": ""}
        )
    elif type(value).__module__.startswith("p2pident."):
        for attribute in ("private_key", "peer_id", "name"):
            attempts[f"{name}.{attribute}"] = getattr(value, attribute, value)
    return next((text for text, each in attempts.items() if _fits_any(each, annotation)), None)


def _annotations(function: Callable[..., Any], stand_ins: dict[str, type]) -> dict[str, Any]:
    try:
        return typing.get_type_hints(function, localns=stand_ins)
    except NameError as error:  # a class that is imported for the type checker only
        name = str(error.name)
        return _annotations(function, stand_ins | {name: type(name, (), {})})
    except (TypeError, AttributeError):
        return {}


def _raise_for_wrong_type(function: Callable[..., Any], args: Any, kwargs: Any) -> None:
    import inspect

    try:
        arguments = inspect.signature(function).bind(*args, **kwargs).arguments
    except TypeError:  # Python's own message for a missing argument is clear
        return
    annotations = _annotations(function, {})
    for name, value in arguments.items():
        if name in annotations and not _fits_any(value, annotation := annotations[name]):
            call = function.__qualname__.removesuffix(".__init__")
            options = [each for each in map(_describe, _options(annotation)) if each != "Omitted"]
            remedy = f"pass {' or '.join(options)}"
            if conversion := _conversion(name, value, annotation):
                remedy += f", as in {call}({name}={conversion})"
            # The value is not shown: it may be a secret in the wrong place.
            raise WrongType(f"{call}() got {type_name(value)} as `{name}=`", remedy) from None


def _wrap(function: Callable[..., Any]) -> Callable[..., Any]:
    def explain(error: Exception, args: Any, kwargs: Any) -> None:
        if isinstance(error, WrongType) or not isinstance(error, P2PIdentError):
            _raise_for_wrong_type(function, args, kwargs)

    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except _SYMPTOMS as error:
            explain(error, args, kwargs)
            raise

    async def call_async(*args: Any, **kwargs: Any) -> Any:
        try:
            return await function(*args, **kwargs)
        except _SYMPTOMS as error:
            explain(error, args, kwargs)
            raise

    is_async = function.__code__.co_flags & _IS_COROUTINE
    return functools.wraps(function)(call_async if is_async else call)


def explains_wrong_types(target: _Target) -> _Target:
    """Decorates a public function, or a class for its constructor and its public methods."""
    if not isinstance(target, type):
        return typing.cast(_Target, _wrap(target))
    for name, member in list(vars(target).items()):
        if name.startswith("_") and name != "__init__":
            continue
        if isinstance(member, classmethod | staticmethod):
            setattr(target, name, type(member)(_wrap(member.__func__)))
        elif isinstance(member, types.FunctionType):
            setattr(target, name, _wrap(member))
    return target
