"""Work for worker processes, which must be able to import it."""

import os


def square(number):
    """Return the square and who worked it out. A negative number kills the worker."""
    if number < 0:
        os._exit(7)
    return number**2, os.getpid()
