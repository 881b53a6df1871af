"""What columns' names, and the run of their values, say about them."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from timepoint.tables.cells import TIME_STAMP, to_number

MOST_USUAL_CHANNELS = 12


def _name(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


_TIME_WORD = "time|times|time[_ ]?stamps?|time[_ ]?step|date|date[_ ]?time|zeit|datum|temps|tiempo|fecha"
_UNIT = r"(\s*[(\[].*|[_ ]?(s|ms|us|ns|sec|min|utc))?"
_OWNER = "series|subject|case|instance|patient|participant|person|user|recording|trial|session|run|sequence"

SURELY_TIME = _name(rf"({_TIME_WORD}){_UNIT}")
# These count only if their values rise: "reaction time" is a signal, and so may "days" be.
MAYBE_TIME = _name(
    rf"(.*[\W_])?({_TIME_WORD})([\W_\d].*)?|((?-i:t)|ms|secs?|seconds?|minutes?|hours?|days?|elapsed|epoch){_UNIT}"
)
AXIS = _name(r"(depth|dept|wavelength|distance|age)([\W_].*)?")
CALENDAR = _name("year|quarter|month|week|day|hour|minute|second")
INDEX = _name(r"|#|i|n|no\.?|nr\.?|id|idx|index|sample|step|frame|row|unnamed: 0")
STEP = _name(r"t|ts|ds|time[_ ]?points?|step|sample|frame|cycle|tick|period|position|idx|index|i|n")
LABEL = _name(r"(class[ _]?)?labels?|class(es)?|target|category|klasse")
ID = _name(rf"id|.+[\W_]id|(?-i:.*[a-z](Id|ID))|({_OWNER})(s|id|[\W_]?(name|no|nr|number))?")
CHANNEL = _name(
    r"(channel|variable|var|kind|dim|dimension|feature|metric|signal|axis|parameter)([\W_]?(name|id))?"
)
NOT_A_SIGNAL = _name(r"|unnamed: 0|__index_level_\d+__|labels?|class")
ROW_NUMBER = _name("index|level_0")  # what pandas calls an index that became a column
_NUMBERED = re.compile(r"(\D*?)[\W_]*\d+(\.\d+)?\D{0,3}")
_SAMPLE_STEMS = {"", "t", "h", "hour", "min", "time", "step", "day", "week", "month", "sample", "att", "lag"}


def is_numbered(names: Sequence[str]) -> bool:
    """Whether names are one stem with numbers, such as `v1` and `v2`, or are numbers or stamps."""
    return _stem(names) is not None


def names_samples(names: Sequence[str]) -> bool:
    """Whether names are places in time, such as `t1`, `17` or `09:30`."""
    return _stem(names) in _SAMPLE_STEMS


def are_a_series(names: Sequence[str]) -> bool:
    """Whether columns are surely one series' samples, even beside a time column: a day's hours, say."""
    return bool(names) and (are_stamps(names) or (len(names) > MOST_USUAL_CHANNELS and names_samples(names)))


def numbered_run(names: Sequence[str]) -> list[bool]:
    """Which names belong to the one numbered run, if that is most of them. Otherwise all do."""
    stems = [match[1].lower() if (match := _NUMBERED.fullmatch(name)) else None for name in names]
    stem, count = Counter(stems).most_common(1)[0]
    is_run = stem is not None and count >= max(5, 0.7 * len(names))
    return [own is not None or not is_run for own in stems]


def are_stamps(names: Sequence[str]) -> bool:
    return all(TIME_STAMP.fullmatch(name) or re.fullmatch(r"\d+ days .*", name) for name in names)


def _stem(names: Sequence[str]) -> str | None:
    if are_stamps(names) or all(to_number(name) is not None for name in names):
        return ""
    stems = {match[1].lower() if (match := _NUMBERED.fullmatch(name)) else None for name in names}
    return stems.pop() if len(stems) == 1 else None


def is_rising(values: np.ndarray) -> bool:
    """Whether numbers never fall, and mostly rise."""
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) >= 3 and steps.min() >= 0 and (steps > 0).mean() > 0.5


def is_evenly_rising(values: np.ndarray) -> bool:
    """Whether numbers rise in equal steps, give or take rounding in print."""
    steps = np.diff(values)
    return len(steps) >= 2 and steps.min() > 0 and bool(np.ptp(steps) <= 0.26 * steps.max())


def positions_of(wanted: Sequence[str], own: Sequence[str]) -> list[int] | None:
    """Where each wanted name stands among `own`. None unless both are the same distinct names."""
    positions = {name: position for position, name in enumerate(own)}
    if len(positions) == len(own) == len(wanted) and positions.keys() == set(wanted):
        return [positions[name] for name in wanted]
    return None
