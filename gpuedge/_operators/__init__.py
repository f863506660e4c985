"""The paper's quantities for one graph: volumes, Flow Laplacians and the cost of labels."""
