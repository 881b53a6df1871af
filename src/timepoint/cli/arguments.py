"""Every command's flags and help. It imports nothing heavy."""

import argparse
import re
from typing import Any, NoReturn

TRAINING_COMMANDS = {
    "fit": ("Train a model.", "fit --config pretrain --trainer.max_steps 500"),
    "validate": ("Score a model on a config's validation sets.", "validate --config pretrain"),
    "test": (
        "Score a model on a config's test sets.",
        "test --config pretrain --validation.test_sets GunPoint",
    ),
    "predict": (
        "Write the features of a config's folder of series, or else of its test sets.",
        "predict --config pretrain --data.folder mine --output features",
    ),
}
_NETWORK_HELP = "for the weights of a custom network: module.Class, with any :argument=value"


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _count(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        return text  # the command knows which words it takes


def _lengths(text: str) -> list[float]:
    found = re.fullmatch(r"(\d*\.?\d+(?:e-?\d)?)(?:[,:-](\d*\.?\d+(?:e-?\d)?))?", text.replace(" ", ""))
    if not found:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a length nor two, such as 50,200")
    return sorted(map(float, filter(None, found.groups())))


# One for each field of ReadOptions.
_READING_FLAGS: dict[str, dict[str, Any]] = {
    "--layout": {"choices": ["rows", "columns"], "help": "what one series or channel is"},
    "--columns": {"type": _names, "metavar": "A,B", "help": "the columns that hold values"},
    "--time-column": {"metavar": "COLUMN", "help": "the time or index column, or none"},
    "--label-column": {"metavar": "COLUMN", "help": "the column of class labels: also first, last or none"},
    "--id-column": {"metavar": "A,B", "help": "what tells a long table's series apart, or none"},
    "--sheet": {"metavar": "NAME", "help": "a workbook's sheet, or an array in a MATLAB or .npz file"},
    "--header": {"action": argparse.BooleanOptionalAction, "help": "whether there is a header"},
    "--skip-rows": {"type": int, "metavar": "N", "help": "lines to pass over at the top"},
    "--delimiter": {"metavar": "CHAR", "help": "a character, or comma, semicolon, tab or space"},
    "--decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark: . or ,"},
    "--date-order": {"choices": ["dmy", "mdy"], "help": "whether the day or the month comes first"},
    "--encoding": {"help": "such as cp1250"},
    "--size-limit": {"type": int, "metavar": "MB", "help": "of a file, unpacked (default: 1024)"},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="timepoint",
        description="Align, synchronise, search, average, cluster and classify time series.",
        allow_abbrev=False,
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, module: str, summary: str, example: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=f"example:\n  timepoint {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        sub.set_defaults(handler=(module, name))
        return sub

    sub = command("compile", "warm_up", "Compile every kernel now, so that no later call waits.", "compile")
    sub.add_argument("--threads", type=int, help="processes to use (default: one for each core)")

    sub = command(
        "keypoints", "matching", "List the keypoints of one series.", "keypoints ecg.csv --plot ecg.png"
    )
    sub.add_argument("file", metavar="FILE", help="one series; - is standard input")
    _add_common(sub, one_file=True)

    sub = command(
        "align", "alignment", "Find where each sample of A lies in B.", "align a.csv b.csv --plot warp.png"
    )
    sub.add_argument("file_a", metavar="FILE_A")
    sub.add_argument("file_b", metavar="FILE_B")
    sub.add_argument(
        "--resampled",
        metavar="FILE",
        help="also write B on A's time axis; as .wav or .flac, at its own pitch",
    )
    sub.add_argument("--ties", metavar="FILE", help="places known to match: a column for A, and one for B")
    _add_marks(sub)
    sub.add_argument(
        "--step", type=float, metavar="S", help="write a row every S of A's time, or of its samples"
    )
    _add_transform(sub)
    sub.add_argument(
        "--ends",
        choices=["fixed", "free"],
        default="fixed",
        help="free: either series may start or stop before the other (default: fixed)",
    )
    sub.add_argument("--ignore-times", action="store_true", help="take the samples as evenly spaced")
    sub.add_argument("--no-refine", action="store_true", help="keep the sparse path's warp")
    _add_common(sub)

    sub = command(
        "sync",
        "sync",
        "Find the offset and drift between two devices' clocks.",
        "sync phone.csv logger.csv --plot sync.png",
    )
    sub.add_argument("file_a", metavar="FILE_A")
    sub.add_argument("file_b", metavar="FILE_B")
    sub.add_argument(
        "--max-offset", type=float, metavar="T", help="the largest offset, in the files' time unit"
    )
    sub.add_argument("--resampled", metavar="FILE", help="also write B on A's clock, as CSV, .wav or .flac")
    _add_marks(sub)
    sub.add_argument("--ignore-times", action="store_true", help="take both files to have one even rate")
    _add_results(sub)
    sub.add_argument("--threads", type=int, help="default: every core")
    sub.set_defaults(raw=False, no_normalize=False, weights=None, network=None)
    _add_reading(sub, one_file=False)

    sub = command(
        "distances", "matching", "Print a matrix of distances.", "distances queries.csv references.csv"
    )
    sub.add_argument("files", metavar="FILE", help="series for the rows: a file or a folder")
    sub.add_argument("others", metavar="FILE", nargs="?", help="series for the columns (default: the same)")
    _add_scheduler(sub)
    _add_common(sub)

    sub = command(
        "classify", "matching", "Label series after a labelled collection.", "classify train.tsv test.tsv"
    )
    sub.add_argument(
        "train",
        metavar="TRAIN",
        help="labelled series: a file, or a folder with one subfolder for each class",
    )
    sub.add_argument(
        "test", metavar="TEST", help="series to label; if they have labels, accuracy is shown too"
    )
    sub.add_argument(
        "--method",
        choices=["neighbors", "ridge"],
        default="neighbors",
        help="nearest neighbours (default), or ridge regression, which is usually more accurate",
    )
    sub.add_argument(
        "-k", "--neighbors", type=int, default=1, metavar="K", help="neighbours that vote (default: 1)"
    )
    _add_transform(sub)
    _add_scheduler(sub)
    _add_common(sub)

    sub = command(
        "find",
        "mining",
        "Find where a pattern occurs in a recording.",
        "find beat.csv ecg.csv --plot beats.png",
    )
    sub.add_argument("pattern", metavar="PATTERN", help="one short series")
    sub.add_argument("recording", metavar="RECORDING", help="one long series")
    sub.add_argument("-k", "--k", type=int, help="the most places (default: 5, or all within --max-distance)")
    sub.add_argument("--max-distance", type=float, metavar="D", help="leave out places that are farther")
    _add_transform(sub)
    _add_common(sub, raw="plain DTW on each z-normalised place")

    sub = command(
        "motifs", "discovery", "Find what recurs in a recording.", "motifs ecg.csv --plot motifs.png"
    )
    _add_discovery(sub, "sets")
    _add_reading(sub, one_file=True)

    summary = "Find what is unusual in a recording."
    sub = command("anomalies", "discovery", summary, "anomalies today.csv --normal last_week.csv")
    sub.add_argument("--normal", metavar="FILE", help="an ordinary recording (default: the rest of this one)")
    _add_discovery(sub, "anomalies")
    _add_reading(sub, one_file=False)

    sub = command(
        "average", "average", "Give the typical series of a set.", "average beats.csv --plot beat.png"
    )
    sub.add_argument("files", metavar="FILE", help="a file or a folder of series")
    sub.add_argument("--length", type=int, metavar="N", help="default: the series' mean length")
    sub.add_argument("--aligned", metavar="FILE", help="also write every series on the average's axis")
    sub.add_argument(
        "--warps", metavar="FILE", help="also write where each point of that axis lies in each series"
    )
    sub.add_argument(
        "--keep-areas", action="store_true", help="with --aligned, keep sums and the areas of peaks"
    )
    _add_common(sub, raw="DBA, on the values as they are")

    sub = command("cluster", "mining", "Group series by their shape.", "cluster beats.csv --clusters 3")
    sub.add_argument("files", metavar="FILE", help="a file or a folder of series")
    sub.add_argument(
        "--clusters", type=_count, required=True, metavar="N", help="the number of groups, or auto"
    )
    sub.add_argument("--seed", type=int, default=0, metavar="N", help="default: %(default)s")
    sub.add_argument("--averages", metavar="FILE", help="also write each cluster's average")
    _add_transform(sub)
    _add_common(sub)

    sub = command("index", "index", "Make or extend an index of series.", "index beats.index beats.csv")
    sub.add_argument("folder", metavar="FOLDER", help="the index")
    sub.add_argument("files", metavar="FILE", nargs="+", help="files or folders of series to add")
    sub.add_argument("--weights", help="for a new index: default, synthetic, paper, or a file")
    _add_index_options(sub)

    sub = command(
        "search", "index", "Find the nearest series in an index.", "search beats.index new.csv --k 3"
    )
    sub.add_argument("folder", metavar="FOLDER", help="the index")
    sub.add_argument("queries", metavar="QUERIES", help="a file or a folder of series")
    sub.add_argument("-k", "--k", type=int, default=1, help="neighbours for each query (default: 1)")
    sub.add_argument("--exact", action="store_true", help="compare with every series, and not a shortlist")
    _add_output(sub)
    sub.set_defaults(weights=None)
    _add_index_options(sub)

    for name, (summary, example) in TRAINING_COMMANDS.items():
        _add_training(command(name, "training", summary, example), name)

    sub = command(
        "export",
        "export",
        "Write a checkpoint's model as a weights file.",
        "export last.ckpt --output model.safetensors",
    )
    sub.add_argument("checkpoint", metavar="CHECKPOINT", help="anything that timepoint.load opens")
    sub.add_argument(
        "-o", "--output", default="model.safetensors", metavar="FILE", help="default: %(default)s"
    )

    example = "evaluate --datasets GunPoint,OSULeaf --methods dtw,timepoint:ratio=0.1 --output results.csv"
    _add_evaluation(
        command(
            "evaluate", "evaluation", "Score methods on archive sets, or on pairs with known marks.", example
        )
    )

    sub = command(
        "report",
        "evaluation",
        "Turn results into an HTML page and Markdown tables.",
        "report results.csv --output report",
    )
    sub.add_argument("results", metavar="RESULTS", nargs="+", help="files that evaluate wrote")
    sub.add_argument("-o", "--output", default="report", metavar="FOLDER", help="default: %(default)s")
    sub.add_argument("--baseline", metavar="METHOD", help="what the others are tested against (default: dtw)")
    sub.add_argument("--wandb", action="store_true", help="also log the tables and figures to W&B")
    return parser


def _add_common(parser: argparse.ArgumentParser, *, one_file: bool = False, raw: str | None = None) -> None:
    """`raw` is the help of --raw, for a command that leaves no choice of normalising."""
    _add_results(parser)
    matching = parser.add_argument_group("matching")
    _add_weights(matching)
    _add_matching(matching)
    matching.add_argument("--threshold", type=float, help="the least score of a keypoint")
    if not one_file:
        matching.add_argument("--penalty", type=float, default=0.0, help="added for each non-diagonal step")
        matching.add_argument("--raw", action="store_true", help=raw or "plain DTW on z-normalised samples")
    if not (one_file or raw):
        matching.add_argument(
            "--no-normalize", action="store_true", help="with --raw, take values as they are"
        )
    parser.set_defaults(raw=False, no_normalize=False, penalty=0.0)
    _add_reading(parser, one_file=one_file)


def _add_discovery(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("recording", metavar="RECORDING", help="one long series")
    parser.add_argument(
        "--length",
        type=_lengths,
        metavar="L",
        help="or SHORTEST,LONGEST: in the file's unit of time, in seconds for dates, or else in samples",
    )
    parser.add_argument("-k", "--k", type=int, default=3, help=f"the most {what} (default: 3)")
    _add_results(parser)
    _add_weights(parser)
    parser.add_argument("--threads", type=int, help="default: every core")
    parser.set_defaults(raw=False, no_normalize=False, penalty=0.0, ratio=None, window=None, threshold=None)


def _add_results(parser: argparse.ArgumentParser) -> None:
    _add_output(parser)
    parser.add_argument("--plot", metavar="FILE", help="draw the result, as .png, .svg or .pdf")


def _add_marks(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--marks",
        metavar="FILE",
        help="a table of events in A: the output is that table, with their places in B",
    )


def _add_transform(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--transform",
        choices=["mel", "chroma", "none"],
        help="compare sound by its spectrum, its notes or its waveform (default: mel, from 8 kHz)",
    )


def _add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="write the CSV here (default: standard output)"
    )


def _add_index_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threads", type=int, help="default: every core")
    parser.add_argument("--network", metavar="CLASS", help=_NETWORK_HELP)
    parser.set_defaults(raw=False)
    _add_reading(parser, one_file=True)


def _add_scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="spread the work over this Dask cluster")


