"""Codes one frame to a given plan and quantiser: the search, the slices and the finished reference picture."""

from collections import defaultdict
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
from twinref.core.codec.search.coarse import SmallPictures
from twinref.core.codec.search.effort import TUNINGS, TWO_HYPOTHESIS_TUNINGS
from twinref.core.codec.search.lasting import Lasting
from twinref.core.codec.search.rates import fill_rates
from twinref.core.codec.search.rows import copy_rows, decide_rows, finish_reference
from twinref.core.codec.search.sized_slices import write_sized_slice
from twinref.core.codec.search.state import COUNTER_SPACING, LAMBDA_ONE, ROW_PROGRESS, SearchJob, SearchThread
from twinref.core.codec.search.statistics import ContextMeans
from twinref.core.codec.settings import PACKET_OVERHEAD, CodingSettings, Effort
from twinref.core.codec.syntax.coder import COUNT, Coder, reset_contexts
from twinref.core.codec.syntax.slice_header import SliceHeader
from twinref.core.codec.syntax.slices import SliceWriter

_ANY_SIZE = 1 << 40
_REPEATED = (-1, 0)  # the sort of a frame that repeats another


def rate_weight(qp: float) -> float:
    """The squared error that one bit is worth."""
    return float(0.85 * 2 ** ((qp - 12) / 3))


def _sort_of(plan: Plan, header: SliceHeader) -> tuple[int, int]:
    """Frames of one sort have like statistics."""
    return header.kind, round(plan.qp_offset / 3)


