"""From files and objects to a `Graph`. A format is one small file in `formats`."""
