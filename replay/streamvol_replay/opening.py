"""Open a command's files as what they hold: ticks, bars or a daemon's recording."""

from collections.abc import Sequence
from pathlib import Path

from streamvol_connectors.errors import InputError
from streamvol_connectors.recording import Recording
from streamvol_connectors.recording_format import is_recording
from streamvol_replay.bars.merge import MergedBars
from streamvol_replay.bars.reading import BarFile, open_file
from streamvol_replay.merge import MergedFiles
from streamvol_replay.options import ReadOptions
from streamvol_replay.reading import NoTicksError, OutOfOrderError, TickFile

Merged = MergedFiles | MergedBars | Recording
Paths = Sequence[Path | str]


def merge_files(paths: Paths, options: ReadOptions, *, restartable: bool = False) -> Merged:
    """The files as one stream. A daemon's recording is not sorted, but keeps its order of arrival."""
    recorded = [path for path in paths if is_recording(path)]
    if not recorded:
        return merge_one_kind(paths, options, restartable=restartable)
    if others := MergedFiles([path for path in paths if path not in recorded], options).files:
        raise InputError(
            f"{recorded[0]} is a daemon's recording and {others[0].name} is not; replay them apart"
        )
    return Recording(recorded, options.symbol)


def merge_one_kind(
    paths: Paths, options: ReadOptions, *, restartable: bool = False
) -> MergedFiles | MergedBars:
    """Files of ticks, or files of bars. `restartable` is as in `MergedFiles`."""
    files = [open_file(path, options) for path in dict.fromkeys(paths)]
    bars = [file for file in files if isinstance(file, BarFile)]
    ticks = [file for file in files if not isinstance(file, BarFile)]
    if not bars:
        return MergedFiles(ticks, options, restartable=restartable)
    if other := next(filter(_has_ticks, ticks), None):
        raise InputError(f"{bars[0].name} holds bars and {other.name} holds ticks; give one kind")
    return MergedBars([*bars, *map(BarFile.taking_over, ticks)], options)


def bars_then_ticks(paths: Paths, options: ReadOptions) -> list[Merged]:
    """A stream for each of the two kinds that the files hold."""
    bars = [path for path in paths if not is_recording(path) and BarFile(path, options).holds_bars()]
    ticks = [path for path in paths if path not in bars]
    streams: list[Merged] = [MergedBars(bars, options)] if bars else []
    return [*streams, merge_files(ticks, options)] if _any_ticks(ticks, options) or not bars else streams


def _any_ticks(paths: Paths, options: ReadOptions) -> bool:
    return any(is_recording(path) or _has_ticks(TickFile(path, options)) for path in paths)


def _has_ticks(file: TickFile) -> bool:
    """An empty file, as of a holiday, is of neither kind."""
    try:
        next(file.chunks(assume_ordered=True))
    except NoTicksError:
        return False
    except OutOfOrderError:
        pass
    return True
