"""twinref page"""

import asyncio
import logging
from typing import Annotated

from twinref.config.flags import flat
from twinref.demo.page.options import PageOptions

PageFlags = Annotated[PageOptions, flat("Page")]
DEFAULT_PAGE = PageOptions()


def page(
    *, sender: str = ":9701", relay: str = ":9702", receiver: str = ":9703", options: PageFlags = DEFAULT_PAGE
) -> None:
    """Serve the demo's page for a sender, relay and receiver that you started yourself.

    Args:
        sender: HOST:PORT of the sender's --http.
        relay: HOST:PORT of the relay's --http.
        receiver: HOST:PORT of the receiver's --http. It needs --reference for the comparison.
    """
    from twinref.demo.page.server import serve_page
    from twinref.live.address import parse_address
    from twinref.live.process import load_kernels, run

    addresses = {"sender": parse_address(sender), "relay": parse_address(relay), "receiver": parse_address(receiver)}

    async def serve(stop: asyncio.Event) -> None:
        async with serve_page(addresses, options) as served:
            logging.getLogger(__name__).info("page: open %s/", served.http.url)
            await stop.wait()

    load_kernels()
    run(serve)
