"""From a graph and options to labels: the steps in order, on whichever device."""
