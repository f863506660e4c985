"""From eigenvectors, or from the cost alone, to one label per edge."""
