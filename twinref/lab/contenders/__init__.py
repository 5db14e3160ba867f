"""Everything that can be compared. To add a rival, write a `contenders(link)` in a file here and list it below."""

from twinref.lab.contenders import nack, parity, peers
from twinref.lab.contenders.base import Contender
from twinref.lab.link import LossyLink


def stock_contenders(link: LossyLink) -> list[Contender]:
    """twinref's rivals on this link."""
    return [contender for module in (peers, parity, nack) for contender in module.contenders(link)]
