#!/bin/bash
# Builds the image and runs Compose's commands in it, with no Docker engine and no image registry.
# Needs root, Debian's buildah and debootstrap, and free ports 7510 and 7511. Takes about five minutes.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
service=
trap '[ -z "$service" ] || kill "$service" 2>/dev/null; rm -rf --one-file-system "$work"' EXIT
export BUILDAH_ISOLATION=chroot
buildah=(buildah --storage-driver vfs --root "$work/store" --runroot "$work/run")

echo "== a Debian base with Python"
debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates bookworm "$work/base" >"$work/log"
rm -rf "$work"/base/var/cache/apt/archives/*.deb
# The build reaches the package index the way that this machine does.
cp /etc/ssl/certs/ca-certificates.crt "$work/base/etc/ssl/certs/"
[ ! -f /etc/pip.conf ] || cp /etc/pip.conf "$work/base/etc/"
base=$("${buildah[@]}" from scratch)
"${buildah[@]}" add --quiet "$base" "$work/base" /
"${buildah[@]}" config --env PATH=/usr/sbin:/usr/bin:/sbin:/bin --env PIP_CERT=/etc/ssl/certs/ca-certificates.crt "$base"
"${buildah[@]}" commit --quiet --rm "$base" debian-python

echo "== the image"
"${buildah[@]}" build --pull-never --build-arg BASE=localhost/debian-python -f deploy/Dockerfile -t clusterflight . >>"$work/log"
container=$("${buildah[@]}" from --pull-never localhost/clusterflight)
install -d -o 10001 -m 700 "$work/keys"
install -d "$work/console"
mounts=(-v "$work/keys:/keys" -v "$work/console:/console" -v "$PWD/deploy/services.toml:/etc/clusterflight.toml:ro")
inside() { "${buildah[@]}" run "${mounts[@]}" "$container" -- "$@"; }
[ "$(inside id -u)" = 10001 ]
inside du -sh /opt/clusterflight

echo "== keys, the service and its health check"
"${buildah[@]}" run --user 0:0 "${mounts[@]}" "$container" -- clusterflight keys /keys --client console --client-dir /console
inside clusterflight serve maneuver --bind tcp://0.0.0.0:7510 --keys /keys --config /etc/clusterflight.toml 2>"$work/service.log" &
for _ in $(seq 60); do
    ! grep -q '"ready"' "$work/service.log" || break
    sleep 0.5
done
service=$(./run status --json --connect tcp://127.0.0.1:7510 --keys "$work/console" | sed -n 's/ *"pid": \([0-9]*\).*/\1/p')
inside clusterflight status --connect tcp://127.0.0.1:7510 --keys /keys

echo "== a plan from the console outside"
./run plan examples/ingress.yaml --connect tcp://127.0.0.1:7510 --keys "$work/console" | tail -n 5
kill "$service"
wait
service=
cat "$work/service.log"
if grep -q compiling "$work/service.log"; then
    echo "error: the kernels in the image were not used" >&2
    exit 1
fi
echo "the image works"
