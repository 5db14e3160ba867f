"""Concealment methods, one to a file. Naming them loads none of them."""

from collections.abc import Callable
from difflib import get_close_matches
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from twinref.core.codec.units import normal_name
from twinref.core.video.errors import InputError

if TYPE_CHECKING:
    from twinref.core.receiver.concealment.base import Concealment

Factory = Callable[[], "Concealment"]

_methods: dict[str, str | Factory] = {
    "auto": "auto:Auto",
    "copy": "copy:Copy",
    "motion-copy": "motion_copy:MotionCopy",
    "clean-hypothesis": "clean_hypothesis:CleanHypothesis",
    "multiframe": "multiframe:Multiframe",
    "optical-flow": "optical_flow:OpticalFlow",
    "mvpred": "mvpred:MvPred",
    "average": "average:Average",
    "inplace-mc": "inplace_mc:InplaceMc",
    "mc-interp": "mc_interp:McInterp",
}


def names() -> list[str]:
    return list(_methods)


def register(name: str, factory: Factory) -> None:
    """Makes a method of your own available by name in this process."""
    _methods[str(normal_name(name))] = factory


def check_name(name: str) -> str:
    """The name as it is registered."""
    normal = str(normal_name(name))
    if normal in _methods:
        return normal
    nearest = get_close_matches(normal, _methods, n=1)
    advice = f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(_methods)}"
    raise InputError(f"there is no concealment method {name!r}: {advice}")


def create(name: str) -> "Concealment":
    name = check_name(name)
    factory = _methods[name]
    method: Concealment = (resolve_name(f"{__name__}.{factory}") if isinstance(factory, str) else factory)()
    method.name = name
    return method
