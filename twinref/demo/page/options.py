"""The settings of the page's server, which are also its flags."""

from pydantic import BaseModel, ConfigDict


class PageOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    http: str | None = None
    """HOST:PORT of the page. It is 127.0.0.1:8080 by default, or a free port if that is taken."""
    token: str | None = None
    """Lets the controls be used off loopback. TWINREF_TOKEN does the same without showing in ps."""
    open_controls: bool = False
    """Ask for no token off loopback. Only for a container whose port is published on 127.0.0.1."""
