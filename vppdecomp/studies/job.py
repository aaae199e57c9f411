"""What each rank runs when a study's Python function is asked to start ranks."""

import pickle
import sys
from pathlib import Path

from vppdecomp.errors import InputError, VppdecompError
from vppdecomp.launch import join_job, launched_rank, limit_threads


def main(file: Path) -> int:
    limit_threads()
    from vppdecomp.studies.conducting import conduct_on

    # The caller wrote this file a moment ago, in a folder that only its user can open.
    task, output = pickle.loads(file.read_bytes())
    try:
        conduct_on(task, join_job(), output, lambda point: None)
    except VppdecompError as error:
        if launched_rank() == 0:
            print(f"error: {error}", file=sys.stderr, flush=True)
        return error.exit_code if isinstance(error, InputError) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
