"""The inner loops, compiled by Numba.

Each is compiled for all its signatures when its module is first imported, and is then read from
Numba's cache, so that no build waits for a compiler. They release the GIL and start no threads of
their own: `linalg.panels` does that, which keeps a process safe to fork.
"""
