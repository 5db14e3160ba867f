"""The motions that the search found for a macroblock. Those whose estimates come near the best are coded on trial."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.ops import assign
from twinref.core.codec.macroblock import WHOLE
from twinref.core.codec.search.drift import expected_drift
from twinref.core.codec.search.rates import bin_bits
from twinref.core.codec.search.state import NO_COST, SearchThread
from twinref.core.codec.search.trial import predict_motion, try_residual
from twinref.core.codec.syntax.cabac_tables import BIT
from twinref.core.codec.syntax.elements import mb_type, skip_context
from twinref.core.codec.syntax.motion import same_motion


@inline
def type_cost(worker: SearchThread, value: int) -> float:
    """Of not being skipped, and of this mb_type."""
    counter = worker.counter
    counter.cost = 0
    mb_type(counter, worker.at, value)
    return worker.rate_weight * (counter.cost / BIT + bin_bits(counter, skip_context(worker.at), 0))


@inline
def clear_candidates(worker: SearchThread) -> None:
    worker.candidate_count, worker.best_estimate = 0, NO_COST


@kernel
def add_candidate(worker: SearchThread, estimate: float) -> None:
    """Takes the current macroblock's motion."""
    job, at, index = worker.job, worker.at, worker.candidate_count
    worker.estimates[index] = estimate + expected_drift(job, at, at.mb)
    worker.best_estimate = min(worker.best_estimate, worker.estimates[index])
    if worker.estimates[index] <= worker.best_estimate * job.tuning.margin:
        assign(worker.candidates[index], at.mb)
        worker.candidate_count += 1


@kernel
def try_candidates(worker: SearchThread) -> None:
    """Codes the best last, so that its prediction most likely stays in the picture."""
    limit = worker.best_estimate * worker.job.tuning.margin
    while True:
        worst, chosen = -NO_COST, -1
        for index in range(worker.candidate_count):
            if worst < worker.estimates[index] <= limit:
                worst, chosen = worker.estimates[index], index
        if chosen < 0:
            break
        worker.estimates[chosen] = 2 * limit + NO_COST
        assign(worker.at.mb, worker.candidates[chosen])
        mb = worker.at.mb
        predict_motion(worker, False)
        if worker.has_inferred and mb.shape == WHOLE and same_motion(mb, 0, worker.inferred[0], 0):
            worker.holds_best_prediction = worker.best[0].skipped
            try_residual(worker, True)
        else:
            try_residual(worker, False)
    worker.candidate_count = 0
