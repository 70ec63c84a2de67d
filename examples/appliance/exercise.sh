# Uses each daemon as its clients will. Learn allows only what happens here.
set -e
listens() { until netstat -ltn | grep -q ":$1 "; do sleep 0.2; done; }
tls() { openssl s_client -quiet -connect "127.0.0.1:$1" 2>/dev/null; }

listens 443
printf 'GET / HTTP/1.0\r\n\r\n' | tls 443 | grep Hello
printf 'GET /absent HTTP/1.0\r\n\r\n' | tls 443 | grep -m 1 404
until logcat -d | grep 'GET /absent.* 404 '; do sleep 0.2; done

# The packets of MQTT: connect, publish the retained message "hi" on the topic "t", and disconnect.
listens 8883
printf '\020\015\000\004MQTT\004\002\000\074\000\001c\061\005\000\001thi\340\000' |
	tls 8883 | od -An -tx1 | grep '20 02 00 00'

# A login with a terminal, whose user restarts the broker. The key lasts only as long as this boot.
listens 22
export HOME=/data/local/tmp
dropbearkey -t ed25519 -f ~/key 2>/dev/null | grep '^ssh-' >>/data/admin/.ssh/authorized_keys
ssh() { dbclient -y -y -i ~/key "$@" 2>/dev/null; }
ssh admin@127.0.0.1 id | grep admin
# The client asks for a terminal only if it has one.
ssh -t admin@127.0.0.1 'tty; setprop ctl.restart mosquitto' </dev/ptmx | grep /dev/pts
