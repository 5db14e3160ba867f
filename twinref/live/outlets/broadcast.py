"""One producer and many consumers, where a slow consumer loses items instead of holding anyone up."""

import asyncio
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Mailbox(Generic[Item]):
    """Keeps the newest `depth` items."""

    def __init__(self, depth: int) -> None:
        self._items: deque[Item] = deque(maxlen=depth)
        self._filled = asyncio.Event()

    def put(self, item: Item) -> None:
        self._items.append(item)
        self._filled.set()

    async def get(self) -> Item:
        while not self._items:
            self._filled.clear()
            await self._filled.wait()
        return self._items.popleft()


class Broadcast(Generic[Item]):
    def __init__(self) -> None:
        self._mailboxes: set[Mailbox[Item]] = set()

    def __len__(self) -> int:
        return len(self._mailboxes)

    def publish(self, item: Item) -> None:
        for mailbox in self._mailboxes:
            mailbox.put(item)

    @contextmanager
    def subscribe(self, depth: int) -> Iterator[Mailbox[Item]]:
        mailbox: Mailbox[Item] = Mailbox(depth)
        self._mailboxes.add(mailbox)
        try:
            yield mailbox
        finally:
            self._mailboxes.discard(mailbox)
