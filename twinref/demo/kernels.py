"""Compiles ahead for every concealment method, since the page can choose any while the stream plays."""

import logging
import pkgutil

from twinref.core.codec import kernels
from twinref.core.receiver import concealment


def compile_all() -> None:
    methods = (f"{concealment.__name__}.{module.name}" for module in pkgutil.iter_modules(concealment.__path__))
    modules = ["twinref.core.receiver.decoding.player", *methods]
    if not kernels.is_compiled(*modules):
        logging.getLogger(__name__).warning("compiling the kernels before the demo starts; this happens only once")
        kernels.load(*modules)
