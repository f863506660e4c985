# Sourced by the scripts beside it.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
# The tests start many interpreters, which should not each compile every import again.
unset PYTHONDONTWRITEBYTECODE

# The tests already run a process to a core, and idle BLAS threads would spin against them.
run_tests() { OPENBLAS_NUM_THREADS=1 python -m pytest -q -n auto --maxprocesses 4 --dist loadgroup "$@"; }

# environment FOLDER PIP-ARGUMENTS...: make a virtual environment if need be, and enter it.
environment() {
    [ -x "$1/bin/pip" ] || "${PYTHON:-python3}" -m venv "$1"
    export PATH="$PWD/$1/bin:$PATH"
    shift
    # uv is many times quicker, but only pip knows of a mirror that is set up for pip.
    { python -m pip install --quiet --disable-pip-version-check uv &&
        uv pip install --quiet --python "$(command -v python)" "$@"; } ||
        python -m pip install --quiet --disable-pip-version-check "$@"
}
