"""`fastvi traffic`: a study of a road network, from its files to tables and maps."""

import argparse
import contextlib
import warnings

from fastvi import Status
from fastvi._util.files import stage
from fastvi.cli._console import show
from fastvi.cli._traffic.base import Base, base_settings
from fastvi.cli._traffic.checks import check_files, check_flags
from fastvi.cli._traffic.outputs import Outputs, paths_of
from fastvi.cli._traffic.report import failure, summary
from fastvi.cli._traffic.settings import input_files, settings_of
from fastvi.cli._traffic.study import Study
from fastvi.cli._traffic.wording import reworded

# After these the flows are a rough answer. After the other failures there is no answer to come near to.
_UNFINISHED = (Status.max_iter, Status.time_limit, Status.stalled)


def run(options: argparse.Namespace) -> None:
    check_flags(options)
    settings, earlier = settings_of(options), base_settings(options)
    check_files(options, settings, [*input_files(settings), *input_files(earlier), options.base])
    study = Study(settings)
    base = None if options.base is None else Base(options.base, earlier, study)
    with reworded(settings):
        outputs = Outputs(options, study, base)
    if base is not None:
        base.solve()
        if base.status is not Status.solved and not (options.keep_unfinished and base.status in _UNFINISHED):
            raise RuntimeError(f"{base.failure} {_unwritten(base.status)}")
    result = study.solve(None if base is None else base.result)
    is_kept = result.success or (options.keep_unfinished and result.status in _UNFINISHED)
    # The files are moved into place last, when nothing else can fail.
    with contextlib.ExitStack() as stack, reworded(settings):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for path, content in outputs.contents(result) if is_kept else ():
            stage(stack, path, content)
        show(summary(study, result) + ("" if base is None else base.summary(result)))
    if not result.success:
        files = "The files were written, marked as unfinished." if is_kept else _unwritten(result.status)
        raise RuntimeError(f"{failure(result, settings)} {files if paths_of(options) else ''}")
    if base is not None and base.status is not Status.solved:
        raise RuntimeError(f"{base.failure} The files were written, and those that compare with it say so.")


def _unwritten(status: Status) -> str:
    return "No file was written." + " With --keep-unfinished they would be." * (status in _UNFINISHED)
