"""What the search of a frame is told, and what each of its threads works in."""

from typing import Annotated

from twinref.core.codec.cursor import Cursor
from twinref.core.codec.jit.layout import Ptr, Struct, f32, i8, i16, i32, i64, u8, u16
from twinref.core.codec.macroblock import LEVELS, MAX_REFERENCES, Macroblock
from twinref.core.codec.pixels.picture import Pictures, Planes
from twinref.core.codec.syntax.coder import Coder

# Job.forced. ONLY_REF + n allows nothing but entry n of list 0.
FREE_CHOICE, ONLY_INTRA, ONLY_REF = range(3)

LAMBDA_ONE = 16  # Search costs are whole numbers of 16ths.
QP_PARTS = 4  # A macroblock's quantiser offset is in quarters.
WHOLE_WEIGHT = 8  # of a single hypothesis
TILE_ROW = 32  # see codec.search.estimate
NO_COST = 1e30  # of what is not possible, or was not tried
MOST_CANDIDATES = 7
LONGEST_DIFFERENCE = 255  # Longer vector differences count as this long.
CATEGORIES, HISTORIES = 6, 8  # see codec.search.rates

# Job.counters, by which threads share a frame. From ROW_PROGRESS on, each row counts its finished macroblocks.
COUNTER_SPACING = 8  # a cache line
NEXT_ROW, IS_DEBLOCKED, NEXT_STRIP, ROW_PROGRESS = range(0, 4 * COUNTER_SPACING, COUNTER_SPACING)


class Tuning(Struct):
    """How hard to search. Thresholds on costs are in bits: multiples of lambda."""

    skip_below: f32  # an inferred prediction that needs no residual and costs less is taken without a search
    skip_beside_skips_below: f32  # the same where the macroblocks to the left and above were skipped
    settled_ratio: f32  # the same up to this ratio of the cost at which the last search there ended in a skip
    seeds: i64  # how many of a macroblock's are tried
    whole_samples_above: f32  # a descent in whole samples follows where the best seed costs more
    scan_above: f32  # and a coarse scan of the whole range
    quarter_steps: i64
    polish_above: f32
    more_references_above: f32  # a list's later entries are searched only above this
    second_list_above: f32  # and so is the second list
    joint_rounds: i64  # of refining one hypothesis against the other
    coupled_rounds: i64  # of moving both at once
    partition_joint_rounds: i64
    split_above: f32  # smaller partitions are tried only where the whole macroblock costs more
    split_margin: f32  # halves are tried where quadrants lose by less
    mixed_references_above: f32  # partitions search more than the macroblock's best reference only above this
    margin: f32  # candidates within this ratio of the best estimate are coded on trial
    inter_4x4_above: f32  # the 4x4 transform is tried beside the 8x8 where the luma error is larger
    intra_above: f32  # intra prediction is tried where the best inter mode costs more
    intra_margin: f32  # and where its 16x16 estimate is within this ratio of the inter one
    intra_mode_margin: f32  # 8x8 modes within this ratio of the least SAD get an estimate
    intra_4x4_above: f32  # 4x4 blocks are tried where 8x8 blocks cost more


class SearchJob(Struct):
    tuning: Tuning
    source: Planes
    pictures: Pictures
    qp: i64
    rate_weight: f32  # lambda: squared error for one bit
    search_weight: i64  # its square root, in 16ths
    always_both: i64  # every inter block has two hypotheses
    first_weight: i64  # in eighths
    first_vector_copies: f32  # how many times list 0's vectors are sent
    free_intra: i64  # intra blocks may be chosen for being cheaper
    motion_only: i64  # whole-macroblock vectors and no residual
    fixed_blocks: i64  # every inter macroblock is four 8x8 blocks
    forced: Ptr[u8]
    # Each macroblock's best vector for the first entry of list 0, even where another mode won
    motion: Ptr[i32]
    earlier_motion: Ptr[i32]
    earlier_distance: i64
    small_source: Ptr[i16]  # see codec.search.coarse
    small_reference: Ptr[i16]
    qp_offsets: Ptr[i8]  # by macroblock, in QP_PARTS
    step: f32  # the quantiser's
    # By block category and scan position: a level's flags where it is the last, with those of all the zeros before it;
    # and where it is not, less that of a zero. Then its size and sign, by history.
    last_bits: Annotated[Ptr[Ptr[f32]], CATEGORIES, 64]
    inner_bits: Annotated[Ptr[Ptr[f32]], CATEGORIES, 64]
    size_bits: Annotated[Ptr[Ptr[Ptr[f32]]], CATEGORIES, HISTORIES, 16]
    vector_bits: Annotated[Ptr[Ptr[f32]], 2, LONGEST_DIFFERENCE + 1]  # by axis and size of a difference
    settled: Ptr[f32]  # each macroblock's cost when a search last ended in a skip there, or 0
    measures_lasting: i64  # see codec.search.lasting
    lasting_turn: i64
    lasting: Ptr[f32]
    earlier_source: Planes
    drift_weight: f32
    drift: Ptr[f32]  # see codec.search.drift
    drift_planes: Annotated[Ptr[i64], MAX_REFERENCES + 1]  # where each distance's plane starts in `drift`
    clean_height: Annotated[Ptr[i64], MAX_REFERENCES + 1]  # by distance, also for codec.search.drift
    counters: Ptr[i64]  # COUNTER_SPACING apart


class SearchThread(Struct):
    # Tiles, as in codec.search.estimate
    source_tile: Annotated[Ptr[i16], 8 * TILE_ROW]
    remainder_tile: Annotated[Ptr[i16], 8 * TILE_ROW]
    limits: Annotated[Ptr[i16], 8 * TILE_ROW]
    excess_cost: f32
    step: f32
    last_qp: i64  # of the last macroblock with a residual
    rate_weight: f32  # the job's, for the current macroblock
    search_weight: i64
    job: SearchJob
    at: Cursor
    counter: Coder
    holds_best_prediction: i64  # whether the target picture still has the best mode's inter prediction
    best_cost: f32
    best_chroma_cost: f32
    # Of the mode on trial
    luma_error: i64
    large_quadrants: i64  # a bit for each whose error is enough for a level to pay
    chroma_cost: f32
    drift: f32
    best: Annotated[Ptr[Macroblock], 1]
    best_levels: Annotated[Ptr[i16], LEVELS]
    # By list and entry: the whole macroblock's vector, which seeds its partitions; and by list, its best entry
    whole_vectors: Annotated[Ptr[Ptr[i32]], 2, MAX_REFERENCES]
    whole_refs: Annotated[Ptr[u16], 2]
    searched_refs: Annotated[Ptr[u16], 2]
    quadrant_vectors: Annotated[Ptr[Ptr[i32]], 2, 4]  # which seed the halves
    wants_second: i64
    mixes_refs: i64  # whether partitions search every entry that the whole macroblock did
    pair_vectors: Annotated[Ptr[i32], 2]  # of the whole macroblock's best two hypotheses
    type_costs: Annotated[Ptr[f32], 4]  # of a partition, by its lists
    has_inferred: i64
    inferred: Annotated[Ptr[Macroblock], 1]
    # Motions that wait to be coded on trial
    candidate_count: i64
    candidates: Annotated[Ptr[Macroblock], MOST_CANDIDATES]
    estimates: Annotated[Ptr[f32], MOST_CANDIDATES]
    best_estimate: f32
