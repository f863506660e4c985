"""Where arrays live and how the hot loops run. The algorithms above this folder serve every device.

``backend.py`` is the interface, and the place to start reading. ``generic`` defines each shared
operation in plain array code; ``cpu`` and ``cuda`` replace the hot ones by the ``kernels``. What
one algorithm alone needs lies beside it. ``team.py`` makes the same code run on many processes.
"""
