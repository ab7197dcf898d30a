"""Copy a pipe, which can be read only once."""

import io
import os
import select
from contextlib import suppress
from typing import IO


def copy_pipe(pipe: io.BufferedIOBase, copy: IO[bytes]) -> None:
    """Copy to the end, and wait for a silent pipe in a way that Ctrl-C can end.

    A blocked read is restarted by polars' signal handler, and on a thread it holds a lock that Python
    needs in order to exit.
    """
    while True:
        if os.name == "posix":
            with suppress(ValueError):  # no descriptor, or one too high for select
                while not select.select([pipe], [], [], 0.2)[0]:
                    pass
        if not (data := pipe.read1(1 << 20)):
            return
        copy.write(data)
