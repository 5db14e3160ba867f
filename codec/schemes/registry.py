"""The schemes by name."""

from twinref.core.codec.schemes.adaptive import Adaptive
from twinref.core.codec.schemes.base import Scheme
from twinref.core.codec.schemes.mdc import Descriptions
from twinref.core.codec.schemes.periodic import Periodic
from twinref.core.codec.schemes.single import Single
from twinref.core.codec.schemes.two_hypothesis import TwoHypothesis
from twinref.core.codec.settings import SchemeName

SCHEMES: dict[SchemeName, type[Scheme]] = {
    "adaptive": Adaptive,
    "single": Single,
    "2hmcp": TwoHypothesis,
    "interleaved": TwoHypothesis,
    "type1": TwoHypothesis,
    "type2": TwoHypothesis,
    "type3": TwoHypothesis,
    "periodic": Periodic,
    "mdc": Descriptions,
}
