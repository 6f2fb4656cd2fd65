"""The keys that say how a table's file is read."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from hilbench.errors import InputError
from hilbench.files.choices import choices_of


def _by_role(value: Any) -> Any:
    try:
        return choices_of(value, key="it").columns
    except InputError:
        raise ValueError(
            'write it as { time = "t:ms", position = "encoder/4096:rev" }, each role once.'
        ) from None


Columns = Annotated[dict[str, str], BeforeValidator(_by_role)]
"""NAME[*FACTOR][:UNIT] by role, or a list of what `--column` takes."""