def _add_reading(parser: argparse.ArgumentParser, *, one_file: bool) -> None:
    parser.add_argument("-q", "--quiet", action="store_true", help="do not say what was read")
    advice = "Needed only where a file is ambiguous. Columns go by name, or by number from 1."
    if not one_file:
        advice += "\nEnd a flag in -a or -b for the first or the second file alone: --columns-a, --sheet-b."
    files = parser.add_argument_group("reading files", advice)
    for flag, keywords in _READING_FLAGS.items():
        files.add_argument(flag, **keywords)
        for side in () if one_file else "ab":
            files.add_argument(f"{flag}-{side}", **{**keywords, "help": argparse.SUPPRESS})


def _add_weights(parser: Any) -> None:
    parser.add_argument("--weights", help="default, synthetic, paper, or a file")
    parser.add_argument("--network", metavar="CLASS", help=_NETWORK_HELP)


def _add_matching(group: Any) -> None:
    group.add_argument(
        "--ratio",
        type=float,
        help="keypoints as a share of the working length; align's refined warp uses none",
    )
    group.add_argument("--window", type=float, help="radius of the band, as a share of the length")
    group.add_argument("--threads", type=int, help="default: every core")


def _add_training(parser: argparse.ArgumentParser, name: str) -> None:
    """A summary for --help. LightningCLI parses these commands itself."""
    parser.add_argument("--config", help="a YAML file, or a shipped name such as pretrain or finetune")
    parser.add_argument(
        "--ckpt_path", metavar="FILE", help="the run to resume or the model to score: a file, or last"
    )
    if name == "fit":
        parser.add_argument("--seeds", metavar="0,1,2", help="a run for each; the same command resumes them")
    else:
        what = "the folder of features" if name == "predict" else "the CSV file that gains a row of scores"
        parser.add_argument("--output", metavar="PATH", help=f"{what} (default: in the model's run folder)")
    parser.add_argument("--ucr_root", metavar="FOLDER", help="the archive folder (default: UCR_ROOT)")
    parser.add_argument("--data.folder", metavar="FOLDER", help="your own series")
    parser.add_argument("--model.init_from", metavar="WEIGHTS", help="the weights to start from")
    parser.add_argument("--validation.sets", metavar="A,B", help="the sets that pick the best model")
    parser.add_argument("--validation.test_sets", metavar="A,B", help="the sets that test scores")
    parser.add_argument("--trainer.max_steps", metavar="N", help="the length of the run and of its schedule")
    parser.add_argument("--trainer.val_check_interval", metavar="N", help="steps between validations")
    parser.add_argument("--help-all", action="store_true", help="list every config key; each is also a flag")


