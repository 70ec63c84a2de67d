package adbd

import (
	"crypto/rand"
	"crypto/rsa"
	"net"
	"testing"

	"github.com/seinit/seinit/internal/proto/adb"
	"github.com/seinit/seinit/internal/testenv/adbhost"
	"github.com/seinit/seinit/internal/testenv/must"
)

func TestACrowdOfStrangersMakesRoomAtItsOwnCost(t *testing.T) {
	key := must.Get(rsa.GenerateKey(rand.Reader, 2048))
	listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	go newServer(func() adb.Keys { return adb.Keys{&key.PublicKey} }).accept(listener)
	address := listener.Addr().String()

	admitted := adbhost.Dial(t, address)
	admitted.Pass(adbhost.Hello, key)
	admitted.Open(1, "root:")
	slow := adbhost.DialFrom(t, net.IPv4(127, 0, 0, 2), address)
	var crowd []adbhost.Host
	for range maxPending {
		crowd = append(crowd, adbhost.Dial(t, address))
	}

	crowd[0].ExpectEnd()
	slow.Pass(adbhost.Hello, key)
	adbhost.Dial(t, address).Pass(adbhost.Hello, key)
	admitted.Expect("WRTE")
	admitted.Expect("CLSE")
	admitted.Open(2, "root:")
}
