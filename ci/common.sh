# Sourced by the scripts beside it.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# environment FOLDER PIP-ARGUMENTS...: make a virtual environment if need be, and enter it.
environment() {
    [ -x "$1/bin/pip" ] || "${PYTHON:-python3}" -m venv "$1"
    export PATH="$PWD/$1/bin:$PATH"
    shift
    python -m pip install --quiet --disable-pip-version-check "$@"
}
