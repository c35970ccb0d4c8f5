"""The base of every validated, immutable record, which turns pydantic's errors into ours."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from .errors import InputError


class Record(BaseModel):
    """Frozen, finite and closed to unknown fields. Bad values raise `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise InputError(self._explain(error.errors()[0], fields)) from None

    @classmethod
    def _explain(cls, error: Mapping[str, Any], fields: Mapping[str, Any]) -> str:
        where = ".".join(map(str, error["loc"]))
        message = error["msg"].removeprefix("Value error, ")
        return f"{where}: {message}" if where else message
