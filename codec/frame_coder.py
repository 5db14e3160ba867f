"""Codes one frame to a given plan and quantiser: the search, the slices and the finished reference picture."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.cursor import aim, new_cursor
from twinref.core.codec.macroblock import INTRA_16X16
from twinref.core.codec.pixels.interpolate import attach_half_planes
from twinref.core.codec.pixels.picture import PaddedPicture, picture_table
from twinref.core.codec.plan import CodedPicture, Plan
from twinref.core.codec.search.effort import TUNINGS
from twinref.core.codec.search.rows import copy_rows, decide_rows, finish_reference
from twinref.core.codec.search.sized_slices import write_sized_slice
from twinref.core.codec.search.state import COUNTER_SPACING, LAMBDA_ONE, ROW_PROGRESS, SearchJob, SearchThread
from twinref.core.codec.settings import PACKET_OVERHEAD, CodingSettings, Effort
from twinref.core.codec.syntax.coder import COUNT, Coder, reset_contexts
from twinref.core.codec.syntax.slice_header import SliceHeader
from twinref.core.codec.syntax.slices import SliceWriter


def rate_weight(qp: float) -> float:
    """The squared error that one bit is worth."""
    return float(0.85 * 2 ** ((qp - 12) / 3))


class FrameCoder:
    def __init__(self, columns: int, rows: int, settings: CodingSettings) -> None:
        self.columns, self.rows, self.count = columns, rows, columns * rows
        self.effort: Effort = settings.effort
        slices = min(settings.slices, self.count)
        self._starts = [index * self.count // slices for index in range(slices)]
        # Emulation prevention adds about one byte in ten thousand; this leaves room for far more.
        self._slice_bytes = settings.mtu - PACKET_OVERHEAD - 4 if settings.mtu else None
        self._free_intra = settings.intra_blocks
        self._unforced = np.zeros(self.count, np.uint8)
        self._counters = np.zeros(ROW_PROGRESS + rows * COUNTER_SPACING, np.int64)
        self.job = SearchJob(counters=self._counters, earlier_motion=np.zeros(self.count, np.int32), earlier_distance=1)
        self._workers = [
            SearchThread(job=self.job, at=new_cursor(), counter=Coder(mode=COUNT, cabac=True))
            for _ in range(min(settings.threads, rows))
        ]
        self._pool = ThreadPoolExecutor(len(self._workers) - 1) if len(self._workers) > 1 else None
        self._running: list[Future[None]] = []
        self._scratch = PaddedPicture(columns, rows)
        self.writer = SliceWriter(self.count)
        # Costs come from where the last frame of the same sort left the contexts, which every thread can know.
        self._learnt_states: dict[tuple[int, float], NDArray[np.uint8]] = {}

    def code(
        self,
        source: PaddedPicture,
        references: list[PaddedPicture],
        plan: Plan,
        header: SliceHeader,
        qp: float,
        half_planes: NDArray[np.uint8],
        colocated: NDArray[Any] | None,
    ) -> CodedPicture:
        """`qp` is the header's before rounding, so that rate control can steer between two quantisers."""
        frame = CodedFrame(self.columns, self.rows, self.count if self._slice_bytes else len(self._starts))
        picture = PaddedPicture(self.columns, self.rows)
        starts = [0] if plan.repeats else self._starts
        headers = [header._replace(first=first) if first else header for first in starts]
        motion = self._prepare(source, picture, references, plan, header, qp, frame, colocated)
        for index, one in enumerate(headers):
            one.describe(frame.slices, index)
        postponed = bool(self._slice_bytes) and plan.is_keyframe
        coded = CodedPicture(plan, source, references, frame, picture, motion, headers, [])
        self.writer.aim(frame, colocated)
        attach_half_planes(picture, half_planes)
        if plan.repeats:
            copy_rows(self._workers[0])
        elif postponed:
            frame.macroblocks["kind"] = INTRA_16X16  # Each is decided as its slice is written.
        # Sizing slices may change intra macroblocks, so then the deblocking has to follow the writing.
        deblocker = self._workers[0 if self._slice_bytes else -1]

        def work(worker: SearchThread) -> None:
            try:
                if not (plan.repeats or postponed):
                    decide_rows(worker, len(headers))
                if worker is self._workers[0]:
                    self._write(coded, postponed)
            finally:  # Even on Ctrl-C, since other threads may be waiting for the deblocking.
                finish_reference(worker, worker is deblocker, not self._pool or worker is not self._workers[0])

        self._on_each_worker(work)
        if not (plan.repeats or plan.is_keyframe):
            self.job.update(earlier_motion=motion, earlier_distance=plan.lists[0][0])
        if header.pictures.cabac and not plan.repeats:
            self._learnt_states[header.kind, plan.qp_offset] = self.writer.coder.array("states").copy()
        return coded

    def aside(
        self, source: PaddedPicture, references: list[PaddedPicture], header: SliceHeader
    ) -> tuple[CodedFrame, SearchThread]:
        """An empty frame that is no part of the stream, and a worker ready to fill it."""
        frame = CodedFrame(self.columns, self.rows)
        self._prepare(source, self._scratch, references, Plan(header.lists), header, header.qp, frame, None)
        header.describe(frame.slices, 0)
        return frame, self._workers[0]

    def find_motion(
        self, source: PaddedPicture, references: list[PaddedPicture], plan: Plan, header: SliceHeader
    ) -> CodedFrame:
        """One vector for each macroblock and list, with no residual. The references need their half planes."""
        frame, _ = self.aside(source, references, header)
        self.job.update(motion_only=True, free_intra=False, always_both=plan.always_both)
        self._on_each_worker(lambda worker: decide_rows(worker, 1))
        return frame

    def _prepare(
        self,
        source: PaddedPicture,
        target: PaddedPicture,
        references: list[PaddedPicture],
        plan: Plan,
        header: SliceHeader,
        qp: float,
        frame: CodedFrame,
        colocated: NDArray[Any] | None,
    ) -> NDArray[np.int32]:
        while self._running:
            self._running.pop().result()
        weight = rate_weight(qp) * plan.lambda_scale
        motion = np.zeros(self.count, np.int32)
        self._counters.fill(0)
        self.job.update(
            tuning=TUNINGS[self.effort],
            source=source.planes,
            pictures=picture_table(target, references),
            qp=header.qp,
            rate_weight=weight,
            search_weight=max(round(LAMBDA_ONE * weight**0.5), 1),
            always_both=plan.always_both,
            first_weight=plan.weight,
            free_intra=self._free_intra,
            motion_only=False,
            forced=self._unforced if plan.forced is None else plan.forced,
            motion=motion,
            drift_weight=plan.drift_weight,
        )
        learnt = self._learnt_states.get((header.kind, plan.qp_offset))
        for worker in self._workers:
            aim(worker.at, frame.grid, colocated)
            if learnt is None:
                reset_contexts(worker.counter, header.initial_states, header.qp)
            else:
                worker.counter.update(states=learnt)
            worker.counter.qp = header.qp
        return motion

    def _on_each_worker(self, work: Callable[[SearchThread], None]) -> None:
        """Returns with the first worker's part. The others go on interpolating until the next frame needs it."""
        self._running = [self._pool.submit(work, worker) for worker in self._workers[1:]] if self._pool else []
        work(self._workers[0])

    def _write(self, coded: CodedPicture, postponed: bool) -> None:
        if not self._slice_bytes:
            coded.slices = self.writer.write(coded.frame, coded.headers)
            return
        planned, coded.headers = coded.headers, []
        for header, end in zip(planned, [*(later.first for later in planned[1:]), self.count], strict=True):
            first = header.first
            while first < end:
                index, moved, cut = len(coded.headers), postponed or first > header.first, header._replace(first=first)
                cut.describe(coded.frame.slices, index)
                self.writer.begin(cut, cut.write())
                first = write_sized_slice(self._workers[0], self.writer.coder, index, end, self._slice_bytes, moved)
                coded.headers.append(cut)
                coded.slices.append(self.writer.nal(cut))
