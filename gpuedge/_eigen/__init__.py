"""The smallest eigenpairs of a Flow Laplacian. `solve` chooses the route."""
