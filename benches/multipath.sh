#!/usr/bin/env bash
# Measures what a strategy delivers over three paths of 20, 30 and 50 Mb/s, before, during and after a cut of the
# fastest. It needs root, and takes about 30 s. All traffic stays in two network namespaces that it makes.
#
#   benches/multipath.sh [STRATEGY] [PATH-TO-NAMEFWD]
set -euo pipefail

strategy=${1:-lb}
namefwd=$(realpath "${2:-target/release/namefwd}")
if [[ ${MULTIPATH_INSIDE:-} != yes ]]; then
    MULTIPATH_INSIDE=yes exec unshare --net "$0" "$strategy" "$namefwd"
fi

folder=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -r "$folder"' EXIT
cd "$folder"

await() {
    for _ in {1..600}; do
        grep -qw "$1" "$2" 2>/dev/null && return
        sleep 0.1
    done
    echo "never saw \"$1\" in: $(cat "$2")" >&2
    exit 1
}

unshare --net sh -c 'echo inside; exec sleep 600' >far.txt &
far_id=$!
await inside far.txt
far=(nsenter "--net=/proc/$far_id/ns/net")

for end in near far; do
    printf '[listen]\nunix = "%s"\nudp = ["0.0.0.0:6363"]\n[cache]\ncapacity = 0\n' "$folder/$end.sock" >$end.toml
    printf '[forwarding]\nworkers = 1\nstrategy = "%s"\n' "$strategy" >>$end.toml
done
for rate in 20 30 50; do
    # Each segment fits one frame.
    ip link add "path$rate" mtu 9000 type veth peer name "path$rate" mtu 9000 netns "$far_id"
    ip address add "10.0.$rate.1/24" dev "path$rate"
    ip link set "path$rate" up
    "${far[@]}" ip address add "10.0.$rate.2/24" dev "path$rate"
    "${far[@]}" ip link set "path$rate" up
    "${far[@]}" tc qdisc add dev "path$rate" root tbf rate "${rate}mbit" burst 32kb latency 100ms
    printf '[[face]]\nname = "p%s"\nuri = "udp4://10.0.%s.2:6363"\n' $rate $rate >>near.toml
    printf '[[route]]\nprefix = "/file"\nface = "p%s"\n' $rate >>near.toml
done

"${far[@]}" "$namefwd" run --config far.toml 2>far.log &
"$namefwd" run --config near.toml 2>near.log &
await ready far.log
await ready near.log
truncate -s 1G file
NDN_CLIENT_TRANSPORT=unix://$folder/far.sock "$namefwd" put /file/v=1 file >put.log 2>&1 &
await serving put.log
NDN_CLIENT_TRANSPORT=unix://$folder/near.sock "$namefwd" get /file/v=1 --quiet >fetched &

# Prints the rate at which the consumer wrote content, in order, over some seconds.
measure() {
    local label=$1 seconds=$2 capacity=$3 bytes start
    bytes=$(stat -c %s fetched) start=$(date +%s%N)
    sleep "$seconds"
    local kilobits=$((($(stat -c %s fetched) - bytes) * 8000000 / ($(date +%s%N) - start)))
    printf '%-22s %3d.%d Mb/s, %3d%% of %d\n' "$label" $((kilobits / 1000)) $((kilobits % 1000 / 100)) \
        $((kilobits / capacity / 10)) "$capacity"
}

measure "first 2 s" 2 100
measure "three paths" 8 100
"${far[@]}" ip link set path50 down
measure "2 s after the cut" 2 50
measure "two paths" 6 50
"${far[@]}" ip link set path50 up
measure "2 s after the repair" 2 100
measure "three paths again" 6 100
