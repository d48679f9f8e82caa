"""The base of every group of settings: typed, range-checked, and strict about unknown keys."""

import difflib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic.fields import FieldInfo

from superpoint_core.errors import InputError

S = TypeVar("S", bound="Settings")
_CLOSE = 0.7  # a suggestion that is less alike would mislead


class Settings(BaseModel):
    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, defer_build=True, validate_default=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, Mapping):
            for key in values:
                if key not in cls.model_fields:
                    raise ValueError(unknown_name("setting", str(key), cls.model_fields))
        return values

    @classmethod
    def parse(cls: type[S], values: Mapping[str, Any], origin: str = "") -> S:
        """Validate `values`; `origin` names their file in the error."""
        plain = {k: str(v) if isinstance(v, Path) else v for k, v in values.items()}
        try:
            return cls.model_validate(plain)
        except ValidationError as error:
            problems = "; ".join(_describe(problem) for problem in error.errors())
            raise InputError(f"{origin}: {problems}" if origin else problems) from None

    def changed(self: S, **changes: Any) -> S:
        return self.parse({**self.given(), **changes})

    def given(self) -> dict[str, Any]:
        """The values that someone chose, even if they chose the default."""
        return {name: getattr(self, name) for name in self.model_fields_set}

    def is_changed(self, name: str) -> bool:
        return bool(getattr(self, name) != type(self).model_fields[name].default)

    def only(self, group: type["Settings"]) -> dict[str, Any]:
        """The values that belong to `group`."""
        return {name: getattr(self, name) for name in group.model_fields}


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    spellings = {each.casefold(): each for each in known}
    nearest = difflib.get_close_matches(str(name).casefold(), spellings, n=1, cutoff=_CLOSE)
    hint = f"; the nearest is {spellings[nearest[0]]!r}" if nearest else ""
    return f"unknown {kind} {name!r}{hint}"


def _describe(problem: Mapping[str, Any]) -> str:
    place = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "value_error":
        text = str(problem["ctx"]["error"])
    elif problem["type"] == "missing":
        text = "is required"
    else:
        text = f"{problem['msg']}, not {problem['input']!r:.80}"
    return f"{place}: {text}" if place else text


def allowed_values(field: FieldInfo) -> str:
    """A setting's choices or range, in words."""
    if get_origin(field.annotation) is Literal:
        return ", ".join(map(str, get_args(field.annotation)))
    signs = {"gt": ">", "ge": ">=", "le": "<="}
    limits = (
        (sign, getattr(rule, key, None)) for rule in field.metadata for key, sign in signs.items()
    )
    return ", ".join(f"{sign} {value:g}" for sign, value in limits if value is not None)
