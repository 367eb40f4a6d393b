#!/bin/bash
# Installs the last commit as a user would, and runs every command from a folder that holds a user's own sim.py.
# Usage: deploy/check-install.sh PYTHON wheel|git      It takes some minutes, most of them compiling.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
supervisor=
trap '[ -z "$supervisor" ] || { kill "$supervisor"; wait; }; rm -rf "$work"' EXIT
unset PYTHONPATH

"$1" -m venv "$work/env"
PATH=$work/env/bin:$PATH
source=git+file://$root
if [ "$2" = wheel ]; then
    pip wheel --quiet --no-deps --wheel-dir "$work" "$source"
    source=$(echo "$work"/*.whl)
fi
pip install --quiet "$source"

mkdir "$work/mine" && cd "$work/mine"
for name in sim services bus messages astro ground; do
    echo "raise SystemExit('my own $name.py was imported')" >"$name.py"
done

run() {
    echo "clusterflight $*"
    clusterflight "$@" >"$work/log" 2>&1 || { cat "$work/log"; exit 1; }
}

# The command must fail, and print one that cures it.
install_what_is_missing() {
    cure=$(clusterflight "$@" 2>&1 | sed -n 's/.*install it with: //p' || true)
    echo "$cure"
    eval "${cure:?} --quiet"
}

run --version
run examples
cat >long.yaml <<'END'
epoch: '2024-03-01T00:00:00Z'
time_limit_s: 120
dynamics: {preset: leo}
reference: {keplerian: {a_m: 6928137, e: 0, i_deg: 97.6, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
window: {start_s: 0, end_s: 259200}
constraints: {min_distance_m: 200}
modules:
- name: a
  state: {roe: {ae_m: 1000, zmax_m: 500}}
  mass_kg: 12
  area_m2: 0.06
  maneuver: reconfigure
  target: {roe: {ae_m: 2000, zmax_m: 1000}}
  propulsion: {thrust_n: 0.001, isp_s: 1000}
END
run plan long.yaml # it needs the packaged gravity field and space weather, and compiles on demand
run compile
run schema maneuver.plan
run keys
run show examples/invented-omm.csv
run plan examples/avoid.yaml --avoid examples/navigation/conjunction.cdm --out plan --report plan.html
run design --count 4 --min-distance 200 --max-distance 5000
run propagate examples/propagate.yaml
run point examples/pointing/flight.yaml
run navigate examples/navigation/navigate.yaml
run screen examples/navigation/conjunction.cdm
run screen --catalogue examples/invented-catalogue.tle --against examples/invented.tle
run convert examples/navigation/true-lead.oem --to stk --out converted
run dv99 examples/navigation/dv99.yaml
run decide examples/navigation/decide.yaml
run guide examples/swarm/guide.yaml --policy ppo
run inspect examples/swarm/inspect-benchmark.yaml --method policy
run sim examples/scenarios/element-sets.yaml --out flight
run replay flight
install_what_is_missing campaign examples/scenarios/ingress.yaml
run campaign examples/scenarios/ingress.yaml --runs 2
install_what_is_missing train triangulation --out policy
run train triangulation --out policy --steps 20000
run evaluate triangulation --policy policy/policy.json --scenario 5 --episodes 4

clusterflight up --port-offset 1100 >"$work/up" 2>&1 &
supervisor=$!
there=(--connect tcp://127.0.0.1:8610)
for _ in $(seq 60); do clusterflight status "${there[@]}" >/dev/null 2>&1 && break || sleep 1; done
run status "${there[@]}"
run config "${there[@]}"
run watch "${there[@]}" --duration 1
echo "every command works under $(python --version), from $2"
