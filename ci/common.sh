# Sourced by the scripts beside it.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
# The tests start many interpreters, which should not each compile every import again.
unset PYTHONDONTWRITEBYTECODE

pytest_options=(-q -n auto --maxprocesses 4 --dist loadgroup)
# The tests already run a process to a core, and idle BLAS threads would spin against them.
run_tests() { OPENBLAS_NUM_THREADS=1 python -m pytest "${pytest_options[@]}" "$@"; }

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

# cuda_environment 12|13: CuPy, the compiler and the libraries that it imports, but not RAPIDS.
# CUDA 12 gets CuPy 14.3 and CUDA 13 gets 14.2, so both are tried. Numba is what RAPIDS allows.
cuda_environment() {
    local cupy="cupy-cuda13x==14.2.*" suffix="==13.*" others=(nvidia-cusolver==12.* nvidia-cusparse==12.*)
    if [ "$1" = 12 ]; then
        cupy="cupy-cuda12x==14.3.*" suffix=-cu12 others=(nvidia-cu{solver,sparse}-cu12)
    fi
    environment ".venv-cuda$1" -e ".[all]" "numba==0.64.*" "$cupy" "${others[@]}" \
        nvidia-{cuda-nvrtc,cuda-runtime,cublas,nvjitlink}"$suffix" \
        "coverage>=7.10" cvxopt hypothesis pytest pytest-timeout pytest-xdist
}
