"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter
from cyclopts.validators import Number

from twinref.core.codec.settings import CodingSettings
from twinref.core.codec.units import parse_bitrate, parse_share


def flat(group: str) -> Parameter:
    """Spreads a pydantic model into one flag a field. The model's own validators read the text."""
    return Parameter(name="*", group=group)


CodingFlags = Annotated[CodingSettings, flat("Coding")]
DEFAULT_CODING = CodingSettings()

ShareFlag = Annotated[float, Parameter(converter=lambda _, tokens: parse_share(tokens[0].value), metavar="SHARE")]
BitrateFlag = Annotated[int, Parameter(converter=lambda _, tokens: parse_bitrate(tokens[0].value), metavar="RATE")]

SourceArgument = Annotated[
    str,
    Parameter(
        allow_leading_hyphen=True,
        help="A video file, image sequence, camera or URL; `-` for standard input; `scene` or `sample:bikes`.",
    ),
]
StreamArgument = Annotated[
    str, Parameter(allow_leading_hyphen=True, help="An H.264 file, bare or in a container; `-` for standard input.")
]
OutputFlag = Annotated[Path, Parameter(alias="-o", allow_leading_hyphen=True)]
FramesFlag = Annotated[int, Parameter(validator=Number(gte=1))]
MtuFlag = Annotated[int, Parameter(validator=Number(gte=200, lte=65507))]
SizeFlag = Annotated[
    str | None, Parameter(help="Picture size of raw YUV, a camera or the scene, such as 352x288 or cif.")
]
FpsFlag = Annotated[str | None, Parameter(help="Frame rate in place of the source's own, such as 25 or 29.97.")]
