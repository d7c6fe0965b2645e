"""The configuration keys of the recorder."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field


class RecordConfig(BaseModel):
    """`[record]`. A megabyte is a million bytes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    folder: Path | None = None
    """Each run gets a folder inside it. Without it, nothing is recorded."""
    file_mb: float = Field(100.0, ge=0.05, le=1e6)
    """A new file begins before this size, or a quarter of the quota, is passed."""
    quota_mb: float = Field(2000.0, ge=0.2, le=1e9)
    """The recorder's oldest files are deleted to stay within this."""
