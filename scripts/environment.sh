# Sourced by scripts/demo and scripts/test: makes virtual environments in the checkout, once.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cd "$root"

# install DIRECTORY PYTHON VENV_OPTION PIP_ARGUMENTS...
# Does nothing if the same arguments were installed before and the package's metadata has not changed since.
install() {
    local directory=$1 python=$2 option=$3 stamp
    shift 3
    stamp=$directory/installed-$({ echo "$root $*"; cat setup.py package.xml; } | cksum | cut -d' ' -f1)
    [ -e "$stamp" ] && "$directory/bin/python" -c '' 2>/dev/null && return
    echo "Installing into ${directory#"$root"/}/, which takes a minute or two ..."
    if ! "$directory/bin/python" -m pip --version >/dev/null 2>&1; then
        "$python" -m venv --clear $option "$directory" ||
            { echo "Cannot make a virtual environment. On Debian and Ubuntu: apt install python3-venv" >&2; exit 2; }
    fi
    "$directory/bin/python" -m pip install "$@" >"$directory/pip.log" 2>&1 ||
        { tail -n 30 "$directory/pip.log" >&2; echo "pip failed; see $directory/pip.log" >&2; exit 2; }
    touch "$stamp"
}

ros_is_sourced() {
    [ -n "${ROS_DISTRO:-}" ] && python3 -c 'import rclpy' 2>/dev/null
}

# environment [EXTRAS]: installs the checkout with ROS at hand, and sets $venv.
environment() {
    local extras=${1:-} pins
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 10))' ||
        { echo "ccg_monitor needs python3 to be Python 3.10 or later." >&2; exit 2; }
    if ros_is_sourced; then
        # The distribution's messages were compiled against its own NumPy, so that one stays.
        venv=$root/.venv-$ROS_DISTRO
        pins=$(python3 -c 'import numpy; print(f"numpy=={numpy.__version__}")')
        install "$venv" python3 --system-site-packages "$pins" --editable ".${extras:+[$extras]}"
    else
        venv=$root/.venv
        # The wheels set these for their own environment; a parent's would keep them from it.
        if [ -n "${_ROS_WHEELS_BOOTSTRAP_COMPLETE:-}" ]; then unset _ROS_WHEELS_BOOTSTRAP_COMPLETE LD_LIBRARY_PATH; fi
        install "$venv" python3 "" --editable ".[ros${extras:+,$extras}]"
    fi
}

# offline COMMAND...: runs it with no network but loopback, where the system allows that.
offline() {
    if unshare -n ip link set lo up 2>/dev/null; then
        unshare -n sh -c 'ip link set lo up && exec "$@"' sh "$@"
    else
        "$@"
    fi
}
