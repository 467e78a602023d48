#!/usr/bin/env bash
# Installs the project as a user would, from a wheel and from a git URL, and runs it away from the checkout.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
data=$(realpath -m "${DORFRINGE_DATA:-$checkout/../shared/data}")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"${PYTHON:-python3}" -m venv environment
export PATH="$scratch/environment/bin:$PATH"
git clone --quiet "$checkout" source
pip wheel --quiet --no-deps --wheel-dir wheels ./source
rm -rf source

for package in wheels/dorfringe-*.whl "git+file://$checkout"; do
    echo "== $package"
    pip install --quiet "$package"
    if [ -d "$data" ]; then
        dorfringe run "$data/dor-three-station/job.toml" -o dor --backend cpu --overwrite
        python "$checkout/benchmarks/compare_with_truth.py" "$data/dor-three-station/truth.csv" dor
        dorfringe run "$data/dcf77/job.toml" -o dcf77 --backend cpu --overwrite
    else
        dorfringe simulate -o observation --overwrite
        dorfringe run observation/job.toml -o results --backend cpu --overwrite
        python "$checkout/benchmarks/compare_with_truth.py" observation/truth.csv results
    fi
    pip uninstall --quiet --yes dorfringe
done
