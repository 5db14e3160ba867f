"""The files that a relay writes as it runs: a trace and a capture."""

import logging
from pathlib import Path
from typing import Self

from twinref.core.channel.link.trace import HEADER, Entry
from twinref.core.channel.rtp.pcap import Endpoint, PcapEncoder
from twinref.core.video.output import RecordFile
from twinref.live.process import clock

log = logging.getLogger(__name__)


class Recorder:
    """A file that cannot be written any more ends at its last whole record, and the traffic goes on."""

    def __init__(self, trace: Path | None, pcap: Path | None) -> None:
        self.failed = False
        self.captures = pcap is not None
        self._paths = {"trace": trace, "pcap": pcap}
        self._encoder = PcapEncoder()
        self._files: dict[str, RecordFile] = {}

    def __enter__(self) -> Self:
        for kind, header in (("trace", HEADER.encode()), ("pcap", self._encoder.header)):
            if path := self._paths[kind]:
                self._files[kind] = RecordFile(path)
                self._files[kind].write(header)
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._files.values():
            file.close()

    def record(self, entry: Entry) -> None:
        self._write("trace", entry.row().encode())

    def capture(self, data: bytes, source: Endpoint, destination: Endpoint) -> None:
        self._write("pcap", self._encoder.record(data, clock(), source, destination))

    def _write(self, kind: str, record: bytes) -> None:
        if file := self._files.get(kind):
            try:
                file.write(record)
            except OSError as error:
                log.error("%s: %s; it ends here, and the relay carries on", file.name, error.strerror)
                self.failed = True
                self._files.pop(kind).close()
