# Sourced from the project's root with a requirements file: makes a Python environment and enters it.
TARGET=${CARGO_TARGET_DIR:-$PWD/target}
[ -x "$TARGET/venv/bin/python" ] || python3 -m venv "$TARGET/venv"
. "$TARGET/venv/bin/activate"
pip install --quiet --disable-pip-version-check -r "$1"
