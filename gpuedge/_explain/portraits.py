"""`Descriptions`, by the name that it has in corridors that release 92f6bda pickled."""

from gpuedge._explain.descriptions import Descriptions

Portraits = Descriptions
