"""The schemes by name."""

from codec.schemes.adaptive import Adaptive
from codec.schemes.base import Scheme
from codec.schemes.mdc import Descriptions
from codec.schemes.periodic import Periodic
from codec.schemes.single import Single
from codec.schemes.two_hypothesis import TwoHypothesis
from codec.settings import SchemeName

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
