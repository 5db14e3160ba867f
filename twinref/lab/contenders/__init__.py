"""Everything that can be compared. To add a rival, write a `contenders(link)` in a file here and list it below."""

from twinref.lab.contenders import concealed, nack, parity, peers
from twinref.lab.contenders.base import Contender
from twinref.lab.link import LossyLink


def stock_contenders(link: LossyLink) -> list[Contender]:
    """Those that use a stock encoder on this link."""
    return [contender for module in (peers, parity, nack, concealed) for contender in module.contenders(link)]
