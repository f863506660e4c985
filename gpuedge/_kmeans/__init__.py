"""The paper's last step: k-means on the eigenvectors' rows.

``kmeans.py`` is the place to start reading. It repeats ``lloyd.py``, whose ``steps`` each back end
takes in its own way, and merges spare centres by ``ward.py``.
"""
