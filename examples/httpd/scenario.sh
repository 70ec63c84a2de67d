# Tests the appliance from inside: seinit boot DIR --script scenario.sh --timeout 2m
set -e
serves() { until [ "$(wget -qO- http://127.0.0.1:8080/ 2>/dev/null)" = "$1" ]; do sleep 0.2; done; }
fails() { if "$@" 2>/dev/null; then echo "this should have failed: $*"; exit 1; fi; }

serves hello
ps -Z | grep -q '^u:r:httpd:s0 *nobody'
echo "ok: it serves, confined and unprivileged"

setprop persist.httpd.site closed
serves closed
fails setprop persist.httpd.site ../data
echo "ok: the setting restarts it, and takes only known values"

dmesg >/data/local/tmp/log
fails grep 'avc:  denied' /data/local/tmp/log
echo "ok: nothing was denied"

fails runcon u:r:httpd:s0 busybox httpd -p 8081
until dmesg | grep -q 'denied  { name_bind }.*src=8081'; do sleep 0.2; done
echo "ok: its domain cannot bind another port"
