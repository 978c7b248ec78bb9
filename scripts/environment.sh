# Sourced by the scripts beside it. `use_environment EXTRAS` installs the project into .venv and activates it.
# It installs again, which also compiles the kernels again, when their sources or the dependencies change.

project=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
    for candidate in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "dmri needs Python 3.11 or later; install it, or set PYTHON to its path" >&2
    return 1
}

use_environment() {
    local venv="$project/.venv" python wanted
    local record="$venv/installed$1"
    wanted="$project $(cat "$project"/{pyproject.toml,setup.py} "$project"/dmri/kernels/{*.[ch],sources.py} | cksum)"
    if [ "$(cat "$record" 2>/dev/null)" != "$wanted" ]; then
        echo "installing dmri$1 into $venv" >&2
        python=$(find_python)
        "$python" -m venv "$venv"
        "$venv/bin/python" -m pip install --quiet --editable "$project$1" >&2
        echo "$wanted" >"$record"
    fi
    export PATH="$venv/bin:$PATH"
}
