"""The tables `[dnp3]` and `[mms]`. See docs/scada.md."""

from typing import Self

from pydantic import Field, model_validator

from detectors.table import Table
from ied.settings.lab import Endpoint, IedName

# The link addresses above it are broadcasts, or are reserved.
LAST_ADDRESS = 0xFFEF


class Dnp3Settings(Table):
    listen: Endpoint = "127.0.0.1:20000"
    outstation: int = Field(default=1024, ge=0, le=LAST_ADDRESS)
    master: int = Field(default=1, ge=0, le=LAST_ADDRESS)
    unsolicited: bool = True

    @model_validator(mode="after")
    def _has_two_addresses(self) -> Self:
        if self.outstation == self.master:
            raise ValueError(f"outstation and master must differ; both are {self.master}")
        return self


class MmsSettings(Table):
    listen: Endpoint = "127.0.0.1:102"
    ied_name: IedName = "TWIED"
    """If it is not given, that of `[goose]` holds."""
    revision: int = Field(default=1, ge=1, lt=2**32)
