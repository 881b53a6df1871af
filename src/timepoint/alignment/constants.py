"""The aligner's hand-set numbers. They were chosen on real pairs, with one setting for all fields.

The heads correct these, so after any but a small change train them again.
"""

from typing import NamedTuple

# ---- Defaults, which trained heads correct for each pair ----

# For the patch, level, outline, detail and slope: the weight, as a share of `weighing.detail`; the floor.
CUE_TERMS = ((0.25, 0.2), (0.08, 0.7), (0.08, 2.0), (0.5, 4.0), (0.07, 0.3))
GUIDE_TERM = (0.07, 10.0)  # the weight and floor of a cell's squared distance from the guide, in deviations
# From this many channels on, a sample is a frame, such as a spectrum or a pose. The level and the slope
# compare it as a whole, and weigh this many times more; a sideways step costs this share. No head has seen so
# many.
FRAMES = (12, (2.0, 3.0), 0.25)
SHARPNESS = 0.6  # multiplies every weight and price: neighbouring cells repeat the same evidence
# Opening a jump, in sideways steps; and each step of it, in what a cell at random costs above a usual one.
JUMP_PRICES = (12.0, 1.0)
# Of the interval, in deviations, where cells cost as much as at random; and the share that a head must keep.
HALF_WIDTH = (4.0, 0.6)
MERITS = (-12.0, 2.0, -3.0, 6.0)  # a place's log odds: for its log likeness, and each part of its `Extent`
ODDS = (-2.6, 7.0, 1.7, 1.0)  # the confidence's log odds: for 1, the score, the lead, and x's log turns

# The confidence is low below this score, or if the best place leads by under this share of its merit.
LEAST_TRUSTED = (0.12, 0.1)

# ---- Cues ----

DESCRIBED_FOR_A_STEP = 8  # samples: the stock network's stride
HIGH_PASS_WIDTHS = (59, 15)  # steps, of the slow part that the outline and the detail lack
PATCH = (4, 12, 0.2)  # the samples' spacing, their number on each side, and a constant
OUTAGE_SURCHARGE = 1.2  # on a usual cell's cost, or else paths would hide poor matches in an outage
# A glitch's steps are this many times those beside it; a code is this many ranges from the other values; and
# if more than this share of the samples look like spikes, they are the signal.
GLITCHES = (3.0, 5.0, 0.06)

# ---- Coarse to fine ----

COARSEST_STEPS = (362, 1024)  # the first pass has at most an eighth of the samples, within these limits
SAMPLED_ROWS = 256  # at which the agreement is measured
CELLS = 400_000  # about the most in a corridor, until it is as narrow as it gets
RADII = (6, 20)  # of a corridor, in steps, beside three deviations
# From this many steps, only every second level is made. From half as many, a corridor is cut into pieces.
LONG = 100_000
# Tracking runs from this many steps; its step penalty; and the gap at which its path counts as another beat.
TRACKING = (16_000, 0.2, 64)
# Ties set the pace beforehand if it is off the mean by this factor, over this share of the series.
UNEVEN_TIES = (1.3, 0.05)

# ---- Free ends ----


class Survey(NamedTuple):
    steps: int  # over the signal that lasts less long
    stiffness: float  # the share of a sideways step's price
    octaves: tuple[float, float]  # the range of ratios between the two rates
    candidates: int
    clear_lead: float = 0.0  # in log odds, from which no later survey is made


class Effort(NamedTuple):
    surveys: tuple[Survey, ...]
    finalists: int  # the most places that get the second look


# An outline finds a match whose pace varies much, and a fine table one that lies in many short events.
SEARCH = Effort(
    (Survey(96, 0.5, (0, 6), 8, 10.0), Survey(512, 1.0, (0, 1.1), 6, 3.0), Survey(256, 1.0, (1.1, 6), 2)), 8
)
# A decoy is only a yardstick. This is the merit by which it falls short of a whole search, on real pairs.
DECOY_SEARCH, DECOY_SHORTFALL = Effort((Survey(96, 0.5, (0, 6), 5),), 2), 0.8
FINALIST_MARGIN = 7.0  # log odds behind the best, from which a place gets no second look
FEWEST_STEPS = 32  # for a ratio of rates to be tried
UNEQUAL_RATES = 3.0  # from this ratio of stamped rates, the faster series is first brought to the slower rate
WORTH_MATCHING = 0.2  # in a survey, cells cheaper than this quantile are better than no match
SURVEY_PRIOR = (0.6, 0.4)  # a gain is divided by the overlap's share to this power; what unequal rates lose
CANDIDATES = 8  # the most from a survey, and for the second look
LOOKS = ((0.2, 256, 256), (0.1, 362, 2400))  # the margin around a place; the coarsest and finest steps
SAME_PLACE = 0.05  # of the overlap's length
CLEARLY_SAME = 1.0  # the sameness by which a straight line must beat its alignment, to be kept as it is
LEFT_OUT = 0.3  # the price of a step outside the overlap, in what a cell at random costs above a usual one

# ---- Precision below a sample ----

# A cut or pause skips at least this many samples; this many on each side give the tracks, from as far away;
# in it the slope is this many times the usual one, or the inverse; it leaves at most this much variance;
# and a straight warp would leave this many times more.
BREAKS = (6, 32, 2.0, 0.03, 1.5)
MISFITS = (
    0.02,
    0.15,
)  # at the first, the fit counts as much as the posterior; from the second, it is not run
KNOTS = (64, 2, 24)  # their number, as far as the least and greatest spacing allow
BLURS = (8, 5, 3, 2, 2, 1.5, 1, 1)  # one for each Gauss-Newton step
PIECE_BLURS = (3, 2, 1.5, 1, 1)  # for each piece of a long series
# The logs of the first stiffness of the warp and of the drift, the notch by which they move, and their range.
LOG_WEIGHTS = ((2.0, 6.0), 2.0, (-10, 20))
# A sharp peak stands this many noise deviations high, and is at most this many samples wide at half height.
SHARP_PEAK = (20, 32)
# Tips further apart than this share of their width are two events. A tip known to the second figure, in
# samples, moves the warp half way, and none is known better than to the third.
TIPS = (0.3, 0.15, 0.03)
# In a batch, a warp's trend is as wide as this share of the series; the warp moves this share of the way to
# it, and by at most this many samples.
TREND = (0.2, 0.3, 1.0)
