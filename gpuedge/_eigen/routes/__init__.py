"""The ways to the lowest eigenpairs of a Flow Laplacian. ``plan.py`` says when each is taken."""