def _add_evaluation(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", help="a YAML file, or a shipped name such as accuracy, noise or ablation")
    parser.add_argument("--ucr", metavar="FOLDER", help="the archive folder (default: UCR_ROOT)")
    parser.add_argument(
        "--datasets", type=_names, metavar="A,B", help="names, bundled (default), validation, test or all"
    )
    parser.add_argument(
        "--methods",
        type=_names,
        metavar="A,B",
        help="euclidean, dtw, dtw-cv, softdtw, shapedtw, dtw-gi, mass, stumpy, locomotif, timepoint or "
        "ridge, with any :option=value",
    )
    tasks = "classification alignment search averaging centroids clustering motifs anomalies"
    parser.add_argument("--task", choices=tasks.split())
    parser.add_argument(
        "--recordings", metavar="FOLDER", help="score motifs or anomalies on these recordings"
    )
    parser.add_argument("--pairs", metavar="FOLDER", help="score alignment on these pairs with known marks")
    parser.add_argument("--conditions", type=_names, metavar="A,B", help="such as clean,blur-1,jitter-0.5")
    parser.add_argument("--seeds", type=int, metavar="N", help="repeats of each random condition")
    parser.add_argument("--no-normalize", action="store_true", help="do not z-normalise the series")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="save here and resume from here (default: standard output)"
    )
    matching = parser.add_argument_group("matching")
    matching.add_argument(
        "--weights",
        nargs="+",
        help="shipped names, files, or folders of runs. Each is a method, and a folder's runs are its seeds.",
    )
    matching.add_argument("--network", nargs="+", default=[], metavar="CLASS", help=_NETWORK_HELP)
    _add_matching(matching)
