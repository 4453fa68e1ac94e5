"""What a node sends in place of a recording that it cannot take, so that the doctor sees that one came."""

import hashlib
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict

from pcglib.tele.message import Text


class Notice(BaseModel):
    """A message of version 2. Recordings still travel as version 1, which every server takes."""

    model_config = ConfigDict(extra="forbid")
    format_version: Literal[2]
    name: Text
    recorded_at: AwareDatetime
    fault: Text

    @property
    def id(self) -> str:
        """The same fault of the same file, sent twice, has the same one."""
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()
