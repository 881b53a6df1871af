"""What a matcher brings to an alignment, and the hand-set numbers of each stage.

The numbers were chosen on real pairs, with one setting for all fields. To try another value, pass
`replace(settings, band=replace(settings.band, radius=8))`. The heads correct the features' and the cost's
numbers, so train them again after any but a small change to those.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from timepoint.network.heads import Heads
from timepoint.network.settings import CostWeights

# From a normalised series (channels, length): a function from positions (K,) to unit descriptors
# (K, channels · dim), in which every channel weighs the same.
DescriptorsAt = Callable[[np.ndarray], np.ndarray]
DescriptorSource = Callable[[np.ndarray], DescriptorsAt]


@dataclass(frozen=True)
class GlitchSettings:
    min_length: float = 32  # in fewer samples, nothing shows what is usual
    spike_ratio: float = 3.0  # a spike's steps are this many times those beside it
    code_distance: float = 5.0  # a code lies this many ranges away from all other values
    max_spike_share: float = 0.06  # if more of the samples look like spikes, they are the signal
    max_size_ratio: float = 4.0  # a spike is not put back if it is this much larger than those that match
    rough_coarseness: int = 8  # samples in a step of the warp that shows whether long series share spikes


@dataclass(frozen=True)
class PyramidSettings:
    # The coarsest level has at most this share of the finest level's steps, within the two limits.
    coarsest_share: float = 1 / 8
    min_coarsest: int = 362
    max_coarsest: int = 1024
    # Steps that a first pass needs, to be run at half of the coarsest level's resolution.
    min_guess: float = 32
    # Up to so many steps, the level at half resolution is left out if there is one at a quarter. It would
    # take a quarter of the time, and only longer series gain from it.
    max_thinned: int = 6000
    samples_per_step: int = 8  # that the network is shown for a coarse level: the stock network's stride
    max_stretch: int = 2  # of a series before the network sees it
    outline_width: int = 59  # steps, of the slow part that the outline lacks
    detail_width: int = 15  # the same for the detail


@dataclass(frozen=True)
class Term:
    """A cell costs `weight · log(1 + distance / floor)` for each term."""

    weight: float
    floor: float


@dataclass(frozen=True)
class CostSettings:
    """Defaults, which trained heads correct for each pair."""

    # The weights of these five are shares of `CostWeights.detail`.
    patch: Term = Term(weight=0.25, floor=0.2)
    level: Term = Term(weight=0.08, floor=0.7)
    outline: Term = Term(weight=0.08, floor=2.0)
    detail: Term = Term(weight=0.5, floor=4.0)
    slope: Term = Term(weight=0.07, floor=0.3)
    prior: Term = Term(weight=0.07, floor=10.0)  # for the squared distance from the prior path, in deviations
    sharpness: float = 0.6  # multiplies every weight and penalty: neighbouring cells repeat the same evidence
    stiffness: float = 1.0  # multiplies the step penalty
    gap_opening: float = 12.0  # in step penalties
    gap_extension: float = 1.0  # for each step, in what a cell at random costs above a usual one
    outage_surcharge: float = (
        1.2  # on a usual cell's cost, or else paths would hide poor matches in an outage
    )
    sampled_rows: int = 256  # at which the agreement is measured
    # From this many channels on, a sample is a frame, such as a spectrum or a pose. No head has seen so many.
    frame_channels: int = 12
    frame_level_factor: float = 2.0  # the level and the slope compare a frame as a whole, so they weigh more
    frame_slope_factor: float = 3.0
    frame_stiffness: float = 0.25


@dataclass(frozen=True)
class BandSettings:
    radius: int = 5  # steps around the prior path, along both axes
    # At a coarse level of two series that repeat, the band must hold the beats beside the prior's.
    repeating_radius: int = 20
    min_repetition: float = 0.25
    max_repeating_rows: int = 4000
    deviations: float = 2.5  # of the last posterior, which widen the band where the path is in doubt
    doubled_reach: float = 8.0  # the first so many steps of that count twice: a narrow posterior is too sure
    max_cells: int = 400_000  # about the most that they may add on each side
    min_reach: float = 2.0  # steps that they may add to a row, however many rows there are
    refining_reach: float = 18.0  # the most steps that they add in the last of three or more passes
    # Of the steps: the deviation of a straight guess, and its radius with free ends.
    first_share: float = 1 / 8
    min_first_radius: int = 6


@dataclass(frozen=True)
class LongSettings:
    """For series that are too long to treat as a whole."""

    min_steps: int = 100_000  # from here, every second level is left out, and nothing is stretched
    min_cut_rows: int = (
        50_000  # from here, a band is cut into pieces, which stay in cache and share the cores
    )
    piece_rows: int = 8192
    margin_rows: int = 256  # a narrow band's paths forget their start long before a margin ends
    fit_piece: int = 32_768  # samples, for the smooth fit
    fit_margin: int = 512


@dataclass(frozen=True)
class TrackingSettings:
    min_steps: int = 16_000  # in a shorter series, the coarsest level can see the beats
    min_steps_with_outage: int = 2000
    blind_stiffness: float = 0.03  # multiplies the step penalty in an outage, when two paths are compared
    drift: float = 0.25  # of an outage's length: how far from straight the path may come out of it
    min_reach: int = 16  # steps: a smaller drift needs no search, and a larger one than the next gets none
    max_reach: int = 8192
    sought_steps: int = 2048  # after an outage, by which the beat is found again
    min_sought_steps: int = 128
    step_penalty: float = 0.2  # for each channel
    deviation: float = 2.0  # steps, that a tracked path is taken to have
    together: int = 4  # steps within which two paths agree
    apart: int = 64  # steps from which they are on different beats
    lost_ratio: float = 1.5  # a path that matches the slow features this many times worse has lost its way


@dataclass(frozen=True)
class SearchRound:
    """One round of the coarse search."""

    steps: int  # over the signal that lasts less long
    stiffness: float  # multiplies the step penalty
    min_octaves: float  # between the two rates
    max_octaves: float
    candidates: int
    clear_lead: float = 0.0  # in logits, from which no later round is run


@dataclass(frozen=True)
class Ranking:
    """How finely a candidate is aligned before it is ranked."""

    margin: float  # around it, as a share of its length
    coarsest: int  # steps
    finest: int


@dataclass(frozen=True)
class OverlapSettings:
    """For free ends."""

    min_length: int = 16  # two series shorter than this have too little shape to be shifted
    min_share: float = 0.1  # of the signal that lasts less long, in an overlap
    max_octaves: float = 5  # between the two rates
    min_steps: int = 32  # for a ratio of rates to be tried
    # An outline finds a match whose pace varies much, and a fine table one that lies in many short events.
    rounds: tuple[SearchRound, ...] = (
        SearchRound(steps=96, stiffness=0.5, min_octaves=0, max_octaves=6, candidates=8, clear_lead=10),
        SearchRound(steps=512, stiffness=1.0, min_octaves=0, max_octaves=1.1, candidates=6, clear_lead=3),
        SearchRound(steps=256, stiffness=1.0, min_octaves=1.1, max_octaves=6, candidates=2),
    )
    worth_matching: float = 0.2  # in the coarse search, cells cheaper than this quantile beat no match
    share_power: float = 0.6  # a gain is divided by the overlap's share to this power
    rate_discount: float = 0.4  # the share of its gain that a place with unequal rates loses
    same_place: float = 0.05  # of the overlap's length: the distance within which two places are one
    ranking: Ranking = Ranking(margin=0.2, coarsest=256, finest=256)
    reranking: Ranking = Ranking(margin=0.1, coarsest=362, finest=2400)
    reranked: int = 8  # the most candidates that are ranked again
    reranking_margin: float = 7.0  # logits behind the best, from which a candidate is not
    clearly_same: float = 1.0  # the sameness by which a straight line must beat its alignment, to be kept
    left_out: float = 0.3  # a step outside the overlap, in what a cell at random costs above a usual one
    # The default logit of a place, for each unit of its log relative cost and of its `Extent`.
    cost_logit: float = -12.0
    share_logit: float = 2.0
    unevenness_logit: float = -3.0
    sameness_logit: float = 6.0
    # For each nat of the variance that a straight line explains. Different takes gain nothing from it.
    timing_logit: float = 0.0
    stamped_timing_logit: float = 3.0  # the same, once stamps have brought two series to one rate
    two_devices: float = 1.2  # from this ratio of stamped rates, that logit holds
    unequal_rates: float = 3.0  # from this ratio of stamped rates, the faster series is averaged down first


@dataclass(frozen=True)
class TieSettings:
    # Ties set the pace beforehand if it is off their mean pace by this factor, over this share of the series.
    uneven_pace: float = 1.3
    uneven_share: float = 0.05
    min_part: int = 32  # samples between two ties, for that part to be aligned by itself too


@dataclass(frozen=True)
class BreakSettings:
    min_length: int = 6  # samples that a cut or a pause skips
    context: int = 32  # samples on each side, to which a line is fitted
    slope_ratio: float = 2.0  # in a break, the slope is this many times the usual one, or the inverse
    max_residual: float = 0.03  # above this variance the two are not copies
    min_gain: float = 1.5  # a straight warp must leave this many times the variance


@dataclass(frozen=True)
class SmoothFitSettings:
    even_misfit: float = 0.02  # at which the fit counts as much as the posterior
    max_misfit: float = (
        0.08  # of the posterior's warp: above this, the two are not copies, and nothing is fitted
    )
    knots: int = 64  # as far as the two spacings allow
    min_spacing: int = 2
    max_spacing: int = 24
    blurs: tuple[float, ...] = (8, 5, 3, 2, 2, 1.5, 1, 1)  # one for each Gauss-Newton step
    piece_blurs: tuple[float, ...] = (3, 2, 1.5, 1, 1)  # for each piece of a long series
    log_stiffness: float = 2.0  # of the warp, at first
    log_steadiness: float = 6.0  # of the gain and the offset, at first
    log_notch: float = 2.0  # by which either moves in a step
    max_drifting_channels: int = 12  # a step's time grows with the cube of their number


@dataclass(frozen=True)
class PeakSettings:
    min_prominence: float = 20.0  # in deviations of the noise
    max_width: int = 32  # samples, at half height
    max_gap: float = 0.3  # tips further apart than this share of their width are two events
    warp_error: float = 0.15  # samples: a tip that is known this well moves the warp half way
    min_tip_error: float = 0.03


@dataclass(frozen=True)
class TrendSettings:
    """For the warps of a batch."""

    width: float = 0.2  # as a share of the series
    share: float = 0.3  # of the way to its trend, that a warp moves
    max_shift: float = 1.0  # samples


@dataclass(frozen=True)
class IntervalSettings:
    deviations: float = 4.0  # in the default half-width, where cells cost as much as at random
    min_share: float = 0.45  # of that default, which the head must keep: a flat stretch can lull it


@dataclass(frozen=True)
class ConfidenceSettings:
    min_score: float = 0.12  # below this, the confidence is low whatever the head says
    # A match that costs over this share of y's reversal's is chance, unless y is symmetric and scores well.
    reversal_share: float = 0.85
    min_symmetric_score: float = 0.18
    min_lead: float = 0.1  # so too if the best place leads by under this share of its logit
    # Any two clean curves that only rise or fall can be warped onto each other. Their outlines, z-normalised,
    # travel less far than this.
    min_travel: float = 3.3
    # The default logit: a constant, and a factor on each of the score, the lead and x's log turns.
    base_logit: float = -2.6
    score_logit: float = 7.0
    lead_logit: float = 1.7
    turns_logit: float = 1.0
    # With fixed ends, the shorter series may be only a part of the longer.
    partial_lengths: float = 1.1  # the least ratio of lengths for which that is tried
    partial_cost: float = 0.65  # of the whole's cost, that a part must beat unless it needs no warping
    partial_error: float = 0.01  # of its length: two warps that are nearer than this are one
    # With free ends the null model gets a smaller search, which falls short of a whole one by these logits.
    null_candidates: int = 5
    null_reranked: int = 2
    null_shortfall: float = 0.8


@dataclass(frozen=True)
class UserCostSettings:
    """For `align_costs`. A cell costs `weight · log(1 + cost / floor)`, counting from the lowest cost."""

    weight: float = 4.0
    floor: float = 1.5  # in typical costs
    floor_share: float = 0.5  # of the median cost on the prior path, which is added to that
    step: float = 1.0  # the step penalty
    step_share: float = 1.5  # of a usual cell's cost, which is added to that
    exact_share: float = 0.02  # if this share of the cells has the very lowest cost, matches are exact
    exact_stiffness: float = 0.35  # and the step penalty is multiplied by this
    gap_opening: float = 25.0  # in step penalties
    gap_extension: float = 2.0  # beside a step penalty, in what a cell at random costs above a usual one
    interval_factor: float = 1.3  # on the features' default half-width
    least_interval: float = 0.5  # samples, which are added to that
    whole_cells: int = 1_000_000  # a larger table is pooled first
    coarsest_cells: int = 512 * 512
    pooled_points: int = 8  # the most that a cell is the mean of
    most_pooled: float = 100.0  # typical costs, so that no one point decides a mean
    tracked_rows: int = 128  # at a time
    tracking_radius: int = 16
    # With free ends:
    rates: tuple[float, ...] = (0.5, 0.71, 1.0, 1.41, 2.0)  # y's samples for each of x's
    max_rate: float = 4.0  # of a line that is fitted to a path
    line_fits: int = 2
    search_steps: int = 256
    worth_matching: float = 0.2  # cells cheaper than this quantile beat no match
    apart: float = 0.1  # of the overlap: the least distance of a runner-up
    close_gain: float = 0.9  # of the best place's gain, that a runner-up has


@dataclass(frozen=True)
class AlignmentSettings:
    """The first seven come from the matcher."""

    describe: DescriptorSource
    window: float | None = None
    penalty: float = 0.0
    threads: int | None = None
    cost_weights: CostWeights = field(default_factory=CostWeights)
    heads: Heads = field(default_factory=Heads)
    mixes_channels: bool = False  # if so, `describe` must get all of a series' channels, and no others

    glitches: GlitchSettings = GlitchSettings()
    pyramid: PyramidSettings = PyramidSettings()
    cost: CostSettings = CostSettings()
    band: BandSettings = BandSettings()
    long: LongSettings = LongSettings()
    tracking: TrackingSettings = TrackingSettings()
    overlap: OverlapSettings = OverlapSettings()
    ties: TieSettings = TieSettings()
    breaks: BreakSettings = BreakSettings()
    smooth_fit: SmoothFitSettings = SmoothFitSettings()
    peaks: PeakSettings = PeakSettings()
    trend: TrendSettings = TrendSettings()
    interval: IntervalSettings = IntervalSettings()
    confidence: ConfidenceSettings = ConfidenceSettings()
    user_cost: UserCostSettings = UserCostSettings()
