"""Python processes that start with Zipline and torch already imported, which saves seconds each.

They are forks of a server that has imported nothing of this package. So, like a new interpreter,
each one knows no bundle, extension or calendar until it loads them itself.
"""

import atexit
import multiprocessing
import os
import runpy
import sys
import tempfile
from pathlib import Path

_CAN_FORK = "forkserver" in multiprocessing.get_all_start_methods()
_CONTEXT = multiprocessing.get_context("forkserver" if _CAN_FORK else "spawn")
_CONTEXT.set_forkserver_preload(["pytest", "torch", "zipline", "pyarrow.csv", "daqp"])


class Fork(_CONTEXT.Process):
    """A process of ``multiprocessing`` that has the test's environment, and not the server's."""

    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.environment = dict(os.environ)

    def run(self):
        os.environ.clear()
        os.environ.update(self.environment)
        try:
            super().run()
        finally:
            atexit._run_exitfuncs()  # A fork would skip these, and coverage saves its data in one.


class Python(Fork):
    """A started ``python -m MODULE ...``, ``python -c CODE ...`` or ``python FILE ...``."""

    def __init__(self, *arguments, cwd=".", **environment):
        handle, name = tempfile.mkstemp()
        os.close(handle)
        self.output = Path(name)
        super().__init__(target=_run, args=(cwd, self.output, *map(str, arguments)))
        self.environment |= environment
        self.start()

    def finish(self):
        """Wait for the end, and return the exit status and the output."""
        self.join(300)
        self.kill()
        output = self.output.read_text("utf-8")
        self.output.unlink()
        return self.exitcode, output


def _run(cwd, output, first, *rest):
    os.chdir(cwd)
    with output.open("ab") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    program, *arguments = rest if first in ("-m", "-c") else (first, *rest)
    sys.argv = [first, *arguments]
    if first == "-m":
        runpy.run_module(program, run_name="__main__", alter_sys=True)
    elif first == "-c":
        exec(program, {"__name__": "__main__"})
    else:
        runpy.run_path(program, run_name="__main__")
