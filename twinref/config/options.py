"""The settings that the sender's and receiver's processes share."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter
from pydantic import BaseModel, ConfigDict

OutputFile = Annotated[Path | None, Parameter(allow_leading_hyphen=True)]


class ServiceOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    http: str | None = None
    """HOST:PORT of /metrics, /healthz and the control routes. It is on loopback by default."""
    token: str | None = None
    """Lets the control routes be used off loopback. TWINREF_TOKEN does the same without showing in ps."""
    csv: OutputFile = None
    """Write a row for every frame to this file."""
    feedback: bool = False
    """Use the return path for reports, resends and keyframe requests. Give it at both ends."""
    srtp_key: Path | None = None
    """Encrypt and authenticate with the key in this file, made by `openssl rand -base64 30`."""