class FrameCoder:
    def __init__(self, columns: int, rows: int, settings: CodingSettings) -> None:
        self.columns, self.rows, self.count = columns, rows, columns * rows
        self.effort: Effort = settings.effort
        self._least_slices = settings.slices
        # The most bytes in a slice, which a scheme may change between frames.
        # Emulation prevention adds about one byte in ten thousand; this leaves room for far more.
        self.slice_bytes = settings.mtu - PACKET_OVERHEAD - 4 if settings.mtu else None
        self._free_intra = settings.intra_blocks
        self._unforced = np.zeros(self.count, np.uint8)
        self._counters = np.zeros(ROW_PROGRESS + rows * COUNTER_SPACING, np.int64)
        self._fixed_blocks = settings.fixed_blocks
        self._settled, self._unsettled = np.zeros((2, self.count), np.float32)
        self.job = SearchJob(
            counters=self._counters,
            earlier_motion=np.zeros(self.count, np.int32),
            earlier_distance=1,
            first_vector_copies=2 if settings.separation == "copy" else 1,
        )
        self._small = SmallPictures(self.job, columns, rows)
        self._lasting = Lasting(self.job, columns, rows)
        self._workers = [
            SearchThread(
                job=self.job, at=new_cursor(), counter=Coder(mode=COUNT, cabac=True, fixed_blocks=settings.fixed_blocks)
            )
            for _ in range(min(settings.threads, rows))
        ]
        self._pool = ThreadPoolExecutor(len(self._workers) - 1) if len(self._workers) > 1 else None
        self._running: list[Future[None]] = []
        self._scratch = PaddedPicture(columns, rows)
        self.writer = SliceWriter(self.count)
        self._means: defaultdict[tuple[int, int], ContextMeans] = defaultdict(ContextMeans)

    @property
    def lasting(self) -> float:
        """How much of the picture later frames are likely to inherit, from 0 to 1. Plans with a spread measure it."""
        return self._lasting.mean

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
        slices = 1 if plan.repeats else min(max(self._least_slices, plan.slices), self.count)
        frame = CodedFrame(self.columns, self.rows, self.count if self.slice_bytes else slices)
        picture = PaddedPicture(self.columns, self.rows)
        starts = [index * self.count // slices for index in range(slices)]
        headers = [header._replace(first=first) if first else header for first in starts]
        motion = self._prepare(source, picture, references, plan, header, qp, frame, colocated)
        self._lasting.prepare(source, 0 if plan.repeats else plan.qp_spread, not plan.is_keyframe)
        if plan.is_keyframe:
            self._settled.fill(0)
        elif not plan.repeats:
            self._small.prepare(source, references[plan.lists[0][0] - 1], picture)
        for index, one in enumerate(headers):
            one.describe(frame.slices, index)
        postponed = bool(self.slice_bytes) and plan.is_keyframe
        coded = CodedPicture(plan, source, references, frame, picture, motion, headers, [])
        self.writer.aim(frame, colocated)
        attach_half_planes(picture, half_planes)
        if plan.repeats:
            copy_rows(self._workers[0])
        elif postponed:
            frame.macroblocks["kind"] = INTRA_16X16  # Each is decided as its slice is written.
        # Sizing slices may change intra macroblocks, so then the deblocking has to follow the writing.
        deblocker = self._workers[0 if self.slice_bytes else -1]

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
        return coded

    def aside(
        self, source: PaddedPicture, references: list[PaddedPicture], header: SliceHeader
    ) -> tuple[CodedFrame, SearchThread]:
        """An empty frame that is no part of the stream, and a worker ready to fill it."""
        frame = CodedFrame(self.columns, self.rows)
        self._prepare(
            source, self._scratch, references, Plan(header.lists, lambda_scale=1), header, header.qp, frame, None
        )
        self._lasting.switch_off()
        header.describe(frame.slices, 0)
        return frame, self._workers[0]

    def find_motion(
        self, source: PaddedPicture, references: list[PaddedPicture], plan: Plan, header: SliceHeader
    ) -> CodedFrame:
        """One vector for each macroblock and list, with no residual. The references need their half planes."""
        frame, _ = self.aside(source, references, header)
        self.job.update(
            motion_only=True,
            fixed_blocks=False,
            free_intra=False,
            always_both=plan.always_both,
            settled=self._unsettled,
        )
        self._unsettled.fill(0)
        self._small.prepare(source, references[plan.lists[0][0] - 1], None)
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
            tuning=(TWO_HYPOTHESIS_TUNINGS if plan.always_both else TUNINGS)[self.effort],
            source=source.planes,
            pictures=picture_table(target, references),
            qp=header.qp,
            step=2 ** ((header.qp - 4) / 6),
            settled=self._settled,
            rate_weight=weight,
            search_weight=max(round(LAMBDA_ONE * weight**0.5), 1),
            always_both=plan.always_both,
            first_weight=plan.weight,
            free_intra=self._free_intra,
            motion_only=False,
            fixed_blocks=self._fixed_blocks,
            forced=self._unforced if plan.forced is None else plan.forced,
            motion=motion,
            drift_weight=plan.drift_weight,
        )
        learnt = self._means[_sort_of(plan, header)].states()
        for worker in self._workers:
            aim(worker.at, frame.grid, colocated)
            if learnt is None:
                reset_contexts(worker.counter, header.initial_states, header.qp)
            else:
                worker.counter.update(states=learnt)
            worker.update(last_qp=header.qp, rate_weight=weight)
        fill_rates(self.job, self._workers[0].counter)
        return motion

    def _on_each_worker(self, work: Callable[[SearchThread], None]) -> None:
        """Returns with the first worker's part. The others go on interpolating until the next frame needs it."""
        self._running = [self._pool.submit(work, worker) for worker in self._workers[1:]] if self._pool else []
        work(self._workers[0])

    def _write(self, coded: CodedPicture, postponed: bool) -> None:
        planned, coded.headers = coded.headers, []
        self.writer.coder.fixed_blocks = self._fixed_blocks
        limit, worker = self.slice_bytes or _ANY_SIZE, self._workers[0]
        sums = self._means[_REPEATED if coded.plan.repeats else _sort_of(coded.plan, planned[0])].aged_sums()
        for header, end in zip(planned, [*(later.first for later in planned[1:]), self.count], strict=True):
            first = header.first
            while first < end:
                index, moved, cut = len(coded.headers), postponed or first > header.first, header._replace(first=first)
                cut.describe(coded.frame.slices, index)
                self.writer.begin(cut, cut.write())
                first = write_sized_slice(worker, self.writer.coder, index, end, limit, moved, sums)
                coded.headers.append(cut)
                coded.slices.append(self.writer.nal(cut))
