"""What every table of a case file shares: unknown keys are refused, and errors name the key."""

import types
from collections.abc import Hashable, Iterator
from functools import cache
from typing import Annotated, Any, TypeVar, Union, cast, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from traywise.base import units
from traywise.base.errors import InputError, suggest

T = TypeVar("T")


class Table(BaseModel):
    """A table of a case file. Attribute docstrings become the JSON Schema and the reference page."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


class Named(Table):
    """A table for which a plain string may stand, as its ``name``."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: Any) -> dict[str, Any]:
        schema: dict[str, Any] = handler(core_schema)
        handler.resolve_ref_schema(schema)["type"] = ["object", "string"]
        return schema


def in_si(kind: str) -> Any:
    """Return the validator for a field that is written with a unit of ``kind`` and held in SI."""
    return BeforeValidator(lambda value: units.to_si(value, kind))


WRITTEN_WITH_UNIT = WithJsonSchema({"type": ["string", "number"]})
Minutes = Annotated[float, BeforeValidator(units.minutes), WRITTEN_WITH_UNIT]
Fraction = Annotated[float, in_si("number"), WRITTEN_WITH_UNIT]


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and get_origin(annotation) is None and issubclass(annotation, BaseModel):
        yield annotation
    elif get_origin(annotation) in (Annotated, Union, types.UnionType):
        for part in get_args(annotation):
            yield from _tables_in(part)


def _follow(annotation: Any, location: tuple[int | str, ...]) -> tuple[list[str], list[str]]:
    """Return the keys in an error's location, less pydantic's union tags, and the last key's siblings."""
    keys: list[str] = []
    siblings: list[str] = []
    current = [annotation]
    for step in location:
        while any(get_origin(a) in (Annotated, Union, types.UnionType) for a in current):
            current = [
                part
                for a in current
                for part in (get_args(a) if get_origin(a) in (Annotated, Union, types.UnionType) else [a])
            ]
        tables = [table for a in current for table in _tables_in(a)]
        fields = [(f.alias or name, f.annotation) for t in tables for name, f in t.model_fields.items()]
        tagged = [t for t in tables if len(tables) > 1 and _is_tag(t, step)]
        containers = [get_args(a) for a in current if get_origin(a) in (dict, list, tuple)]
        if tagged and step not in dict(fields):
            current = list(tagged)
        elif len(current) > 1 and _names_a_type(step):
            continue
        elif tables:
            keys.append(str(step))
            siblings = [name for name, _ in fields]
            current = [a for name, a in fields if name == step]
        else:
            keys.append(str(step + 1) if isinstance(step, int) else step)
            current = [part for parts in containers for part in parts]
    return keys, siblings


def _is_tag(table: type[BaseModel], step: int | str) -> bool:
    return step == table.__name__ or any(step in get_args(f.annotation) for f in table.model_fields.values())


def _names_a_type(step: int | str) -> bool:
    return isinstance(step, str) and ("[" in step or step in ("float", "int", "str", "bool"))


@cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    return TypeAdapter(annotation)


def parse(annotation: type[T] | Any, data: object, source: str, key: str = "") -> T:
    """Validate ``data``, the content of ``key`` in the file ``source``, or raise an InputError."""
    try:
        result: T = _adapter(cast(Hashable, annotation)).validate_python(data)
    except ValidationError as failure:
        problems: dict[str, str] = {}
        # A misspelt key is also a missing one: report the misspelling first.
        order = {"extra_forbidden": 0, "value_error": 1}
        for error in sorted(failure.errors(), key=lambda e: order.get(e["type"], 2)):
            keys, siblings = _follow(annotation, error["loc"])
            if error["type"] == "extra_forbidden":
                message = f"unknown key. {suggest(keys[-1], siblings)}"
            elif error["type"] == "missing":
                message = "this key is required"
            elif error["type"] == "value_error":
                message = error["msg"].removeprefix("Value error, ")
            else:
                message = f"{error['msg'].replace('Input should', 'should')}, but is {error['input']!r:.80}"
            problems.setdefault(".".join(filter(None, [key, *keys])), message)
        lines = [f"{source}: {where}: {what}" for where, what in list(problems.items())[:8]]
        raise InputError("\n".join(lines)) from None
    return result
